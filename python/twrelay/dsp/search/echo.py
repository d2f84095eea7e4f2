"""Finding and cancelling the own echo, which is easy to match since it has no offset."""

import math

import numpy as np

from ..checks import Complex
from ..kernels import plain as ops
from ..kernels.least_squares import without
from ..kernels.switch import portable
from .matching import Match, best_match, nearest_match, wrapped_step
from .prepared_pair import PreparedPair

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
def is_audible(echo: Match, pair: PreparedPair) -> bool:
    return echo.share * len(pair.own) > AUDIBLE


@portable
def find_echo(x: Complex, centre: int, pair: PreparedPair) -> Match:
    """The best match near `centre`, followed further if it may be the flank of a better one."""
    echo = nearest_match(x, pair.own, centre, pair.reach, pair)
    if is_audible(echo, pair) and abs(echo.strongest - centre) > pair.reach - pair.block_len:
        echo = best_match(x, pair.own, echo.strongest, len(pair.own) // 2, pair)
    return echo


@portable
def without_echo(x: Complex, start: int, lo: int, hi: int, pair: PreparedPair) -> Complex:
    span, end, first = pair.span, start + len(pair.own), start - pair.lead
    if pair.flat and lo <= first and first + len(pair.own) + span <= hi:
        # The taps are nearly orthogonal, so the matched filter cancels over 20 dB by itself.
        rest, matched = x.copy(), np.empty(span, np.complex128)
        ops.correlate(matched, x, pair.own, first, lo, hi)
        ops.synthesise(rest, -1 / len(pair.own), pair.own, first, matched, lo, hi)
    else:
        rest = without(x, pair.own, first, span, False, lo, hi)
    if ops.energy(rest[start:end]) > DOMINANT * ops.energy(x[start:end]):
        return rest
    return without(x, pair.own, first - pair.lead, span + span // 2, span >= 8, lo, hi)


@portable
def echo_distance(step: float, pair: PreparedPair) -> float:
    """From the partner's spectral lines to the echo's nearest, in widths of a line."""
    apart = step + (pair.partner_angle - pair.own_angle) / pair.block_len
    widths = abs(wrapped_step(apart, pair.block_len)) * len(pair.partner) / (2 * math.pi)
    return widths if len(pair.own) else 1e3


@portable
def is_near_notch(step: float, pair: PreparedPair) -> bool:
    return pair.separable and pair.flat and echo_distance(step, pair) < NEAR_NOTCH


@portable
def without_echo_paths(x: Complex, start: int, lo: int, hi: int, pair: PreparedPair) -> Complex:
    """x less the echo's strongest paths."""
    rest, matched = x.copy(), np.empty(pair.span, np.complex128)
    ops.correlate(matched, x, pair.own, start - pair.lead, lo, hi)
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
    ops.synthesise(rest, -1 / len(pair.own), pair.own, start - pair.lead, matched, lo, hi)
    return rest
