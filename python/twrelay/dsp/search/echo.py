"""Finding and cancelling the own echo, which is easy to match since it has no offset."""

from __future__ import annotations

import math

import numpy as np

from ..checks import Complex
from ..kernels import plain as ops
from ..kernels.switch import portable
from ..least_squares import without
from ..plan import Plan
from .matching import Match, best_match, nearest_match, wrapped_step

# An echo with less energy than this many samples of the rest may be chance. Cancelling such a one
# takes a part of the partner, and gains nothing.
AUDIBLE = 16
# An echo that leaves less than this share of the energy is cancelled with more taps. That removes
# its ringing, and more of the partner too.
DOMINANT = 0.05
# Within this many line widths of the notch, the partner matches all of the echo's taps a little.
# Only taps with this many times the typical power are cancelled then, so that the partner stays.
NEAR_NOTCH, STANDS_OUT = 0.8, 2.5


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


@portable
def echo_distance(step: float, plan: Plan) -> float:
    """From the partner's spectral lines to the echo's nearest, in widths of a line."""
    apart = step + (plan.partner_angle - plan.own_angle) / plan.block_len
    widths = abs(wrapped_step(apart, plan.block_len)) * len(plan.partner) / (2 * math.pi)
    return widths if len(plan.own) else 1e3


@portable
def is_near_notch(step: float, plan: Plan) -> bool:
    return plan.separable and plan.flat and echo_distance(step, plan) < NEAR_NOTCH


@portable
def without_echo_paths(x: Complex, start: int, lo: int, hi: int, plan: Plan) -> Complex:
    """x less the echo's strongest paths."""
    rest, matched = x.copy(), np.empty(plan.span, np.complex128)
    ops.correlate(matched, x, plan.own, start - plan.lead, lo, hi)
    paths = ops.power(matched)
    typical = paths.sum() / len(paths)
    for _ in range(2):
        weak, count = 0.0, 1e-9
        for path in paths:
            if path <= STANDS_OUT * typical:
                weak, count = weak + path, count + 1
        typical = weak / count
    for k in range(len(paths)):
        matched[k] *= paths[k] > STANDS_OUT * typical
    ops.synthesise(rest, -1 / len(plan.own), plan.own, start - plan.lead, matched, lo, hi)
    return rest
