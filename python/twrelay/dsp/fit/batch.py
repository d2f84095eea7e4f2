"""The joint fit of rows that each begin at a burst's first sample, for `estimate`."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..checks import Complex, Real
from ..preamble import Preamble
from ..search.prepared_pair import PreparedPair, check_max_offset, prepare_pair
from .alias import nearest_alias
from .candidates import fit_all
from .joint import WIDEST, taps_of
from .learning import RadioLevels


class RowFits(NamedTuple):
    """A row with no fit has NaN, and channels of zero."""

    step: Real  # the offset from the echo's, rad/sample
    std: Real
    snr: Real
    channels: Complex  # the echo's and the partner's, each with a row of taps for each burst
    first_tap: int
    pair: PreparedPair

    def nearest_alias(self, steps: Real) -> Real:
        return nearest_alias(steps, self.step, self.pair)


def fit_rows(
    parts: Sequence[Complex],
    own: Preamble | None,
    partner: Preamble,
    echo_offset: float,
    max_offset: float | None,
) -> RowFits:
    """The rows come in parts, to bound the memory. The offsets are in cycles/sample."""
    pair = prepare_pair(own, partner, echo_offset, check_max_offset(max_offset, partner, 1.0))
    if pair.max_step <= np.pi / partner.block_len:  # there are no flags to set here
        pair = pair._replace(tells_aliases=False)
    (lead, taps), count = taps_of(WIDEST, pair), sum(map(len, parts))
    step, std, snr = np.full((3, count), np.nan)
    channels, levels, done = np.zeros((2, count, taps), complex), RadioLevels(), 0
    width, longest = pair.before + pair.after, max(len(pair.partner), len(pair.own))
    for part in parts:
        bursts = part[:, : longest + pair.margin]
        # The fit takes float32, like a radio's samples; scaling keeps any level in range.
        peak = np.where(np.isfinite(bursts), np.abs(bursts), 0).max(axis=1, keepdims=True)
        scales = 2.0 ** np.frexp(peak.astype(float))[1]
        padded = np.zeros((len(bursts), width), np.complex64)
        with np.errstate(invalid="ignore"):
            padded[:, pair.before : pair.before + bursts.shape[1]] = bursts / scales
        starts = pair.before + width * np.arange(len(bursts), dtype=np.int64)
        ends = starts + bursts.shape[1]
        for m, fitted, likelihoods, _ in fit_all(padded.ravel(), starts, True, starts, ends, pair):
            row, first = done + m.start // width, lead + m.partner_first_tap
            step[row], snr[row] = m.step, m.snr
            std[row] = levels.hear(m.evidence, likelihoods).partner
            channels[:, row, first : first + m.taps] = scales[row - done] * fitted[:, : m.taps]
        done += len(part)
    return RowFits(step, std, snr, channels, -lead, pair)
