"""Which policies take part: built-in names, a scenario's tables, and users' own controllers."""

import json
import pickle
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

from controllers.commitment import commitment
from controllers.dispatch.uc_gsf import UcGsf
from controllers.forecast import RollingForecaster
from controllers.reserve_held import reserve_held
from controllers.risk.lines import LineMargins
from gridmpc.runs.checkpoint.fingerprint import CONTENT, Fingerprint
from gridmpc.runs.controllers import Factory, FromFile, factory_for, make, named
from gridmpc.runs.executors.calls import UnpicklableError, pack
from scenarios.keys.policies import BUILT_IN, resolve
from scenarios.reading.problems import suggestion
from simulator.control.dispatcher import Dispatcher, OnError
from simulator.control.policy import Policy
from simulator.errors import InputError
from simulator.loop import Loop
from simulator.operation.window import Controller
from simulator.scenario.definition import Scenario
from simulator.settings import PolicySettings, UserObject, refuse_security
from simulator.trace.provenance import versions

DEFAULT = ("uc-gsf", "dc", "ac-lp")

Choice = str | Factory | Controller
Choices = Choice | Iterable[Choice] | Mapping[str, Choice]


@dataclass(frozen=True)
class PolicyEntry:
    """One policy of a run, before it starts."""

    label: str
    controller: str
    """Its name, for the record."""
    factories: Mapping[str, Factory]
    """By role: of its controller, and of any forecaster and commitment rule of the user's."""
    keys: Mapping[str, Any]
    is_callers: bool
    """Whether any of those came as a class or an object, which its caller may be watching."""

    def made(self) -> dict[str, Any]:
        """Its parts by role, each made now."""
        return {role: make(self.label, factory, role) for role, factory in self.factories.items()}

    def start(self, scenario: Scenario, on_error: OnError) -> Loop:
        own, parts = scenario.under(self.keys), self.made()
        policy = Policy(
            RollingForecaster(own.settings.forecast, parts.get("forecaster")),
            commitment(own.settings, parts.get("rule")),
            Dispatcher(self.label, parts["controller"], UcGsf(), on_error),
            LineMargins(),
            reserve_held,
        )
        return Loop(own, policy)

    def copy(self) -> Self:
        """With copies of the user's objects, so that it inherits no other run's state."""
        return replace(self, factories=_copied(self.label, dict(self.factories)))

    @property
    def files(self) -> dict[str, FromFile]:
        """The makers that come from users' files, by role."""
        return {role: x for role, x in self.factories.items() if isinstance(x, FromFile)}


def _copied(label: str, value: Any) -> Any:
    try:
        return pickle.loads(pack(value))
    except UnpicklableError as error:
        raise InputError(f"policy {label!r} cannot be copied or sent to workers: {error}") from None


def labelled(choices: Choices | None) -> dict[str, Choice] | None:
    """By label: a name's own, or that of the class. None leaves the choice to the scenario."""
    if choices is None:
        return None
    found = {}
    if isinstance(choices, Mapping):
        found = {str(label): choice for label, choice in choices.items()}
    else:
        is_one = isinstance(choices, str) or not isinstance(choices, Iterable)
        for choice in [choices] if is_one else choices:  # type: ignore[union-attr]
            if (label := _name_of(choice)) in found:
                raise InputError(f"controller {label!r} is given twice; labels must differ")
            found[label] = choice
    if not found:
        raise InputError(f"no controller is given; the built-in ones are {', '.join(BUILT_IN)}")
    return found


def policy_entries(
    scenario: Scenario, choices: Choices | None, find: Callable[[str, str], Factory] = named
) -> list[PolicyEntry]:
    """The policies that run: with no choice, the scenario's own if it has any. `find` loads a
    class for a role. An object that several policies name is copied for all but the first."""
    found, used = [], set()
    chosen = labelled(choices) or {name: name for name in scenario.policies or DEFAULT}
    for label, choice in chosen.items():
        name = choice if isinstance(choice, str) else UserObject(choice)
        controller, keys = resolve(name, scenario.policies)
        settings, factories = scenario.under(keys).settings, {}
        if controller == "sdp":
            refuse_security(settings, f"{label} (sdp)" if label != "sdp" else label)
        if label in scenario.policies and label != choice:
            raise InputError(f"{label!r} is one of the scenario's policies; choose another label")
        parts = {"controller": controller} | settings.user_classes
        for role, part in parts.items():
            factories[role] = (
                find(part, role) if isinstance(part, str) else factory_for(part.given, role)
            )
            if isinstance(part, UserObject) and part in used and factories[role] is not part.given:
                factories[role] = _copied(label, factories[role])
            used.add(part)
        is_callers = any(isinstance(part, UserObject) for part in parts.values())
        found.append(PolicyEntry(label, _name_of(str(controller)), factories, keys, is_callers))
    return found


def check_options(labels: Iterable[str], baseline: str | None, on_error: str) -> None:
    if on_error not in ("warn", "raise"):
        raise InputError(f'on_error should be "warn" or "raise", not {on_error!r}')
    if baseline is not None and baseline not in (labels := list(labels)):
        raise InputError(f"the baseline {baseline!r} does not run{suggestion(baseline, labels)}")


def share_a_commitment(scenario: Scenario, policies: Iterable[PolicyEntry]) -> bool:
    """Whether their settings make sure that all of them commit the same units."""
    each = [scenario.under(entry.keys) for entry in policies]
    deciding = {
        (
            own.settings.model_dump_json(exclude={"controller", *own.settings.idle_sections}),
            own.clock.plan_steps(own.settings.commitment.horizon_hours),
        )
        for own in each
    }
    may_differ = each[0].settings.commitment.looks_ahead or each[0].settings.user_classes
    return len(each) == 1 or (len(deciding) == 1 and not may_differ)


def described(scenario: Scenario, policies: Iterable[PolicyEntry]) -> str:
    """Each policy's controller and the settings in force, as JSON for the trace."""
    about = {}
    for entry in policies:
        own = scenario.under(entry.keys)
        keys = own.settings.model_dump(
            mode="json", by_alias=True, include=set(PolicySettings.model_fields)
        )
        controller_keys = keys.pop("controller").get(entry.controller, {})
        rest = {"time": {"horizon_steps": own.clock.horizon_steps}, "dispatch": controller_keys}
        about[entry.label] = {"controller": entry.controller} | keys | rest
    return json.dumps(about, ensure_ascii=False)


def code_of(policies: Iterable[PolicyEntry]) -> Fingerprint:
    policies = list(policies)
    files = {
        f"{CONTENT}the file of {entry.label}'s {role}": x.checksum
        for entry in policies
        for role, x in entry.files.items()
    }
    labels = ", ".join(dict.fromkeys(entry.label for entry in policies))
    releases = {f"the version of {name}": release for name, release in versions().items()}
    return {"the list of controllers": labels} | files | releases


def _name_of(choice: Any) -> str:
    if isinstance(choice, str):
        return choice.rpartition(":")[2] or choice
    return str(getattr(choice, "__name__", type(choice).__name__))
