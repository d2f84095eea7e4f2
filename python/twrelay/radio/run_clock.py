"""The time of a run in ticks, which goes on evenly when its radio's clock is set."""

import time

from .supervision import SILENCE

SLOWEST = 0.99  # a radio's clock over the host's. One that is slower is a slowed simulation
DEEPEST = 0.1  # seconds of samples that may wait in the driver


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
        self._first_seen: tuple[float, int] | None = None  # the host's time, and the tick
        self._last_seen: tuple[float, float] | None = None

    def tick_at(self, seconds: int, fraction: float) -> int:
        return round((seconds - self._second + fraction) * self.rate + self._offset)

    def time_of(self, tick: int) -> tuple[int, float]:
        seconds, fraction = divmod((tick - self._offset) / self.rate, 1)
        return self._second + int(seconds), fraction

    def expects(self, after: int, seconds: int, fraction: float) -> bool:
        """Return whether this is the time of the sample that comes `after` so many more."""
        return self.known and self.tick_at(seconds, fraction) == self.tick + after

    def advance(self, count: int) -> None:
        self.tick, self._advanced = self.tick + count, time.monotonic()

    def present(self, unread: int, by_host_too: bool) -> int:
        """Return the tick that the radio has reached, if `unread` samples wait for the node.

        Asking the radio could hold up every Python thread for half a second. More samples may
        wait in the driver, so with `by_host_too` the host's clock carries the last answer on.
        """
        now, tick = time.monotonic(), float(self.tick + unread)
        began, first = self._first_seen = self._first_seen or (now, int(tick))
        waited = now - began - DEEPEST
        keeps_time = waited > 2 * DEEPEST and tick - first >= SLOWEST * waited * self.rate
        if by_host_too and keeps_time and self._last_seen:
            then, before = self._last_seen
            tick = max(tick, before + SLOWEST * (now - then) * self.rate)
        self._last_seen = now, tick
        return int(tick)

    def anchor(self, seconds: int, fraction: float) -> bool:
        """Take the time of the next sample. Returns True if the clock has been set."""
        tick = self.tick_at(seconds, fraction)
        longest_gap = (time.monotonic() - self._advanced + SILENCE) * self.rate
        was_set = self.began and not 0 <= tick - self.tick <= longest_gap
        if was_set:  # the ticks leave out any samples that were lost
            self._first_seen = self._last_seen = None
        elif self.began:
            self.tick = tick
        self._second, self._offset = seconds, self.tick - fraction * self.rate
        self.began = self.known = True
        return was_set
