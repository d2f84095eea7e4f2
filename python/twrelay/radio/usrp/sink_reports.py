"""What a UHD Sink's messages say of the bursts that it was given."""

import time
from collections import deque

from ..round.node import Counts
from ..round.plan import TAIL
from .late_bursts import REMEMBERED, LateBursts

# The sink's thread naps between reports, so it gets this many bursts and seconds to make one.
UNANSWERED, PATIENCE = 8, 2.0


class SinkReports:
    """Counts late bursts and underflows, and notices a sink that does not read the length tag.

    With no tag name it ends no burst, and underflows at each one's end. With a wrong name it
    drops every sample, and reports nothing. Times are in ticks.
    """

    def __init__(self, period: int) -> None:
        self._late = LateBursts(period / 4)
        self._ends: deque[int] = deque(maxlen=REMEMBERED)
        self._first_queued = 0.0  # on the host's clock
        self._reported = self._ended_one = self.leaves_bursts_open = False

    def queued(self, tick: int, length: int) -> None:
        self._late.queued(tick, length)
        self._ends.append(tick + length)
        self._first_queued = self._first_queued or time.monotonic()

    def note(self, events: str, tick: int, counts: Counts) -> None:
        self._reported = True
        if "time_error" in events:
            counts.late_bursts += self._late.reported(tick)
        elif "burst_ack" in events:
            counts.late_bursts += self._late.acknowledged(tick)
            self._ended_one = True
        if "underflow" in events:
            counts.underflows += 1
            at_an_end = any(abs(tick - end) < TAIL for end in tuple(self._ends))
            self.leaves_bursts_open |= at_an_end and not self._ended_one

    @property
    def is_mute(self) -> bool:
        waited = time.monotonic() - self._first_queued
        return not self._reported and len(self._ends) >= UNANSWERED and waited > PATIENCE
