"""The logger of progress messages, which the command line shows on standard error."""

import logging
from collections.abc import Callable

LOG = logging.getLogger("gridmpc")


def log_progress_to(show: Callable[[str], None]) -> None:
    """Pass every message of progress in this process to `show`."""

    class Handler(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            show(record.getMessage())

    LOG.setLevel(logging.INFO)
    LOG.handlers, LOG.propagate = [Handler()], False
