"""Whether bursts are flagged because they lie elsewhere than their sync tags say."""

from collections import deque
from collections.abc import Callable

from ..burst import Burst
from ..checks import Complex
from ..receiver import Receiver
from .advice import RECENT

SUSPECT = 2  # flagged bursts among the recent ones, so that the search is done before any advice
AGREEING, JITTER = 3, 4  # good bursts found by search, and the samples by which a start may vary


class TagTiming:
    """Searches the stream for bursts, for as long as those at the tags are flagged."""

    def __init__(self) -> None:
        self._origin = 0  # the index in the stream of the searcher's first sample
        self._searcher: Receiver | None = None
        self._flagged: deque[bool] = deque(maxlen=RECENT)
        self._starts: list[int] = []
        self._lags: deque[int] = deque(maxlen=AGREEING)

    def take(
        self, samples: Complex, first: int, timed: list[Burst], searcher: Callable[[], Receiver]
    ) -> None:
        """Take the samples from index `first` on, and the bursts that their tags completed."""
        self._flagged.extend(not burst.trusted for burst in timed)
        if sum(self._flagged) < SUSPECT:
            self._searcher = None
            self._lags.clear()
            return
        if self._searcher is None:
            self._searcher, self._origin = searcher(), first
        self._starts = self._starts[-RECENT:] + [burst.sample for burst in timed]
        good = [burst for burst in self._searcher.feed(samples) if burst.trusted]
        for burst in good[-AGREEING:]:
            lags = (self._origin + burst.sample - at for at in self._starts)
            self._lags.append(min(lags, key=abs))

    @property
    def lag(self) -> int:
        """The samples by which good bursts steadily follow their tags, or else 0."""
        lags = sorted(self._lags)
        steady = len(lags) == AGREEING and lags[-1] - lags[0] <= JITTER
        # A faint first path makes a burst seem late, and a sinc's skirt a little early.
        return lags[1] if steady and not -1 <= lags[1] <= JITTER else 0
