"""Log messages that show how a long search for a commitment is getting on."""

import threading
from itertools import count
from typing import Self

from simulator.log import LOG

REPORT_SECONDS = 15.0


class SearchProgress:
    """While it is entered, logs the time taken and the gap last noted, at regular intervals.

    A thread does so, since one call of the solver may take minutes.
    """

    def __init__(self) -> None:
        self._gap, self._has_ended = float("inf"), threading.Event()
        self._thread = threading.Thread(target=self._report, daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._has_ended.set()
        self._thread.join()

    def note_gap(self, gap: float) -> None:
        """Note that the best schedule so far is proven within this relative gap."""
        self._gap = min(self._gap, gap)

    def _report(self) -> None:
        for number in count(1):
            if self._has_ended.wait(REPORT_SECONDS):
                return
            proven = f", proven within {self._gap:.2%}" if self._gap < 1 else ""
            LOG.info("Searching for a day-ahead plan: %g s%s", number * REPORT_SECONDS, proven)
