"""Every key of a scenario file, with its type, limits, default and meaning.

No key is required here. What a device or an event must state depends on the grid, and is checked
where it is built.
"""

from datetime import date, datetime
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Literal
from zoneinfo import ZoneInfo

from pydantic import (
    BeforeValidator,
    Field,
    InstanceOf,
    PlainSerializer,
    create_model,
    field_validator,
    model_validator,
)

from scenarios.grids.live import InMemoryNetwork
from scenarios.reading.limits import MAX_HORIZON_STEPS
from scenarios.series.csv import CsvFormat, Frame, SeriesFormat
from scenarios.series.csv.format import UnitName
from simulator.data.series import SERIES_BY_KEY
from simulator.network.grid import TABLES
from simulator.scenario.definition import OUTAGE_TABLES
from simulator.settings import PolicySettings, Section, Settings, UserObject

MAX_VALUE = 1e9
COST_KEYS = ("cost_linear", "cost_quadratic", "cost_fixed")
COLUMN_OF_KEY = {"r_pu": "resistance_pu", "x_pu": "reactance_pu", "b_pu": "charging_pu"}
"""The grid column of each device key whose name differs from its column's."""
AR1_KEYS = ("sigma", "autocorrelation", "spatial_correlation")


def _as_datetime(value: object) -> datetime:
    if isinstance(value, datetime):
        return value
    try:
        if isinstance(value, str | date):
            return datetime.fromisoformat(str(value).strip())
    except ValueError:
        pass
    raise ValueError("should be a date and time such as 2020-07-10T00:00:00")


def _int_as_text(value: object) -> object:
    return str(value) if type(value) is int else value


Time = Annotated[datetime, BeforeValidator(_as_datetime)]
Name = Annotated[str, BeforeValidator(_int_as_text)]
Amount = Annotated[float, Field(ge=0, le=MAX_VALUE)]
Signed = Annotated[float, Field(ge=-MAX_VALUE, le=MAX_VALUE)]
Duration = Annotated[float, Field(ge=0, le=1e6)]
IntervalEdge = Literal["start", "end"]
SERIES_KEYS = {
    key + suffix: f"{words.format(spec.meaning)}, by "
    + " or ".join(TABLES[each.table].DIM for each in (spec, *others))
    + f", in {spec.units}" * (spec.units != "1")
    for key, (spec, *others) in SERIES_BY_KEY.items()
    for suffix, words in (
        ("", "A CSV file, workbook or DataFrame of the {}"),
        ("_forecast", "The day-ahead forecast of the {}"),
        ("_updates", "Forecasts of the {} as they were issued, with columns issued and time"),
    )
    if spec.has_forecast or not suffix
}
"""The keys of [series] that name a file, with their meanings."""
SeriesName: Any = Literal[tuple(SERIES_KEYS)]
Headers = Name | Annotated[list[Name], Field(min_length=1)]
SeriesSource = Annotated[str | InstanceOf[Frame], PlainSerializer(str)]
PolicyBase = Annotated[str | InstanceOf[UserObject], PlainSerializer(str, when_used="json")]
Factor = Annotated[float, Field(ge=0, le=1000)]
Rating = Annotated[float, Field(gt=0, le=MAX_VALUE)]
Efficiency = Annotated[float, Field(ge=0.01, le=1)]


def optional(description: str) -> Any:
    return Field(default=None, description=description)


class SystemKeys(Section):
    case: Annotated[str | InstanceOf[InMemoryNetwork], PlainSerializer(str)] | None = optional(
        "A file or folder of a grid, a built-in's grid by name, or in Python a live network"
    )
    units: str | None = optional(
        "CSV table of generators: a `name` column, and a column for each generator key"
    )
    ignore: list[str] | None = optional(
        "Unmodelled data of the case that may be left out, by the names in the error messages"
    )


class TimeKeys(Section):
    start: Time | None = optional("Start of the first step; by default where the series start")
    hours: Annotated[float, Field(gt=0, le=MAX_VALUE)] | None = optional(
        "Length of the run; by default one calendar day, or less if the series are shorter"
    )
    warm_up_hours: Annotated[float, Field(ge=0, le=MAX_VALUE)] | None = optional(
        "Simulated before the start and left out of the trace; by default 0, or 6 with spans"
    )
    step_minutes: int = Field(
        default=15, ge=1, description="Length of a step: a divisor of an hour, or whole hours"
    )
    horizon_steps: int = Field(
        default=16, ge=1, le=MAX_HORIZON_STEPS, description="Steps that a controller looks ahead"
    )

    @field_validator("step_minutes")
    @classmethod
    def _check_step_minutes(cls, minutes: int) -> int:
        if 1440 % minutes or (60 % minutes and minutes % 60):
            raise ValueError("should divide an hour, or be whole hours that divide a day")
        return minutes


_files: Any = {key: (SeriesSource | None, optional(text)) for key, text in SERIES_KEYS.items()}
SeriesFiles: Any = create_model("SeriesFiles", __base__=CsvFormat, **_files)


class SeriesKeys(SeriesFiles):  # type: ignore[misc]
    stamps: IntervalEdge | dict[SeriesName, IntervalEdge] | None = optional(
        "Whether a timestamp marks the start or end of its interval, if the header does not say"
    )
    sheet: Name | dict[SeriesName, Name] | None = optional(
        "The sheet to read, if several sheets of a workbook hold series"
    )
    column: Name | dict[SeriesName, Name] | None = optional(
        "The header of the one column to read. Unless it names a device, it is the total of all "
        "buses or all wind farms"
    )
    columns: dict[SeriesName, dict[str, Headers]] | None = optional(
        "In `[series.columns.SERIES]`, the header to read for each device or pattern of names, or "
        "a list of headers to add up"
    )
    unit: UnitName | dict[SeriesName, UnitName] | None = optional(
        'The unit of the values; by default the one that the file states, or else MW. "pu" is a '
        "share of a plant's capacity, or of a bus's load in the case"
    )

    @field_validator("column", mode="before")
    @classmethod
    def _refuse_lists(cls, given: Any) -> Any:
        each = given.values() if isinstance(given, dict) else [given]
        if any(isinstance(header, list) for header in each):
            raise ValueError(
                "to add up several headers, use series.columns, as in columns.renewable.wind = "
                '["Offshore", "Onshore"]; this key takes one header for a series'
            )
        return given

    def source_of(self, series: str) -> Path | Frame:
        given = getattr(self, series)
        return (
            given.checked_for_key(f"series.{series}") if isinstance(given, Frame) else Path(given)
        )


class ScaleKeys(Section):
    wind: Factor = Field(default=1, description="Multiplies wind's capacities and all its series")
    solar: Factor = Field(default=1, description="Multiplies solar's capacities and all its series")
    demand: Factor = Field(default=1, description="Multiplies real and reactive demand")
    storage: Factor = Field(
        default=1, description="Multiplies the energy, power and levels of stores with no inflow"
    )


class DeviceKeys(Section):
    in_service: bool = Field(default=True, description="If false, it is left out of the grid")


class EquipmentKeys(DeviceKeys):
    outage_rate: Annotated[float, Field(ge=0, lt=1)] | None = optional(
        "Share of the time that it is out, with random outages; by default the case's, or 0"
    )
    repair_hours: Annotated[float, Field(ge=0.01, le=1e6)] | None = optional(
        "Mean length of a random outage; by default the case's, or 24"
    )


class BranchKeys(EquipmentKeys):
    from_bus: int | str | None = optional("Bus number or name; a new branch needs it")
    to_bus: int | str | None = optional("Bus number or name; a new branch needs it")
    rating_mva: Rating | None = optional("Rating; a new branch is unlimited by default")
    emergency_mva: Rating | None = optional(
        "Limit after an outage; by default the case's, scaled with any new rating_mva"
    )
    r_pu: Amount | None = optional("Series resistance, on the case's base; by default 0")
    x_pu: Signed | None = optional("Series reactance; a new branch needs it")
    b_pu: Signed | None = optional("Total charging susceptance; by default 0")


class GeneratorKeys(EquipmentKeys):
    bus: int | str | None = optional("Bus number or name; a new generator needs it")
    fuel: str | None = optional('Its label in the report; for a new generator "other" by default')
    min_mw: Signed | None = optional("Lowest output when on")
    max_mw: Signed | None = optional("Highest output; a new generator needs it, and a cost")
    min_mvar: Signed | None = optional("Lowest reactive output; if new, at power factor 0.95")
    max_mvar: Signed | None = optional("Highest reactive output; if new, at power factor 0.95")
    ramp_mw_per_min: Amount | None = optional("Ramp rate upwards, and by default downwards too")
    ramp_down_mw_per_min: Amount | None = optional("Ramp rate downwards")
    starting_mw: Amount | None = optional("Start-up output limit; by default one step's ramp")
    stopping_mw: Amount | None = optional("Shutdown output limit; by default one step's ramp")
    min_up_hours: Duration | None = optional("Minimum up time")
    min_down_hours: Duration | None = optional("Minimum down time")
    start_minutes: Duration | None = optional("Notice needed for an intraday start")
    start_cost: Amount | None = optional("Cost of any start, $")
    start_costs: list[list[Amount]] | None = optional(
        "Instead of start_cost: pairs of hours offline and dollars, such as [[0, 300], [8, 900]]"
    )
    stop_cost: Amount | None = optional("Cost of each stop that no outage forces, $")
    cost_linear: Signed | None = optional(
        "$/MWh. Any of the three cost keys replaces the case's curve, and the others are then 0"
    )
    cost_quadratic: Amount | None = optional("$/MW2h, times the square of the output")
    cost_fixed: Signed | None = optional("$/h while the unit is on")
    co2_linear: Amount | None = optional("t/MWh. It replaces the case's curve of CO2")
    must_run: bool | None = optional("Keep the unit on")
    initial_mw: Signed | None = optional(
        "Output just before the start; without it the first step is free of ramp limits"
    )
    initial_hours: Annotated[float, Field(ge=-1e6, le=1e6)] | None = optional(
        "Hours on (+) or off (-) just before the start, which count towards the minimum times"
    )

    @field_validator("start_costs")
    @classmethod
    def _check_start_costs(cls, pairs: list[list[float]] | None) -> list[list[float]] | None:
        if pairs is not None and (not pairs or any(len(pair) != 2 for pair in pairs)):
            raise ValueError("should be pairs of hours and dollars, such as [[0, 300], [8, 900]]")
        if any(b[0] <= a[0] or b[1] < a[1] for a, b in pairwise(pairs or [])):
            raise ValueError("should have hours that rise, and dollars that never fall")
        return pairs

    @model_validator(mode="before")
    @classmethod
    def _zero_other_cost_terms(cls, keys: object) -> object:
        if isinstance(keys, dict) and any(keys.get(key) is not None for key in COST_KEYS):
            return dict.fromkeys(COST_KEYS, 0) | keys
        return keys


class RenewableKeys(EquipmentKeys):
    bus: int | str | None = optional("Bus number or name; a new renewable needs it")
    kind: Literal["wind", "solar", "hydro"] | None = optional("A new renewable is wind by default")
    capacity_mw: Amount | None = optional("Nameplate capacity; a new renewable needs it")
    must_take: bool | None = optional("Forbid curtailment; by default it is allowed")
    cost_linear: Signed | None = optional("Running cost, $/MWh produced; by default 0")
    min_mvar: Signed | None = optional("Lowest reactive output; by default power factor 0.95")
    max_mvar: Signed | None = optional("Highest reactive output; by default power factor 0.95")


class StorageKeys(EquipmentKeys):
    bus: int | str | None = optional("Bus number or name; a new battery needs it")
    energy_mwh: Amount | None = optional("Energy capacity; a new battery needs it")
    charge_mw: Amount | None = optional("Highest charging power; a new battery needs it")
    discharge_mw: Amount | None = optional("Highest discharging power; a new battery needs it")
    charge_efficiency: Efficiency | None = optional("Charging efficiency; by default 1")
    discharge_efficiency: Efficiency | None = optional("Discharging efficiency; by default 1")
    self_discharge_per_hour: Annotated[float, Field(ge=0, lt=1)] | None = optional(
        "Share of the level lost in an hour; by default 0"
    )
    min_mwh: Amount | None = optional("Least level; by default 0")
    inflow_mw: Signed | None = optional(
        "Inflow from outside the grid, or if negative a draw; or give a column of series.inflow"
    )
    initial_mwh: Amount | None = optional("Level at the start; by default half full, or min_mwh")
    terminal_mwh: Amount | Literal["free"] | None = optional(
        "Level wanted at the end of each commitment horizon or opf span; by default initial_mwh"
    )
    cyclic: bool | None = optional(
        "Let opf, commit and site choose one level for its start and end, in place of those two "
        "keys; by default as in the case, unless either is stated"
    )
    holding_cost: Amount | None = optional(
        "$ per hour and per MWh short of full, on each step's end level; by default 0"
    )
    terminal_cost: Amount | None = optional(
        "$ per MWh short of full at the end of an opf span or a plan; by default 0"
    )
    discharge_cost: Amount | None = optional("$/MWh delivered; by default 0")
    min_mvar: Signed | None = optional("Lowest reactive output; by default power factor 0.95")
    max_mvar: Signed | None = optional("Highest reactive output; by default power factor 0.95")


class LinkKeys(EquipmentKeys):
    from_bus: int | str | None = optional("Bus number or name; a new link needs it")
    to_bus: int | str | None = optional("Bus number or name; a new link needs it")
    min_mw: Signed | None = optional("Lowest flow; for a new link -max_mw, so that it is two-way")
    max_mw: Signed | None = optional("Highest flow, at the sending end; a new link needs it")
    efficiency: Efficiency | None = optional("Share of the flow that arrives; by default 1")
    cost_linear: Signed | None = optional("$/MWh sent, in either direction; by default 0")


class LimitKeys(DeviceKeys):
    branches: dict[str, Signed] | None = optional(
        "The weight of each branch's or link's flow, from its from bus, as in { L1 = 1, L2 = -1 }"
    )
    devices: dict[str, Signed] | None = optional(
        "The weight of each generator's, renewable's or store's injection"
    )
    min_mw: Signed | None = optional("Lowest weighted sum; by default none")
    max_mw: Signed | None = optional("Highest weighted sum; or give a column of series.rating")


class ReserveKeys(Section):
    direction: Literal["up", "down"] = Field(default="up", description="Direction of the response")
    minutes: Annotated[float, Field(gt=0, le=1e6)] = Field(
        default=10, description="Time within which the reserve must be delivered"
    )
    mw: Amount | None = optional(
        "The requirement in MW; or give fraction, or a column of series.reserve"
    )
    fraction: Annotated[float, Field(ge=0, le=1)] | None = optional("Share of the area's demand")
    area: int | str | None = optional("Area that must hold it; by default the whole grid")
    storage_minutes: Annotated[float, Field(gt=0, le=1e6)] | None = optional(
        "How long a battery must be able to sustain its reserve; by default batteries hold none, "
        "and those among the providers must last 60"
    )
    offline: bool = Field(
        default=False, description="Let units that are off count, if they can start in time"
    )
    providers: Annotated[list[Name], Field(min_length=1)] | None = optional(
        "The generators and stores that may hold it; by default all that can"
    )


class ErrorKeys(Section):
    model: Literal["none", "ar1", "bootstrap"] = Field(
        default="none",
        description="How errors are drawn; none keeps the recorded ones. A table that states "
        "only ar1's statistics means ar1",
    )
    sigma: float = Field(
        default=0.15, ge=0, le=1, description="ar1: standard deviation, as a share of capacity"
    )
    autocorrelation: float = Field(
        default=0.85, ge=0, le=1, description="ar1: correlation of errors one hour apart"
    )
    spatial_correlation: float = Field(
        default=0.4, ge=0, le=1, description="Correlation of two sites' drawn errors"
    )
    history: Literal["rts-gmlc", "series"] = Field(
        default="rts-gmlc", description="bootstrap: the source of the recorded errors"
    )
    scale: float = Field(
        default=1.0, ge=0, le=100, description="Multiplies the errors, drawn or recorded"
    )
    holds: Literal["forecast", "actual"] = Field(
        default="forecast", description="Which series stays fixed as errors are drawn or scaled"
    )

    @model_validator(mode="before")
    @classmethod
    def _default_to_ar1(cls, keys: object) -> object:
        if isinstance(keys, dict) and any(key in keys for key in AR1_KEYS):
            return {"model": "ar1", **keys}
        return keys


class DemandErrorKeys(ErrorKeys):
    sigma: float = Field(
        default=0.02, ge=0, le=1, description="ar1: standard deviation, as a share of the forecast"
    )


class ErrorsKeys(Section):
    wind: ErrorKeys = ErrorKeys()
    solar: ErrorKeys = ErrorKeys()
    demand: DemandErrorKeys = DemandErrorKeys()


class OutagesKeys(Section):
    model: Literal["none", "random"] = Field(
        default="none", description="Draw outages from each device's outage_rate and repair_hours"
    )


EventTarget: Any = Literal[("wind", "solar", "demand", *OUTAGE_TABLES)]


class EventKeys(Section):
    kind: Literal["scale", "outage"] | None = optional("Scale actuals, or take a device out")
    target: EventTarget | None = optional(
        "What is scaled (wind, solar, demand), or the kind of device that is taken out"
    )
    area: int | str | None = optional("scale: area number or name; by default all areas")
    factor: Factor | None = optional("scale: multiplier")
    name: Name | None = optional("outage: the device")
    planned: bool | None = optional(
        "outage: plans and windows know of it beforehand, and of its end; by default they do not"
    )
    start: Time | None = optional("When it begins; by default with the run")
    end: Time | None = optional("When it is over; by default never")


class PolicyTimeKeys(Section):
    horizon_steps: int = TimeKeys.model_fields["horizon_steps"]  # type: ignore[assignment]


class PolicyKeys(PolicySettings):
    base: PolicyBase | None = optional(
        "A built-in policy, another of the scenario's, or file.py:Class. The table also takes any "
        "key of forecast, commitment, risk, security or controller, and time.horizon_steps"
    )
    time: PolicyTimeKeys = PolicyTimeKeys()


class ScenarioFile(Settings):
    base: str | None = optional("A built-in or another scenario to start from")
    seed: int = Field(default=0, ge=0, lt=2**63, description="Seed of the drawn errors and outages")
    system: SystemKeys = SystemKeys()
    time: TimeKeys = TimeKeys()
    series: SeriesKeys = SeriesKeys()
    scale: ScaleKeys = ScaleKeys()
    branch: dict[str, BranchKeys] = Field(default_factory=dict)
    generator: dict[str, GeneratorKeys] = Field(default_factory=dict)
    renewable: dict[str, RenewableKeys] = Field(default_factory=dict)
    storage: dict[str, StorageKeys] = Field(default_factory=dict)
    link: dict[str, LinkKeys] = Field(default_factory=dict)
    limit: dict[str, LimitKeys] = Field(default_factory=dict)
    reserve: dict[str, ReserveKeys] = Field(default_factory=dict)
    outages: OutagesKeys = OutagesKeys()
    errors: ErrorsKeys = ErrorsKeys()
    event: list[EventKeys] = Field(default_factory=list)
    policy: dict[str, PolicyKeys] = Field(default_factory=dict)

    def format_of(self, series: str) -> SeriesFormat:
        """The reading options that apply to one series file, such as that of "demand"."""
        stated = self.series.model_dump(include=set(SeriesFormat.model_fields), exclude_none=True)
        keys = {key: v.get(series) if isinstance(v, dict) else v for key, v in stated.items()}
        columns = (keys.get("columns") or {}).items()
        keys["columns"] = {key: v if isinstance(v, list) else [v] for key, v in columns}
        if sum(getattr(self.series, name) is not None for name in SERIES_KEYS) > 1:
            shared = frozenset(key for key, v in stated.items() if not isinstance(v, dict))
            is_taken = "column" in shared or ("column" in stated and keys["column"] is None)
            keys |= {"has_siblings": True, "shared": shared, "column_is_taken": is_taken}
        if start := self.time.start:
            zone = self.series.timezone
            local = start.astimezone(ZoneInfo(zone)) if zone and start.tzinfo else start
            keys["day"] = local.date()
        format = SeriesFormat.model_validate(keys | {"series": series})
        source = getattr(self.series, series)
        return source.reading_format(format) if isinstance(source, Frame) else format

    def settings(self) -> Settings:
        return Settings(**{name: getattr(self, name) for name in Settings.model_fields})

    def own_and_policy_keys(self) -> dict[tuple[str, ...], "ScenarioFile | PolicyKeys"]:
        """The scenario's own keys and each policy's, by the path of their table."""
        return {(): self, **{("policy", name): table for name, table in self.policy.items()}}


DEVICE_TABLES = {
    table.DIM: name
    for name, table in TABLES.items()
    if table.DIM in ScenarioFile.model_fields and name != "reserves"
}
"""The grid table for each section of device keys, such as "branches" for [branch.NAME]."""
