"""The search for preambles too short for a trigger or a matched filter to tell from the echo."""

import numpy as np

from ..checks import Complex
from ..kernels import plain as ops
from ..kernels.least_squares import Model, design, fit_offset, solve, usual_terms
from ..kernels.switch import portable
from .detection import MIN_EVIDENCE, evidence
from .matching import SILENCE, coarse_step
from .prepared_pair import FIRST_PATH, PreparedPair

NEEDED = MIN_EVIDENCE + 5  # more, since here every sample of the stream is a trial


@portable
def search_by_trial(samples: Complex, guess: int, lo: int, hi: int, pair: PreparedPair) -> int:
    """Fit both preambles at every start near `guess`. Returns the burst's start, or -1.

    Only samples[lo:hi] were received.
    """
    length, taps, no_prior = len(pair.partner), pair.span, np.zeros(0)
    base = guess - length
    x, scale = ops.normalised(samples[base : guess + 2 * length + taps])
    lo, hi = max(lo - base, 0), min(hi - base, len(x))
    if scale == 0 or hi - lo < length:
        return -1
    own_taps = taps if len(pair.own) else 0
    terms = usual_terms(hi - lo, own_taps + taps, False)
    start, window, least = length, length, np.inf
    for first in range(max(0, lo - taps + 1), min(2 * length, hi - length) + 1):
        model = Model(first, own_taps, first, taps, terms, lo, hi)
        step = coarse_step(x, first, pair)
        fit = fit_offset(x, pair.own, pair.partner, model, step, no_prior, 0.0)
        left = ops.energy(fit.residual[lo:hi])
        if left < least:
            paths = ops.power(fit.weights[own_taps : own_taps + taps])
            least, window, level = left, first, FIRST_PATH * paths[np.argmax(paths)]
            for k in range(taps - 1, -1, -1):
                start = first + k if paths[k] >= level else start
    if abs(start - length) > length // 2:
        return -1  # the next guess is nearer to it

    # No partner taps; a literal 0 would make this a new type of Model to Numba.
    model = Model(window, own_taps, window, taps - taps, terms, lo, hi)
    echo_only = solve(x, design(pair.own, pair.partner, model, no_prior)).residual
    floor = 100 * SILENCE * len(x)
    share = 1 - (least + floor) / (ops.energy(echo_only[lo:hi]) + floor)
    found = evidence(share, taps + 1, hi - lo - own_taps - len(terms), 1.0) > NEEDED
    return base + start if found else -1
