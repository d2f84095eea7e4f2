"""The first stage of the search, which sees every sample and so has to be cheap."""

import cmath

import numpy as np
from numpy.typing import NDArray

from ..checks import Complex
from ..kernels import plain as ops
from ..kernels.plain import HOP
from ..kernels.switch import portable
from .prepared_pair import PreparedPair

TRIGGER_PIECE = 1024  # hops scored at a time, which keeps the scores in the cache
# These only save time, since `locate` rejects noise and tones too. Stricter ones lose weak bursts.
WEAK_TRIGGER = 1.8  # times the trigger level; a peak under this must also raise the power
MIN_RISE = 1.5  # by this factor
STEADY = 0.8  # a score that has changed by less than this share of itself may be a tone's
MAX_TONE_SHARE = 0.55  # and is one, if a single line holds more than this share of the power


@portable
def stands_out(samples: Complex, guess: int, pair: PreparedPair) -> bool:
    """Whether a burst at `guess` is stronger than what lies on either side of it."""
    length, slack = len(pair.partner), pair.block_len // 2
    before = ops.variance(samples[guess - slack - length : guess - slack])
    after = ops.variance(samples[guess + length + slack : guess + 2 * length + slack])
    return not ops.variance(samples[guess : guess + length]) < MIN_RISE * min(before, after)


@portable
def is_worth_a_look(
    samples: Complex, at: int, now: complex, earlier: complex, pair: PreparedPair
) -> bool:
    """Cheap tests on a peak at `at`, from its mean score and that of the hops before."""
    # Noise triggers only weakly, and a burst that weak still raises the power.
    weak = abs(now) < WEAK_TRIGGER * pair.trigger_level
    if weak and not stands_out(samples, at - pair.trigger_lag, pair):
        return False
    # A steady tone triggers all the time.
    if len(pair.tone_bins) == 0 or abs(now - earlier) > STEADY * abs(now):
        return True
    rotation, blocks = pair.trigger_rotation, pair.trigger_hops * HOP // pair.block_len
    angle = cmath.phase(now - rotation / 2)
    return not ops.tone_share(samples, at, blocks, rotation, angle, pair.tone_bins) > MAX_TONE_SHARE


@portable
def trigger(samples: Complex, first: int, count: int, pair: PreparedPair) -> NDArray[np.int64]:
    """Guesses at bursts, among the `count` positions first, first + HOP, and so on.

    This test is cheap and blind to the offset and the channel, but it cannot decide alone.
    """
    samples, pair = ops.borrowed((samples, pair))
    window, rotation = pair.trigger_hops, pair.trigger_rotation
    spacing = max(1, len(pair.partner) // 2 // HOP)  # a peak must be the highest within this
    overlap = 2 * (spacing + window) - 1
    guesses, kept = np.empty(count // spacing + 1, np.int64), 0
    piece = max(TRIGGER_PIECE - overlap, 8 * overlap)
    for done in range(0, count, piece):
        begin = first + pair.trigger_lag + (done - spacing - window) * HOP
        hops = min(piece, count - done) + overlap
        scores = ops.hop_scores(samples, begin, hops, pair.block_len, rotation)
        for hop in ops.peaks(scores[window:], window, spacing, pair.trigger_level, rotation):
            at = begin + (hop + window) * HOP
            now = ops.total(scores[hop + window : hop + 2 * window]) / window
            earlier = ops.total(scores[hop : hop + window]) / window
            if is_worth_a_look(samples, at, now, earlier, pair):
                guesses[kept] = at - pair.trigger_lag
                kept += 1
    return guesses[:kept]
