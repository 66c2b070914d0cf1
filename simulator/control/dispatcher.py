"""Calls a controller for setpoints, and falls back to another if it fails."""

import time
import traceback
from dataclasses import dataclass
from typing import Literal

from simulator.control.setpoints import validated_setpoints
from simulator.data.operating_point import Decision, Status
from simulator.errors import CONTROLLER_NOTE, warn
from simulator.operation.window import Controller, Observation

OnError = Literal["warn", "raise"]


@dataclass
class Dispatcher:
    label: str
    controller: Controller
    fallback: Controller
    """The controller for steps in which `controller` raises or returns malformed setpoints."""
    on_error: OnError = "warn"
    has_warned: bool = False

    def decide(self, observation: Observation) -> Decision:
        began, grid = time.perf_counter(), observation.window.grid
        try:
            asked = validated_setpoints(self.controller.decide(observation), grid)
            fault = "the controller fell back" if asked.status == Status.FALLBACK else ""
        except (Exception, SystemExit) as error:
            self._warn_or_raise(error, observation.step)
            asked = validated_setpoints(self.fallback.decide(observation), grid)
            fault = f"the controller failed ({type(error).__name__}: {error})"
        return Decision(asked, time.perf_counter() - began, fault)

    def _warn_or_raise(self, error: BaseException, step: int) -> None:
        if self.on_error == "raise":
            # A controller's sys.exit() must not look like a run that ended well.
            shown = error if isinstance(error, Exception) else RuntimeError(repr(error))
            shown.add_note(f"{CONTROLLER_NOTE} {self.label}, in step {step}")
            raise shown
        if not self.has_warned:
            self.has_warned = True
            warn(
                f"the controller of {self.label} failed in step {step}. uc-gsf decides each step "
                "in which it fails, so its results are not its own; `fault` in the trace lists "
                'those steps, and --debug or on_error="raise" stops at the first.\n'
                + "".join(traceback.format_exception(error)).rstrip()
            )
