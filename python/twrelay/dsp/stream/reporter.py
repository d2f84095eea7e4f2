"""From a fit to the `Burst` that users get: the method's offset, its error bar and its flags."""

import math
from typing import NamedTuple

import numpy as np

from ..block_estimators import paper_estimate
from ..burst import Burst
from ..checks import Complex, Real
from ..fit import verdict
from ..fit.alias import nearest_alias
from ..fit.candidates import Fitted
from ..fit.learning import RadioLevels
from ..own_estimator import OwnEstimator
from ..preamble import Preamble, wrap
from ..search.prepared_pair import PreparedPair

_NO_TAPS = np.zeros(0, complex)


class Found(NamedTuple):
    """A fitted burst, in Python's own numbers, since messages and JSON refuse NumPy's."""

    sample: int  # counted from the first one received
    step: float  # the chosen method's offset from the echo's, rad/sample
    fit: Fitted


class Report(NamedTuple):
    burst: Burst
    fit: Fitted
    std: float  # of `joint`, rad/sample


class Reporter:
    """Makes one antenna's bursts. `preambles` is (own, partner), moved by the echo's offset."""

    def __init__(
        self,
        pair: PreparedPair,
        preambles: tuple[Preamble | None, Preamble],
        samp_rate: float,
        method: str | OwnEstimator,
        cov: Complex | None,
    ) -> None:
        self._pair, self._preambles, self._method, self._cov = pair, preambles, method, cov
        self._to_hz, self._levels = samp_rate / (2 * math.pi), RadioLevels()

    def with_offsets(
        self, found: list[Fitted], samples: Complex, received: range, timed: bool
    ) -> list[Found]:
        """Add the method's offset to each fit to `samples`, of which only `received` is real."""
        pair, length = self._pair, len(self._pair.partner)
        steps = [fit.measurement.step for fit in found]
        if found and self._method != "joint":
            starts = (f.measurement.start + (0 if timed else _best_shift(f, pair)) for f in found)
            firsts = [min(first, received.stop - length) for first in starts]
            rows = np.array([samples[first : first + length + pair.block_len] for first in firsts])
            angles = self._estimate(rows)
            steps = list(map(float, nearest_alias(angles, np.array(steps), pair)))
        return [
            Found(int(fit.measurement.start) - received.start, float(step), fit)
            for fit, step in zip(found, steps, strict=True)
            if not math.isnan(step)
        ]

    def _estimate(self, rows: Complex) -> Real:
        """Return each row's offset in rad/sample, within pi / L, or NaN for unusable samples."""
        if isinstance(self._method, str):
            return paper_estimate(rows, *self._preambles, self._method, self._cov)
        length, block_len = len(self._pair.partner), self._pair.block_len
        offsets = self._method(np.where(np.isfinite(rows), rows, 0), *self._preambles)
        usable = np.isfinite(rows[:, block_len:length]).all(axis=1)
        return np.where(usable, wrap(2 * np.pi * block_len * offsets) / block_len, np.nan)

    def report(self, found: Found) -> Report:
        """Judge a burst. Each must come once and in order, since the error bars learn from it."""
        pair, joint, step = self._pair, self._method == "joint", found.step
        m, channels, likelihoods, _ = found.fit
        std = self._levels.hear(m.evidence, likelihoods)
        flags = verdict.flags_of(m, std, pair)
        cut = max(0, -found.sample)  # the stream may begin inside the first block
        burst = Burst(
            sample=found.sample + cut,
            cfo_hz=(step + pair.echo_step) * self._to_hz,
            std_hz=math.hypot(std.partner, step - m.step) * self._to_hz,
            snr_db=10 * math.log10(m.snr),
            echo_db=10 * math.log10(max(m.echo, 1e-20)),
            trusted=not flags,
            flags=flags,
            own_channel=channels[0, : m.taps] if joint and len(pair.own) else _NO_TAPS,
            partner_channel=channels[1, : m.taps] if joint else _NO_TAPS,
            own_first_tap=int(m.own_first_tap) - cut,
            partner_first_tap=int(m.partner_first_tap) - cut,
        )
        return Report(burst, found.fit, std.partner)


def _best_shift(fit: Fitted, pair: PreparedPair) -> int:
    """Where the block that the paper discards covers the most of both channels."""
    block_len = pair.block_len
    shifts, lost = np.arange(-block_len, block_len + 1)[:, None], np.zeros(2 * block_len + 1)
    firsts = fit.measurement.own_first_tap, fit.measurement.partner_first_tap
    for first, taps in zip(firsts, fit.channels, strict=True):
        delays = first + np.arange(len(taps))
        lost += ((delays < shifts) | (delays > shifts + block_len)) @ np.abs(taps) ** 2
    return int(np.argmin(lost)) - block_len
