"""How much time a node's bursts had to spare, and the turnaround that its host can keep."""

import math
from collections import Counter

KEPT = 64  # rounds whose figures can still be asked for
KEEPS = 0.995  # the share of the bursts that the advised turnaround would have had in time
MARGIN, TRANSPORT = 1.25, 0.003  # a factor on that, and seconds for the ways from and to the radio


class Deadlines:
    """Keeps each burst's time to spare, and the turnaround that would have been enough.

    >>> deadlines = Deadlines()
    >>> deadlines.note(7, took=0.004, spare=0.016)
    >>> deadlines.of_round(7), deadlines.turnaround_ms
    (16.0, 8)
    """

    def __init__(self) -> None:
        self.count, self.least_ms = 0, math.inf
        self._rounds: dict[int, float] = {}
        self._needs: Counter[int] = Counter()  # of each turnaround, in ms
        self._recent: float | None = None

    def note(self, number: int, took: float, spare: float) -> None:
        """Note a burst that was ready `took` seconds after its cause, and `spare` early."""
        self._rounds[number] = spare_ms = round(1e3 * spare, 1)
        if len(self._rounds) > KEPT:
            del self._rounds[next(iter(self._rounds))]
        self.count, self.least_ms = self.count + 1, min(self.least_ms, spare_ms)
        self._recent = spare_ms if self._recent is None else min(self._recent, spare_ms)
        self._needs[math.ceil(round(1e3 * (MARGIN * max(took, 0) + TRANSPORT), 6))] += 1

    def of_round(self, number: int) -> float | None:
        """Return a round's time to spare in ms, which is negative if its burst was late."""
        return self._rounds.get(number)

    def take_least(self) -> float | None:
        """The least since the last call, in ms."""
        least, self._recent = self._recent, None
        return least

    @property
    def turnaround_ms(self) -> int:
        kept = 0
        for needed, bursts in sorted(dict(self._needs).items()):  # a copy, for any thread
            if (kept := kept + bursts) >= KEEPS * self.count:
                return needed
        return 0
