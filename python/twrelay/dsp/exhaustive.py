"""The search for preambles too short for a trigger or a matched filter to tell from the echo."""

from __future__ import annotations

import numpy as np

from . import primitives as ops
from . import regression
from .accel import portable
from .checks import Complex
from .joint import coarse_step, refine
from .ladder import TIGHT, first_path
from .locate import MIN_EVIDENCE, SILENCE, evidence
from .plan import Plan
from .regression import Model


@portable
def search_by_trial(samples: Complex, guess: int, lo: int, hi: int, plan: Plan) -> int:
    """Fit both preambles at every start near `guess`. Returns the burst's start, or -1.

    Only samples[lo:hi] were received.
    """
    length, taps = len(plan.partner), plan.span
    base = guess - length
    x, scale = ops.normalised(samples[base : guess + 2 * length + taps])
    lo, hi = max(lo - base, 0), min(hi - base, len(x))
    if scale == 0 or hi - lo < length:
        return -1
    own_taps = taps if len(plan.own) else 0
    extras = regression.count_extras(hi - lo, own_taps + taps, False)
    start, window, least = length, length, np.inf
    for first in range(max(0, lo - taps + 1), min(2 * length, hi - length) + 1):
        model = Model(first, own_taps, first, taps, extras, lo, hi)
        fit = refine(
            x,
            coarse_step(x, first + plan.block_len, plan),
            model,
            int(TIGHT),
            np.zeros(0),
            0.0,
            plan,
        )
        left = ops.energy(fit.residual[lo:hi])
        if left < least:
            least, window = left, first
            start = first_path(
                fit.weights[own_taps : own_taps + taps], first, first, fit.noise, plan
            )
    if abs(start - length) > length // 2:
        return -1  # the next guess is nearer to it

    # No partner taps; a literal 0 would make this a new type of Model to Numba.
    model = Model(window, own_taps, window, taps - taps, extras, lo, hi)
    echo_only = regression.solve(x, regression.design(plan.own, plan.partner, model, np.zeros(0)))[
        2
    ]
    floor = 100 * SILENCE * len(x)
    share = 1 - (least + floor) / (ops.energy(echo_only[lo:hi]) + floor)
    found = evidence(share, taps + 1, hi - lo - own_taps - extras, 1.0) > MIN_EVIDENCE + 5
    return base + start if found else -1
