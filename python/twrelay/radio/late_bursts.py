"""Counting late bursts from a radio's reports, which come once for each late packet."""

from __future__ import annotations

import math
from collections import deque

REMEMBERED = 64  # bursts; a sink whose reports are not wired back never settles any


class LateBursts:
    """Times are the radio's. Reports closer than `spread` are of one burst, unless two were due."""

    def __init__(self, spread: float) -> None:
        self._spread, self._last_report = spread, -math.inf
        self._unsettled: deque[float] = deque(maxlen=REMEMBERED)
        self._acknowledges = False

    def queued(self, start: float) -> None:
        self._unsettled.append(start)

    def acknowledged(self, time: float) -> None:
        """All that were due by `time` have gone out, or the oldest if none was."""
        self._acknowledges = True
        if not self._settle(time) and self._unsettled:
            self._unsettled.popleft()

    def reported(self, time: float) -> int:
        """How many more bursts are known to be late after this report."""
        due, repeat = self._settle(time), abs(time - self._last_report) < self._spread
        self._last_report = time
        if due:
            # Without acknowledgements, the earlier ones may have gone out well.
            return due if self._acknowledges else 1
        return 0 if repeat else 1

    def _settle(self, time: float) -> int:
        before = len(self._unsettled)
        while self._unsettled and self._unsettled[0] <= time:
            self._unsettled.popleft()
        return before - len(self._unsettled)
