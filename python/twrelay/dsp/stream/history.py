"""The recent part of a stream, addressed by stream index."""

import numpy as np

from ..checks import Complex


class History:
    """Keeps the samples that are still needed. `end` is the index after the last that has come.

    >>> history = History()
    >>> for first in range(0, 12, 4):
    ...     history.extend(np.arange(first, first + 4), keep_from=first - 2)
    >>> history.between(7, 99).real.tolist(), len(history.between(5, 9))
    ([7.0, 8.0, 9.0, 10.0, 11.0], 0)
    """

    def __init__(self) -> None:
        self._samples: Complex = np.zeros(0, np.complex64)
        self._base = self._kept_from = self.end = 0
        self.ended = False

    def extend(self, samples: Complex, keep_from: int) -> None:
        """Append samples and forget those before `keep_from`. Earlier views become invalid."""
        self._kept_from = min(max(keep_from, self._kept_from), self.end)
        full = self.end + len(samples) - self._base > len(self._samples)
        # Moving a little to the front costs less than the first touch of new memory.
        if full or 2 * (self.end - self._kept_from) < len(samples):
            kept = self.between(self._kept_from, self.end)
            if 2 * len(kept) + len(samples) > len(self._samples):
                self._samples = np.empty(3 * len(kept) + 2 * len(samples), np.complex64)
            self._samples[: len(kept)], self._base = kept, self._kept_from
        self._samples[self.end - self._base :][: len(samples)] = samples
        self.end += len(samples)

    def between(self, first: int, last: int) -> Complex:
        """Return a view of as many of these samples as have come, or none if `first` is gone."""
        if first < self._kept_from:
            return self._samples[:0]
        return self._samples[first - self._base : max(first, min(last, self.end)) - self._base]
