"""The policies of a run, from built-in names, [policy.NAME] tables and users' own controllers."""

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
from gridmpc.runs.checkpoint.fingerprint import HASH_PREFIX, Fingerprint
from gridmpc.runs.controllers import Factory, FileFactory, construct, factory_by_name, factory_for
from gridmpc.runs.executors.calls import UnpicklableError, to_pickle
from scenarios.keys.policies import BUILT_IN, resolve_policy
from scenarios.reading.problems import suggestion
from simulator.control.dispatcher import Dispatcher, OnError
from simulator.control.policy import Policy
from simulator.errors import InputError
from simulator.loop import Loop
from simulator.operation.window import Controller
from simulator.scenario.definition import Scenario
from simulator.settings import PolicySettings, UserObject, reject_enforced_security
from simulator.trace.provenance import versions

DEFAULT_POLICIES = ("uc-gsf", "dc", "ac-lp")

PolicyChoice = str | Factory | Controller
PolicyChoices = PolicyChoice | Iterable[PolicyChoice] | Mapping[str, PolicyChoice]


@dataclass(frozen=True)
class PolicyEntry:
    """One policy of a run before it starts: its label, its keys, and how to construct it."""

    label: str
    controller: str
    """The controller's name, as the trace records it."""
    factories: Mapping[str, Factory]
    """The factories of its controller, and of any user's forecaster and rule, by role."""
    keys: Mapping[str, Any]
    has_objects: bool
    """Whether the caller passed any of them as a class or an object, rather than by name."""

    def construct_parts(self) -> dict[str, Any]:
        """Construct the policy's controller and any user's forecaster and rule, by role."""
        return {role: construct(self.label, x, role) for role, x in self.factories.items()}

    def start(self, scenario: Scenario, on_error: OnError) -> Loop:
        own, parts = scenario.under(self.keys), self.construct_parts()
        policy = Policy(
            RollingForecaster(own.settings.forecast, parts.get("forecaster")),
            commitment(own.settings, parts.get("rule")),
            Dispatcher(self.label, parts["controller"], UcGsf(), on_error),
            LineMargins(),
            reserve_held,
        )
        return Loop(own, policy)

    def copy(self) -> Self:
        """The entry with copies of the user's objects, so that runs share no state."""
        return replace(self, factories=_pickled_copy(self.label, dict(self.factories)))

    @property
    def files(self) -> dict[str, FileFactory]:
        """The factories that come from users' files, by role."""
        return {role: x for role, x in self.factories.items() if isinstance(x, FileFactory)}


def _pickled_copy(label: str, value: Any) -> Any:
    try:
        return pickle.loads(to_pickle(value))
    except UnpicklableError as error:
        raise InputError(f"policy {label!r} cannot be copied or sent to workers: {error}") from None


def choices_by_label(choices: PolicyChoices | None) -> dict[str, PolicyChoice] | None:
    """The chosen policies by label, which defaults to the name or class name. None stays None."""
    if choices is None:
        return None
    found = {}
    if isinstance(choices, Mapping):
        found = {str(label): choice for label, choice in choices.items()}
    else:
        is_one = isinstance(choices, str) or not isinstance(choices, Iterable)
        for choice in [choices] if is_one else choices:  # type: ignore[union-attr]
            if (label := _label_of(choice)) in found:
                raise InputError(f"controller {label!r} is given twice; labels must differ")
            found[label] = choice
    if not found:
        raise InputError(f"no controller is given; the built-in ones are {', '.join(BUILT_IN)}")
    return found


def policy_entries(
    scenario: Scenario,
    choices: PolicyChoices | None,
    find: Callable[[str, str], Factory] = factory_by_name,
) -> list[PolicyEntry]:
    """The entries of the chosen policies; by default the scenario's own, or else the built-in
    three. `find` loads a class for a role. Each policy gets its own copy of a shared object."""
    found, used = [], set()
    defaults = scenario.policies or DEFAULT_POLICIES
    chosen = choices_by_label(choices) or {name: name for name in defaults}
    for label, choice in chosen.items():
        name = choice if isinstance(choice, str) else UserObject(choice)
        controller, keys = resolve_policy(name, scenario.policies)
        settings, factories = scenario.under(keys).settings, {}
        if controller == "sdp":
            reject_enforced_security(settings, f"{label} (sdp)" if label != "sdp" else label)
        if label in scenario.policies and label != choice:
            raise InputError(f"{label!r} is one of the scenario's policies; choose another label")
        parts = {"controller": controller} | settings.user_classes
        for role, part in parts.items():
            factories[role] = (
                find(part, role) if isinstance(part, str) else factory_for(part.given, role)
            )
            if isinstance(part, UserObject) and part in used and factories[role] is not part.given:
                factories[role] = _pickled_copy(label, factories[role])
            used.add(part)
        has_objects = any(isinstance(part, UserObject) for part in parts.values())
        found.append(PolicyEntry(label, _label_of(str(controller)), factories, keys, has_objects))
    return found


def check_options(labels: Iterable[str], baseline: str | None, on_error: str) -> None:
    if on_error not in ("warn", "raise"):
        raise InputError(f'on_error should be "warn" or "raise", not {on_error!r}')
    if baseline is not None and baseline not in (labels := list(labels)):
        raise InputError(f"the baseline {baseline!r} does not run{suggestion(baseline, labels)}")


def share_a_commitment(scenario: Scenario, policies: Iterable[PolicyEntry]) -> bool:
    """Whether the policies' settings guarantee that all of them commit the same units."""
    each = [scenario.under(entry.keys) for entry in policies]
    deciding = {
        (
            own.settings.model_dump_json(exclude={"controller", *own.settings.unused_sections}),
            own.clock.plan_steps(own.settings.commitment.horizon_hours),
        )
        for own in each
    }
    may_differ = each[0].settings.commitment.looks_ahead or each[0].settings.user_classes
    return len(each) == 1 or (len(deciding) == 1 and not may_differ)


def policies_json(scenario: Scenario, policies: Iterable[PolicyEntry]) -> str:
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


def code_fingerprint(policies: Iterable[PolicyEntry]) -> Fingerprint:
    policies = list(policies)
    files = {
        f"{HASH_PREFIX}the file of {entry.label}'s {role}": x.checksum
        for entry in policies
        for role, x in entry.files.items()
    }
    labels = ", ".join(dict.fromkeys(entry.label for entry in policies))
    releases = {f"the version of {name}": release for name, release in versions().items()}
    return {"the list of controllers": labels} | files | releases


def _label_of(choice: Any) -> str:
    if isinstance(choice, str):
        return choice.rpartition(":")[2] or choice
    return str(getattr(choice, "__name__", type(choice).__name__))
