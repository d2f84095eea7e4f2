"""Counting late bursts from a radio's reports, which come once for each late packet."""

from __future__ import annotations

import math
from collections import deque

REMEMBERED = 64  # bursts; a sink whose reports are not wired back never settles any


class LateBursts:
    """Times are the radio's. Reports closer than `spread` are of one burst, unless two were due.

    `acknowledged` and `reported` return how many more bursts are then known to be late.
    """

    def __init__(self, spread: float) -> None:
        self._spread, self._last_report = spread, -math.inf
        self._unsettled: deque[float] = deque(maxlen=REMEMBERED)
        self._acknowledges = False
        # The virtual radio answers for bursts as it takes them, before they are due. Those that
        # it took with a refused one are late too, unless it acknowledges them at once.
        self._doubtful = 0

    def queued(self, start: float) -> None:
        self._unsettled.append(start)

    def acknowledged(self, time: float) -> int:
        """All that were due by `time` have gone out, or the oldest if none was."""
        late, self._acknowledges = self._end_doubt(time), True
        if not self._settle(time):
            self._drop_oldest(1)
        self._doubtful = max(self._doubtful - 1, 0)
        return late

    def reported(self, time: float) -> int:
        late = self._end_doubt(time)
        if due := self._settle(time):
            # Without acknowledgements, the earlier ones may have gone out well.
            late += due if self._acknowledges else 1
        elif not self._follows_report(time):
            self._drop_oldest(1)
            late, self._doubtful = late + 1, len(self._unsettled)
        self._last_report = time
        return late

    def _follows_report(self, time: float) -> bool:
        return abs(time - self._last_report) < self._spread

    def _end_doubt(self, time: float) -> int:
        if self._follows_report(time):
            return 0
        late, self._doubtful = self._doubtful, 0
        return self._drop_oldest(late)

    def _settle(self, time: float) -> int:
        return self._drop_oldest(sum(start <= time for start in self._unsettled))

    def _drop_oldest(self, count: int) -> int:
        count = min(count, len(self._unsettled))
        for _ in range(count):
            self._unsettled.popleft()
        return count
