"""The time of a run in ticks, which goes on evenly when its radio's clock is set."""

from __future__ import annotations

import time

from .supervision import SILENCE

EARLY = 0.01  # seconds by which a radio's clock may seem to lag its own samples


class RunClock:
    """Converts between a radio's times and ticks, which count samples from the run's first.

    A radio's time is whole seconds and a fraction, so that Unix time costs no precision.
    """

    def __init__(self, rate: float) -> None:
        self.rate = rate  # the radio's own, once a tag has told it
        self.tick = 0  # of the next sample, or of the first that was lost
        self.began = self.known = False  # a tag has come; and no sample has been lost since
        self._second, self._offset = 0, 0.0  # a whole second of the radio's, and its tick
        self._advanced = time.monotonic()

    def tick_at(self, seconds: int, fraction: float) -> int:
        return round((seconds - self._second + fraction) * self.rate + self._offset)

    def time_of(self, tick: int) -> tuple[int, float]:
        seconds, fraction = divmod((tick - self._offset) / self.rate, 1)
        return self._second + int(seconds), fraction

    def advance(self, count: int) -> None:
        self.tick, self._advanced = self.tick + count, time.monotonic()

    def is_near(self, tick: int) -> bool:
        """Whether the radio can have reached `tick` by now without its clock being set."""
        ahead = (tick - self.tick) / self.rate
        return -EARLY <= ahead <= time.monotonic() - self._advanced + SILENCE

    def anchor(self, seconds: int, fraction: float) -> bool:
        """Take the time of the next sample. Returns True if the clock has been set."""
        tick = self.tick_at(seconds, fraction)
        was_set = self.began and not (tick >= self.tick and self.is_near(tick))
        if self.began and not was_set:
            self.tick = tick
        self._second, self._offset = seconds, self.tick - fraction * self.rate
        self.began = self.known = True
        return was_set
