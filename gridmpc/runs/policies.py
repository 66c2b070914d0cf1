"""Which policies take part: built-in names, a scenario's tables, and users' own controllers."""

import json
import pickle
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from controllers.commitment import commitment
from controllers.dispatch.uc_gsf import UcGsf
from controllers.forecast import Forecaster
from controllers.reserve_held import reserve_held
from controllers.risk.lines import LineMargins
from gridmpc.runs.checkpoint.fingerprint import CONTENT, Facts
from gridmpc.runs.controllers import FromFile, Maker, make, maker_of, named
from gridmpc.runs.executors.calls import UnpicklableError, pack
from scenarios.keys.policies import BUILT_IN, resolve
from scenarios.reading.problems import suggestion
from simulator.dispatcher import Dispatcher, OnError
from simulator.errors import InputError
from simulator.loop import Loop
from simulator.policy import Policy
from simulator.protocol import Controller
from simulator.scenario import Scenario
from simulator.settings import PolicySettings, refuse_security
from simulator.trace.provenance import versions

DEFAULT = ("uc-gsf", "dc", "ac-lp")

Choice = str | Maker | Controller
Choices = Choice | Iterable[Choice] | Mapping[str, Choice]


@dataclass(frozen=True)
class Entry:
    """One policy of a run, before it starts."""

    label: str
    controller: str
    """Its name, for the record."""
    maker: Maker
    keys: Mapping[str, Any]
    is_callers: bool
    """Whether it came as a class or an object, which its caller may be watching."""

    def start(self, scenario: Scenario, on_error: OnError) -> Loop:
        own = scenario.under(self.keys)
        dispatcher = Dispatcher(self.label, make(self.label, self.maker), UcGsf(), on_error)
        forecaster, scheduler = (
            Forecaster(own.settings.forecast),
            commitment(own.settings),
        )
        return Loop(own, Policy(forecaster, scheduler, dispatcher, LineMargins(), reserve_held))

    @property
    def is_users(self) -> bool:
        return self.is_callers or isinstance(self.maker, FromFile)


class Copies:
    """Gives each member or piece a controller of its own, so that none inherits another's state."""

    def __init__(self, policies: Iterable[Entry]) -> None:
        self._packed: dict[int, bytes] = {}
        for entry in {id(entry.maker): entry for entry in policies}.values():
            try:
                self._packed[id(entry.maker)] = pack(entry.maker)
            except UnpicklableError as error:
                cause = f"controller {entry.label!r} cannot be sent to workers: {error}"
                raise InputError(cause) from None
            make(entry.label, entry.maker)

    def of(self, entry: Entry) -> Entry:
        return replace(entry, maker=pickle.loads(self._packed[id(entry.maker)]))


def labelled(choices: Choices | None) -> dict[str, Choice] | None:
    """By label: a name's own, or that of the class. None leaves the choice to the scenario."""
    if choices is None:
        return None
    if isinstance(choices, Mapping):
        found = {str(label): choice for label, choice in choices.items()}
    else:
        found = {}
        is_one = isinstance(choices, str) or not isinstance(choices, Iterable)
        for choice in [choices] if is_one else choices:  # type: ignore[union-attr]
            if (label := _name_of(choice)) in found:
                raise InputError(f"controller {label!r} is given twice; labels must differ")
            found[label] = choice
    if not found:
        raise InputError(f"no controller is given; the built-in ones are {', '.join(BUILT_IN)}")
    return found


def entries(
    scenario: Scenario, choices: Choices | None, find: Callable[[str], Maker] = named
) -> list[Entry]:
    """With no choice, the scenario's own policies if it has any. `find` loads a controller."""
    found = []
    chosen = labelled(choices) or {name: name for name in scenario.policies or DEFAULT}
    for label, choice in chosen.items():
        if isinstance(choice, str):
            controller, keys = resolve(choice, scenario.policies)
            entry = Entry(label, _name_of(controller), find(controller), keys, False)
        else:
            entry = Entry(label, _name_of(choice), maker_of(choice), {}, True)
        if entry.controller == "sdp":
            refuse_security(
                scenario.under(entry.keys).settings, f"{label} (sdp)" if label != "sdp" else label
            )
        if label in scenario.policies and label != choice:
            raise InputError(f"{label!r} is one of the scenario's policies; choose another label")
        found.append(entry)
    return found


def check_options(labels: Iterable[str], baseline: str | None, on_error: str) -> None:
    if on_error not in ("warn", "raise"):
        raise InputError(f'on_error should be "warn" or "raise", not {on_error!r}')
    if baseline is not None and baseline not in (labels := list(labels)):
        raise InputError(f"the baseline {baseline!r} does not run{suggestion(baseline, labels)}")


def share_a_commitment(scenario: Scenario, policies: Iterable[Entry]) -> bool:
    """Whether their settings make sure that all of them commit the same units."""
    each = [scenario.under(entry.keys) for entry in policies]
    deciding = {
        (
            own.settings.model_dump_json(exclude={"controller", *own.settings.idle_sections}),
            own.clock.plan_steps(own.settings.commitment.horizon_hours),
        )
        for own in each
    }
    reads_the_plant = each[0].settings.commitment.looks_ahead
    return len(each) == 1 or (len(deciding) == 1 and not reads_the_plant)


def described(scenario: Scenario, policies: Iterable[Entry]) -> str:
    """Each policy's controller and the settings in force, as JSON for the trace."""
    about = {}
    for entry in policies:
        own = scenario.under(entry.keys)
        keys = own.settings.model_dump(by_alias=True, include=set(PolicySettings.model_fields))
        controller_keys = keys.pop("controller").get(entry.controller, {})
        about[entry.label] = (
            {"controller": entry.controller}
            | keys
            | {
                "time": {"horizon_steps": own.clock.horizon_steps},
                "dispatch": controller_keys,
            }
        )
    return json.dumps(about, ensure_ascii=False)


def code_of(policies: Iterable[Entry]) -> Facts:
    policies = list(policies)
    files = {
        f"{CONTENT}{entry.controller}'s file": entry.maker.checksum
        for entry in policies
        if isinstance(entry.maker, FromFile)
    }
    labels = ", ".join(dict.fromkeys(entry.label for entry in policies))
    releases = {f"the version of {name}": release for name, release in versions().items()}
    return {"the list of controllers": labels} | files | releases


def _name_of(choice: Any) -> str:
    if isinstance(choice, str):
        return choice.rpartition(":")[2] or choice
    return str(getattr(choice, "__name__", type(choice).__name__))
