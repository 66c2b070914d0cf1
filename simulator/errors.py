"""The errors and warnings that users see."""

import warnings
from typing import Any

CONTROLLER_NOTE = "Raised by the controller of"
"""The start of the note that is added to a controller's error under `on_error="raise"`."""


class InputError(ValueError):
    """Bad input. Each problem is one sentence that names the file, the place and the cause."""

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        return "\n".join(self.problems)


class UserCodeError(InputError):
    """A user's forecaster or commitment rule raised an error, or returned something unusable."""

    trace: Any = None
    """The trace of the policy's steps before the error; None if it came in the first step."""


class SolveError(RuntimeError):
    """An optimisation ended without an answer that can be trusted."""


class InfeasibleError(SolveError):
    """An optimisation has no feasible point."""


class GridmpcWarning(UserWarning):
    """Something about the input or the result that the user should know."""


def is_from_a_controller(error: BaseException) -> bool:
    return any(note.startswith(CONTROLLER_NOTE) for note in getattr(error, "__notes__", ()))


def warn(message: str) -> None:
    warnings.warn(message, GridmpcWarning, stacklevel=2)
