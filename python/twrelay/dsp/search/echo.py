"""Finding and cancelling the own echo, which is easy to match since it has no offset."""

from __future__ import annotations

import numpy as np

from ..checks import Complex
from ..kernels import plain as ops
from ..kernels.switch import portable
from ..least_squares import without
from ..plan import Plan
from .matching import Match, best_match, nearest_match

# An echo with less energy than this many samples of the rest may be chance. Cancelling such a one
# takes a part of the partner, and gains nothing.
AUDIBLE = 16
# An echo that leaves less than this share of the energy is cancelled with more taps. That removes
# its ringing, and more of the partner too.
DOMINANT = 0.05


@portable
def is_audible(echo: Match, plan: Plan) -> bool:
    return echo.share * len(plan.own) > AUDIBLE


@portable
def find_echo(x: Complex, centre: int, plan: Plan) -> Match:
    """The best match near `centre`, followed further if it may be the flank of a better one."""
    echo = nearest_match(x, plan.own, centre, plan.reach, plan)
    if is_audible(echo, plan) and abs(echo.strongest - centre) > plan.reach - plan.block_len:
        echo = best_match(x, plan.own, echo.strongest, len(plan.own) // 2, plan)
    return echo


@portable
def without_echo(x: Complex, start: int, lo: int, hi: int, plan: Plan) -> Complex:
    span, end, first = plan.span, start + len(plan.own), start - plan.lead
    if plan.flat and lo <= first and first + len(plan.own) + span <= hi:
        # The taps are nearly orthogonal, so the matched filter cancels over 20 dB by itself.
        rest, matched = x.copy(), np.empty(span, np.complex128)
        ops.correlate(matched, x, plan.own, first, lo, hi)
        ops.synthesise(rest, -1 / len(plan.own), plan.own, first, matched, lo, hi)
    else:
        rest = without(x, plan.own, first, span, False, lo, hi)
    if ops.energy(rest[start:end]) > DOMINANT * ops.energy(x[start:end]):
        return rest
    return without(x, plan.own, first - plan.lead, span + span // 2, span >= 8, lo, hi)
