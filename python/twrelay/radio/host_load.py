"""Whether a host keeps up with a radio that does not wait, and how many rounds it has time for."""

import math
import time
from collections import deque

from ..dsp.stream.advice import ENOUGH, RECENT

# The share of its time that a node's thread may work. Beyond it, waits grow without limit.
BUSIEST = 0.85
HURRIED = 0.7  # and the share from which it leaves out what costs no packet
AVERAGED = 0.1  # seconds
PACE = 5.0  # per second. The share of rounds grows at PACE (BUSIEST - busy); more would overshoot
# The share of rounds that is kept in any case, and its top. What is over 1 rides out a short stall.
FEWEST_ROUNDS, MOST_ROUNDS = 0.1, 1.15


class HostLoad:
    """Measures one node's load. `busy` is the share of the recent time in which it had work."""

    def __init__(self) -> None:
        self.busy, self._since = 0.0, time.monotonic()
        self._losses: deque[int] = deque(maxlen=RECENT)

    def note_time(self, worked: float = math.inf) -> None:
        """Take the time since the last call, whose last `worked` seconds had work."""
        before, self._since = self._since, time.monotonic()
        elapsed = self._since - before
        kept = math.exp(-min(max(worked, 0), elapsed) / AVERAGED)
        self.busy = self.busy * math.exp(-elapsed / AVERAGED) + 1 - kept

    def note_round(self, losses: int) -> None:
        """Take the total so far of the bursts that were late and of the work that was shed."""
        self._losses.append(losses)

    @property
    def has_lost(self) -> bool:
        """Whether enough was lost in the recent rounds to pass for a fault on the air."""
        return bool(self._losses) and self._losses[-1] - self._losses[0] >= ENOUGH / 2

    @property
    def keeps_failing(self) -> bool:
        """Whether many of the recent rounds lost something, as one stall would not make them."""
        return len(set(self._losses)) > ENOUGH


class RoundShare:
    """Picks the rounds that a relay opens, evenly, and so few that its host is not over BUSIEST.

    A round that is never opened loses no packet, where one that is late may lose both sources'.
    """

    def __init__(self, period: float) -> None:
        self._period, self._share, self._credit = period, MOST_ROUNDS, 0.0

    def opens(self, busy: float) -> bool:
        """Return whether to open the next round, given the busiest thread's share of work."""
        growth = math.exp(PACE * self._period * (BUSIEST - busy))
        self._share = min(max(self._share * growth, FEWEST_ROUNDS), MOST_ROUNDS)
        opens, self._credit = divmod(self._credit + min(self._share, 1), 1)
        return bool(opens)
