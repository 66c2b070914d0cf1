"""The sections of a scenario file that steer the simulation, with their defaults."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, InstanceOf, PlainSerializer

from simulator.errors import InputError

DIRECT_SOLVER = "highs"
"""The default solver, and the only one that is called directly rather than through cvxpy."""
UPDATES = ("persistence", "learned", "issued", "none", "perfect")
"""The built-in ways to update a forecast."""


class UserObject:
    """A user's class or object, passed from Python for a key that also takes file.py:Class."""

    def __init__(self, given: Any) -> None:
        self.given = given

    def __repr__(self) -> str:
        return f"python:{getattr(self.given, '__name__', type(self.given).__name__)}"


def _user_class_or_choice(*choices: str) -> Any:
    """The type of a key that takes a user's class, or one of some built-in choices."""

    def checked(value: object) -> object:
        is_file = isinstance(value, str) and all(value.rpartition(":"))
        if not (is_file or isinstance(value, UserObject) or value in choices):
            named = "".join(f'"{choice}", ' for choice in choices) + "or " * bool(choices)
            raise ValueError(f'should be {named}a class of your own, as "file.py:Class"')
        return value

    without_folder = PlainSerializer(lambda value: Path(str(value)).name, when_used="json")
    return Annotated[str | InstanceOf[UserObject], BeforeValidator(checked), without_folder]


if TYPE_CHECKING:
    Update = str | UserObject
    Rule = str | UserObject
else:
    Update, Rule = _user_class_or_choice(*UPDATES), _user_class_or_choice()


def _key(default: Any, description: str, **limits: Any) -> Any:
    """Declare a key of the scenario file, with its default and its text for the manual."""
    return Field(default, description=description, **limits)


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


class ForecastSettings(Section):
    day_ahead: Literal["given", "perfect"] = _key(
        "given", "The scenario's own day-ahead forecast, or the actuals"
    )
    update: Update = _key(
        "persistence",
        'How the day-ahead forecast is updated at each step: "persistence", "learned", "issued", '
        '"none", "perfect", or your own forecaster as "file.py:Class"',
    )
    bias: Literal["removed", "kept"] = _key(
        "removed", "Whether the day-ahead forecast is corrected for its systematic past errors"
    )
    fade_per_hour: float | None = _key(
        None,
        "Makes persistence a plain decay, which keeps this share of the last error in each hour",
        ge=0,
        le=1,
    )


class CommitmentSettings(Section):
    mode: Literal["uc", "all-on"] = _key("uc", "Commit units by cost, or keep them all on")
    rule: Rule | None = _key(None, 'Your own rule over the day-ahead plan, as "file.py:Class"')
    reserve_fraction: float = _key(0.03, "Spinning reserve, as a share of demand", ge=0, le=1)
    reserves: Literal["none", "case"] = _key(
        "none", "Whether the reserve products of an RTS-GMLC case are held too"
    )
    intraday: bool = _key(True, "Start fast units from the updated forecast")
    look_ahead_hours: float = _key(
        0,
        "Hours that the look-ahead commitment covers; 0 is the rule for fast starts",
        ge=0,
        le=168,
    )
    every_minutes: int = _key(60, "Time between look-ahead commitment runs", ge=1, le=1440)
    voltage: bool = _key(True, "Commit units where an AC plant cannot otherwise hold voltage")
    voltage_schedule: bool = _key(
        True,
        "Take voltage set points from an AC optimum of each hour of the plan, in place of the "
        "case's",
    )
    horizon_hours: int = _key(36, "Hours that each day-ahead plan covers", ge=24, le=168)
    gap: float = _key(0.01, "Relative gap of the day-ahead MILP", ge=0, le=1)
    max_nodes: int | None = _key(
        None,
        "Most nodes in each search for that plan; 0 only rounds the relaxation. By default the "
        "search is limited by its work",
        ge=0,
        le=10**9,
    )

    @property
    def looks_ahead(self) -> bool:
        return self.look_ahead_hours > 0 and self.mode == "uc"


class RiskSettings(Section):
    shortage: float | None = _key(
        None,
        "Accepted probability, in each step, that headroom does not cover the forecast error; by "
        "default none is held",
        gt=0,
        le=1,
    )
    overload: float | None = _key(
        None,
        "Accepted probability that forecast error overloads a branch; by default there is no "
        "margin",
        gt=0,
        le=1,
    )
    scenarios: int = _key(
        0, "Forecast error scenarios that the look-ahead plans against", ge=0, le=100
    )


Contingency = str | Annotated[list[str], Field(min_length=1)]


class SecuritySettings(Section):
    mode: Literal["off", "report", "preventive", "corrective"] = _key(
        "off",
        "Report flows after each contingency, or keep them within limits: at once, or "
        "after batteries and renewables have moved",
    )
    outages: Annotated[list[Contingency], Field(min_length=1)] | None = _key(
        None,
        "The branches and units that may be lost, by default each branch. A list within the list "
        "is one contingency",
    )

    @property
    def is_enforced(self) -> bool:
        return self.mode in ("preventive", "corrective")

    @property
    def contingencies(self) -> tuple[tuple[str, ...], ...] | None:
        """The names of what each listed contingency takes out; None for each branch by itself."""
        listed = ((x,) if isinstance(x, str) else tuple(x) for x in self.outages or ())
        return tuple(listed) or None


class PlantSettings(Section):
    network: Literal["ac", "dc"] = _key(
        "ac", "The power flow that says what happens; dc is lossless"
    )
    regulators: bool = _key(True, "Let the case's switched shunts and tap changers regulate")
    shunt_steps: int = _key(
        0,
        "Make each fixed shunt a switched one, of so many equal steps from off to its size; 0 "
        "leaves it fixed",
        ge=0,
        le=100,
    )


class CostSettings(Section):
    lost_load: float = _key(10_000, "Price of shed load, $/MWh", gt=0, le=1e7)
    surplus: float = _key(1000, "Price of power that nothing can absorb, $/MWh", ge=0, le=1e7)
    overload: float = _key(
        5000, "Price on overload, in models and cost_violation, $/MWh", gt=0, le=1e7
    )
    reserve_shortfall: float = _key(
        500, "Price on missing reserve, in models and cost_violation, $/MWh", ge=0, le=1e7
    )
    co2: float = _key(0, "Price of CO2, in models and cost_operating, $/t", ge=0, le=1e7)
    contingency_overload: float = _key(
        4000, "Price in models on each branch's worst overload after an outage, $/MWh", gt=0, le=1e7
    )


class SolverSettings(Section):
    name: str = _key(
        DIRECT_SOLVER,
        "Solver of linear and integer models: HiGHS directly, or one that cvxpy has, such as "
        '"SCIP"',
    )


class DcSettings(Section):
    loss_blocks: int | None = _key(
        None,
        "Segments of each branch's loss curve; 0 is lossless. By default 4, or 0 with a DC plant "
        "unless loss_model is chosen",
        ge=0,
        le=100,
    )
    loss_model: Literal["auto", "blocks", "factors"] = _key(
        "auto", "Blocks on each branch in every step, or loss factors; auto goes by size"
    )
    complementarity: bool = _key(True, "Forbid a battery to charge and discharge at once")


class AcLpSettings(Section):
    voltage_control: bool = _key(True, "Decide voltages and reactive power, not real power alone")
    ac_steps: int | None = _key(
        None,
        "Steps of a window that have the AC equations, before DC flows take over; by default all "
        "up to 512 buses times steps or without voltage control, and else the first",
        ge=1,
    )
    complementarity: bool = _key(True, "Forbid a battery to charge and discharge at once")


class UcGsfSettings(Section):
    sharing: Literal["cost", "room"] = _key(
        "cost",
        "How units share a change of the forecast: in merit order, with batteries taking a surplus "
        "before it is curtailed; or in proportion to their room, as in Felder and Hiskens",
    )


class ControllerSettings(Section):
    storage: Literal["value", "plan"] = _key(
        "value",
        "How a window ends its batteries: by the value of their energy, or at the plan's level or "
        "above, as in Felder and Hiskens",
    )
    uc_gsf: UcGsfSettings = Field(default=UcGsfSettings(), alias="uc-gsf")
    dc: DcSettings = DcSettings()
    ac_lp: AcLpSettings = Field(default=AcLpSettings(), alias="ac-lp")


class PolicySettings(Section):
    """The settings of how the grid is operated, which may differ between policies."""

    forecast: ForecastSettings = ForecastSettings()
    commitment: CommitmentSettings = CommitmentSettings()
    risk: RiskSettings = RiskSettings()
    security: SecuritySettings = SecuritySettings()
    controller: ControllerSettings = ControllerSettings()

    @property
    def unused_sections(self) -> tuple[str, ...]:
        """The names of the sections that, with their present values, affect no decision."""
        return () if self.security.is_enforced else ("security",)

    @property
    def user_classes(self) -> dict[str, str | UserObject]:
        """The user's own classes, if any, keyed by "forecaster" and "rule"."""
        stated = {"forecaster": self.forecast.update, "rule": self.commitment.rule}
        return {role: x for role, x in stated.items() if x is not None and x not in UPDATES}

    @property
    def needs_history(self) -> bool:
        """Whether the policy needs a record of the past."""
        return self.fits_on_past_errors or bool(self.user_classes)

    @property
    def fits_on_past_errors(self) -> bool:
        """Whether the forecast, or the distribution of its errors, is fitted on past errors."""
        return self.forecast.update == "learned" or any(self.risk.model_dump().values())

    @property
    def plans_on_measurements(self) -> bool:
        """Whether day-ahead plans use recent measurements, so that units need notice of them."""
        is_hedged = self.risk.shortage is not None
        return is_hedged or self.commitment.looks_ahead


class Settings(PolicySettings):
    """A policy's settings, plus those of the plant, costs and solver, which all policies share."""

    plant: PlantSettings = PlantSettings()
    costs: CostSettings = CostSettings()
    solver: SolverSettings = SolverSettings()


def reject_enforced_security(settings: PolicySettings, who: str) -> None:
    if settings.security.is_enforced:
        raise InputError(
            f"{who} keeps no limits after an outage, so it cannot take security.mode = "
            f'"{settings.security.mode}"; it takes "report"'
        )


def merged(below: Mapping[str, Any], above: Mapping[str, Any]) -> dict[str, Any]:
    """Merge nested tables of keys recursively, with `above` overriding `below`."""
    return dict(below) | {
        key: merged(below.get(key, {}), value) if isinstance(value, Mapping) else value
        for key, value in above.items()
    }
