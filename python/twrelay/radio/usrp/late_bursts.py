"""Counting late bursts from a radio's reports, which come once for each late packet."""

import math
from collections import deque

REMEMBERED = 64  # bursts; a sink whose reports are not wired back never settles any


class LateBursts:
    """Counts late bursts: `acknowledged` and `reported` return how many more are then known.

    Times are the radio's. A USRP acknowledges each burst whose end went out, even if its start
    was late. So a report makes late every burst that is due and not yet acknowledged.

    The virtual radio may answer for a burst before it is due. Such an answer is for the oldest
    burst, and such reports closer than `spread` are of bursts that it took together.
    """

    def __init__(self, spread: float) -> None:
        self._spread, self._last_report = spread, -math.inf
        self._unsettled: deque[tuple[float, float]] = deque(maxlen=REMEMBERED)  # start, end
        self._late_end: float | None = None  # of a counted burst that may still get answers
        self._doubtful = 0  # taken with one refused early; late too, unless acknowledged at once

    def queued(self, start: float, length: float = math.inf) -> None:
        """Note a burst. Its `length` tells an early acknowledgement from a late burst's."""
        self._unsettled.append((start, start + length))

    def acknowledged(self, time: float) -> int:
        late = self._end_doubt(time)
        partly_sent = self._late_end is not None and self._last_report < self._late_end
        if not self._settle(self._due(time)) and not partly_sent:
            self._settle(1)
        self._late_end, self._doubtful = None, max(self._doubtful - 1, 0)
        return late

    def reported(self, time: float) -> int:
        late = self._end_doubt(time)
        if due := self._due(time):
            self._late_end = self._unsettled[due - 1][1]
            late += self._settle(due)
        elif self._late_end is None and not self._follows_report(time):
            self._settle(1)
            late, self._doubtful = late + 1, len(self._unsettled)
        self._last_report = time
        return late

    def _follows_report(self, time: float) -> bool:
        return abs(time - self._last_report) < self._spread

    def _end_doubt(self, time: float) -> int:
        if self._follows_report(time):
            return 0
        late, self._doubtful = self._doubtful, 0
        return self._settle(late)

    def _due(self, time: float) -> int:
        return sum(start <= time for start, _ in self._unsettled)

    def _settle(self, count: int) -> int:
        """Forget the oldest `count` bursts, and return how many there were."""
        count = min(count, len(self._unsettled))
        for _ in range(count):
            self._unsettled.popleft()
        return count
