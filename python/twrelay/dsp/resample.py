"""A change of sample rate by any ratio, on a stream."""

import math
from fractions import Fraction

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from . import checks
from .checks import Complex

MIN_RATIO, MAX_RATIO = 0.5, 1000.0
# Samples at the lower rate, either side. A preamble fills the band, so the filter has to be steep.
REACH = 12
PHASES = 2048  # to a sample at the lower rate; rounding to them leaves errors below -65 dB
_WORK = 1 << 16  # products formed at a time, which keeps them in the cache


class Resampler:
    """A windowed sinc with no delay: output sample n lies at input position n * ratio.

    >>> resampler = Resampler(2.4e6, 1e6)
    >>> out = np.r_[resampler.process(np.ones(240)), resampler.flush()]
    >>> len(out), round(float(abs(out[50])), 3)
    (100, 1.0)
    """

    def __init__(self, from_rate: float, to_rate: float) -> None:
        ratio = checks.positive("from_rate", from_rate) / checks.positive("to_rate", to_rate)
        if not MIN_RATIO <= ratio <= MAX_RATIO:
            raise ValueError(
                f"the samples' rate must be {MIN_RATIO:g} to {MAX_RATIO:g} times the preamble's, "
                f"but they are {from_rate:.10g} and {to_rate:.10g}"
            )
        # Whole numbers keep every position exact, however long the stream.
        self._step, self._unit = Fraction(ratio).limit_denominator(1 << 20).as_integer_ratio()
        self.ratio, width = self._step / self._unit, max(ratio, 1.0)
        self._reach, self._phases = math.ceil(REACH * width), math.ceil(PHASES / width)
        lags = np.arange(1 - self._reach, self._reach + 1)
        time = (lags - np.arange(self._phases + 1)[:, None] / self._phases) / width
        window = np.cos(np.pi / 2 * np.clip(time / REACH, -1, 1)) ** 2
        self._taps = (np.sinc(time) * window / width).astype(np.float32)
        self._held: Complex = np.zeros(self._reach - 1, np.complex64)
        self._position = 0  # of the next output's window in the held samples, in 1 / unit

    def process(self, samples: Complex) -> Complex:
        held = np.concatenate([self._held, samples], dtype=np.complex64)
        windows = max(0, len(held) - 2 * self._reach + 1)
        count = max(0, -((self._position - windows * self._unit) // self._step))
        out, rows = np.empty(count, np.complex64), max(1, _WORK // (2 * self._reach))
        for first in range(0, count, rows):
            places = self._position + self._step * np.arange(first, min(first + rows, count))
            starts, parts = np.divmod(places, self._unit)
            taps = self._taps[(parts * self._phases + self._unit // 2) // self._unit]
            pairs = sliding_window_view(held, 2 * self._reach)[starts].view(np.float32)
            with np.errstate(all="ignore"):
                sums = taps[:, None] @ pairs.reshape(len(starts), -1, 2)
            out[first : first + rows] = sums.view(np.complex64).ravel()
        self._position += count * self._step - windows * self._unit
        self._held = held[windows:].copy()
        return out

    def flush(self) -> Complex:
        """The last samples. The next `process` starts again at sample 0."""
        out = self.process(np.zeros(self._reach, np.complex64))
        self._held, self._position = np.zeros(self._reach - 1, np.complex64), 0
        return out
