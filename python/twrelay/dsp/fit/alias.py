"""Which of the offsets 1 / L apart is the true one.

A chirp moved by 1 / L in frequency is the same chirp a few samples later, so the steady blocks
cannot tell the two apart. Only the burst's ends can: they come early or late by that much.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..checks import Complex
from ..kernels import plain as ops
from ..kernels.switch import portable
from ..least_squares import NOISE_FLOOR, Fit, solve
from ..plan import Plan
from ..search.locate import Candidate
from ..search.matching import block_angle
from .joint import edge_excess, tight_fit

# Log-odds against an offset past the range, before the burst is heard. So it takes this much
# evidence to report one; far less is enough to flag the burst.
PAST_RANGE = 20.0
# With less residual power at the edges than this, only the neighbours are tried, to save time.
# Otherwise this many more than the range holds are, since the nearest need not fit any better.
CLEAN_EDGES, FAR = 1.4, 3
MAX_MOVES = 3


class Choice(NamedTuple):
    burst: Candidate
    fit: Fit
    odds: float  # log-odds of this alias over the next best
    next_step: float  # that one's offset


@portable
def log_likelihood_ratio(fit: Fit, shift: int, plan: Plan) -> float:
    """Of the partner's ends lying `shift` samples later, with its steady blocks as they are.

    Each end and the middle has its own unknown noise level, so a payload misleads neither.
    """
    model, template, length = fit.model, fit.columns.partner, len(plan.partner)
    taps = fit.weights[model.own_taps : model.own_taps + model.partner_taps]
    first, lo, hi = model.partner_first + min(shift, 0), model.lo, model.hi
    whole = block_angle(template, plan.block_len) * (length // plan.block_len)  # from end to end
    piece = template[:shift] if shift > 0 else template[shift:]
    change = np.zeros(len(fit.residual), np.complex128)
    at_start, at_end = (math.pi, whole) if shift > 0 else (-whole, math.pi)
    ops.synthesise(change, 1.0, ops.turned(piece, 0.0, at_start), first, taps, lo, hi)
    ops.synthesise(change, 1.0, ops.turned(piece, 0.0, at_end), first + length, taps, lo, hi)
    other = ops.add_scaled(fit.residual, -1.0, solve(change, fit.columns).residual)

    cuts = (lo, max(lo, first + len(taps) + abs(shift)), min(hi, first + length), hi)
    ratio, dof = 0.0, 1 - len(fit.weights) / (hi - lo)
    for k in range(3):
        a, b = cuts[k], cuts[k + 1]
        if a < b:
            floor = 10 * NOISE_FLOOR * (b - a)
            now, then = ops.energy(fit.residual[a:b]) + floor, ops.energy(other[a:b]) + floor
            ratio += dof * (b - a) * math.log(now / then)
    return ratio


@portable
def log_prior(step: float, plan: Plan) -> float:
    return -PAST_RANGE if abs(step) > plan.max_step else 0.0


@portable
def best_rival(fit: Fit, burst: Candidate, plan: Plan) -> tuple[float, float, int]:
    """The log-odds of the fitted alias over the best other, and that one's offset and start."""
    size, spacing = plan.block_len, 2 * math.pi / plan.block_len
    reach = 1 if edge_excess(fit, burst, plan) < CLEAN_EDGES else int(plan.max_step / spacing) + FAR
    odds, best_step, best_shift = np.inf, fit.step, 0
    for k in range(-reach, reach + 1):
        step, later = fit.step + k * spacing, k * plan.alias_shift % size
        # The steady blocks fix the shift only up to a block. The search is seldom that far out.
        for shift in (later, later - size):
            if later and abs(shift) <= size - size // 4 and abs(step) < math.pi:
                against = log_prior(fit.step, plan) - log_prior(step, plan)
                against -= log_likelihood_ratio(fit, shift, plan)
                if against < odds:
                    odds, best_step, best_shift = against, step, shift
    return odds, best_step, burst.start + best_shift


@portable
def choose_alias(x: Complex, burst: Candidate, lo: int, hi: int, plan: Plan) -> Choice:
    """Fit the burst, and move to another alias for as long as one is more probable."""
    found_at, moves = burst.start, 0
    while True:
        fit = tight_fit(x, burst, False, lo, hi, plan)
        odds, step, start = best_rival(fit, burst, plan)
        if odds >= 0 or moves == MAX_MOVES or abs(start - found_at) > plan.block_len:
            return Choice(Candidate(True, burst.start, burst.own_start, fit.step), fit, odds, step)
        burst, moves = Candidate(True, start, burst.own_start, step), moves + 1
