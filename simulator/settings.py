"""The sections of a scenario file that steer the simulation, with their defaults."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, InstanceOf, PlainSerializer

from simulator.errors import InputError

DIRECT = "highs"
"""The one solver that is not reached through cvxpy."""


UPDATES = ("persistence", "learned", "issued", "none", "perfect")
"""The built-in ways to update a forecast."""


class UserObject:
    """A class or an object that is given in Python for a key that also takes file.py:Class."""

    def __init__(self, given: Any) -> None:
        self.given = given

    def __repr__(self) -> str:
        return f"python:{getattr(self.given, '__name__', type(self.given).__name__)}"


def _class_or(*choices: str) -> Any:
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
    Update, Rule = _class_or(*UPDATES), _class_or()


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


class ForecastSettings(Section):
    day_ahead: Literal["given", "perfect"] = Field(
        default="given", description="The scenario's own day-ahead forecast, or the actuals"
    )
    update: Update = Field(
        default="persistence",
        description='How the day-ahead forecast is updated at each step: "persistence", "learned", '
        '"issued", "none", "perfect", or your own forecaster as "file.py:Class"',
    )
    fade_per_hour: float = Field(
        default=0.85, ge=0, le=1, description="Share of the last error expected an hour later"
    )


class CommitmentSettings(Section):
    mode: Literal["uc", "all-on"] = Field(
        default="uc", description="Commit units by cost, or keep them all on"
    )
    rule: Rule | None = Field(
        default=None, description='Your own rule over the day-ahead plan, as "file.py:Class"'
    )
    reserve_fraction: float = Field(
        default=0.03, ge=0, le=1, description="Spinning reserve, as a share of demand"
    )
    reserves: Literal["none", "case"] = Field(
        default="none", description="Whether the reserve products of an RTS-GMLC case are held too"
    )
    intraday: bool = Field(default=True, description="Start fast units from the updated forecast")
    look_ahead_hours: float = Field(
        default=0,
        ge=0,
        le=168,
        description="Hours that the look-ahead commitment covers; 0 is the rule for fast starts",
    )
    every_minutes: int = Field(
        default=60, ge=1, le=1440, description="Time between the look-ahead's turns"
    )
    voltage: bool = Field(
        default=True, description="Commit units where an AC plant cannot otherwise hold voltage"
    )
    voltage_schedule: bool = Field(
        default=False,
        description="Take voltage set points from an AC optimum of each hour of the plan, in place "
        "of the case's",
    )
    horizon_hours: int = Field(
        default=36, ge=24, le=168, description="Hours that each day-ahead plan covers"
    )
    gap: float = Field(default=0.01, ge=0, le=1, description="Relative gap of the day-ahead MILP")
    max_nodes: int | None = Field(
        default=None,
        ge=0,
        le=10**9,
        description="Most nodes in each search for that plan; 0 only rounds the relaxation. By "
        "default up to 5000, and fewer for a large model or one with headroom",
    )

    @property
    def looks_ahead(self) -> bool:
        return self.look_ahead_hours > 0 and self.mode == "uc"


class RiskSettings(Section):
    shortage: float | None = Field(
        default=None,
        gt=0,
        le=1,
        description="Accepted chance, in each step, that headroom does not cover the forecast's "
        "error; by default none is held",
    )
    overload: float | None = Field(
        default=None,
        gt=0,
        le=1,
        description="Likewise, that the error overloads a branch; by default there is no margin",
    )
    scenarios: int = Field(
        default=0, ge=0, le=100, description="Paths of error that the look-ahead plans against"
    )


class SecuritySettings(Section):
    mode: Literal["off", "report", "preventive", "corrective"] = Field(
        default="off",
        description="Report flows after the loss of any one branch, or keep them within limits: "
        "at once, or after batteries and renewables have moved",
    )
    outages: Annotated[list[str], Field(min_length=1)] | None = Field(
        default=None, description="The branches that may be lost; by default all"
    )

    @property
    def is_enforced(self) -> bool:
        return self.mode in ("preventive", "corrective")


class PlantSettings(Section):
    network: Literal["ac", "dc"] = Field(
        default="ac", description="The power flow that says what happens; dc is lossless"
    )
    regulators: bool = Field(
        default=True, description="Let the case's switched shunts and tap changers regulate"
    )
    shunt_steps: int = Field(
        default=0,
        ge=0,
        le=100,
        description="Make each fixed shunt a switched one, of so many equal steps from off to its "
        "size; 0 leaves it fixed",
    )


class CostSettings(Section):
    lost_load: float = Field(default=10_000, gt=0, le=1e7, description="Price of shed load, $/MWh")
    surplus: float = Field(
        default=1000, ge=0, le=1e7, description="Price of power that nothing can absorb, $/MWh"
    )
    overload: float = Field(
        default=5000,
        gt=0,
        le=1e7,
        description="Price on overload, in models and cost_violation, $/MWh",
    )
    reserve_shortfall: float = Field(
        default=500, ge=0, le=1e7, description="Likewise on missing reserve, $/MWh"
    )
    contingency_overload: float = Field(
        default=4000,
        gt=0,
        le=1e7,
        description="Price in models on each branch's worst overload after an outage, $/MWh",
    )


class SolverSettings(Section):
    name: str = Field(
        default=DIRECT,
        description="Of linear and integer models: HiGHS directly, or one that cvxpy has, such "
        'as "SCIP"',
    )


class DcSettings(Section):
    loss_blocks: int | None = Field(
        default=None,
        ge=0,
        le=100,
        description="Segments of each branch's loss curve; 0 is lossless. By default 4, or 0 with "
        "a DC plant unless loss_model is chosen",
    )
    loss_model: Literal["auto", "blocks", "factors"] = Field(
        default="auto", description="Blocks on each branch, or loss factors; auto goes by size"
    )
    complementarity: bool = Field(
        default=True, description="Forbid a battery to charge and discharge at once"
    )


class AcLpSettings(Section):
    voltage_control: bool = Field(
        default=True, description="Decide voltages and reactive power, not real power alone"
    )
    ac_steps: int | None = Field(
        default=None,
        ge=1,
        description="ByStep of a window that have the AC equations, before DC flows take over; by "
        "default all up to 512 buses times steps or without voltage control, and else the first",
    )
    complementarity: bool = Field(
        default=True, description="Forbid a battery to charge and discharge at once"
    )


class ControllerSettings(Section):
    dc: DcSettings = DcSettings()
    ac_lp: AcLpSettings = Field(default=AcLpSettings(), alias="ac-lp")


class PolicySettings(Section):
    """How the grid is operated. Each policy may have its own."""

    forecast: ForecastSettings = ForecastSettings()
    commitment: CommitmentSettings = CommitmentSettings()
    risk: RiskSettings = RiskSettings()
    security: SecuritySettings = SecuritySettings()
    controller: ControllerSettings = ControllerSettings()

    @property
    def idle_sections(self) -> tuple[str, ...]:
        """Those that change no decision as they stand."""
        return () if self.security.is_enforced else ("security",)

    @property
    def user_classes(self) -> dict[str, str | UserObject]:
        """The user's own forecaster and commitment rule, if any, by those roles."""
        stated = {"forecaster": self.forecast.update, "rule": self.commitment.rule}
        return {role: x for role, x in stated.items() if x is not None and x not in UPDATES}

    @property
    def remembers(self) -> bool:
        """Whether the policy needs a record of the past."""
        return self.learns or bool(self.user_classes)

    @property
    def learns(self) -> bool:
        """Whether anything is fitted on past errors: the forecast, or at least its spread."""
        return self.forecast.update == "learned" or any(self.risk.model_dump().values())

    @property
    def plans_on_measurements(self) -> bool:
        """If so, a day-ahead plan could not have been announced a day ago, and owes notice."""
        is_hedged = self.risk.shortage is not None
        return self.forecast.update == "learned" or is_hedged or self.commitment.looks_ahead


class Settings(PolicySettings):
    """With those that describe the world, which all policies share."""

    plant: PlantSettings = PlantSettings()
    costs: CostSettings = CostSettings()
    solver: SolverSettings = SolverSettings()


def refuse_security(settings: PolicySettings, who: str) -> None:
    if settings.security.is_enforced:
        raise InputError(
            f"{who} keeps no limits after an outage, so it cannot take security.mode = "
            f'"{settings.security.mode}"; it takes "report"'
        )


def merged(below: Mapping[str, Any], above: Mapping[str, Any]) -> dict[str, Any]:
    """Nested tables of keys, in which those of `above` stand over those of `below`."""
    return dict(below) | {
        key: merged(below.get(key, {}), value) if isinstance(value, Mapping) else value
        for key, value in above.items()
    }
