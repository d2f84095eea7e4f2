"""Where a burst starts, and whether it is the partner's preamble at all."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from . import primitives as ops
from . import regression
from .accel import portable
from .checks import Complex, Real
from .joint import Fit, coarse_step
from .ladder import TIGHT, WIDE, window_of
from .plan import Plan
from .regression import Model

# Noise passes one trial with a probability below exp(-MIN_EVIDENCE).
MIN_EVIDENCE = 20.0
SILENCE = 1e-11  # of the input's power: what rounding leaves of a cancelled echo
AUDIBLE = 16  # an echo with less energy than this many samples of the rest may be chance
CLEAR = 0.3  # a share that the other preamble does not give by chance
DOMINANT = 0.05  # an echo that leaves less than this share of the energy is dominant
MAX_COLOUR = 0.42  # of a pure tone's


class Match(NamedTuple):
    start: int  # of the first significant path
    strongest: int  # first of the few consecutive taps that hold the most energy
    share: float  # of the window's energy, in those taps


class Location(NamedTuple):
    found: bool
    start: int
    own_start: int
    step: float  # coarse offset, rad/sample


@portable
def few_taps(plan: Plan) -> int:
    return max(1, min(4, plan.span // 4))


@portable
def path_powers(
    x: Complex, template: Complex, angle: float, first: int, count: int, plan: Plan
) -> Real:
    """The matched filter's output power for `count` starts from `first`."""
    block_len = plan.block_len
    folded = ops.fold(x, first, count + block_len - 1, block_len, len(template) // block_len, angle)
    matched = np.empty(count, np.complex128)
    ops.correlate(matched, folded, template[:block_len], 0, 0, len(folded))
    return ops.power(matched)


@portable
def best_match(
    x: Complex, template: Complex, angle: float, centre: int, reach: int, plan: Plan
) -> Match:
    """Slide a matched filter over centre +- reach.

    Normalising by the energy under it keeps a strong neighbour's flank from winning.
    """
    length, few, near = len(template), few_taps(plan), plan.span // 3
    first, count = centre - reach - 2 * near, 2 * (reach + 2 * near) + plan.span + few
    paths = path_powers(x, template, angle, first, count, plan)
    under = ops.moving_sum(ops.power(x[first : first + count + length - 1]), length + few - 1)
    gathered = ops.moving_sum(paths, few)

    best, best_share = 2 * near, 0.0
    for k in range(2 * near, 2 * (near + reach) + 1):
        share = gathered[k] / (length * (max(under[k], 0.0) + SILENCE * length))
        if share > best_share * (1 + 1e-9):
            best, best_share = k, share
    best += int(np.argmax(gathered[best - near : best + near + 1])) - near
    peak = best + int(np.argmax(paths[best : best + few]))

    noise = under[best] - paths[best - near : best - near + plan.span].sum() / length
    level = max(plan.edge_ratio * paths[peak], 8 * noise)
    start = peak - near
    while start < peak and paths[start] <= level:
        start += 1
    return Match(first + start, first + max(best, start), best_share)


@portable
def nearest_match(
    x: Complex, template: Complex, angle: float, centre: int, reach: int, plan: Plan
) -> Match:
    """`best_match`, but sooner where there is a clear one near the centre, as is usual."""
    match = Match(centre, centre, 0.0)
    for within in (min(reach, 2 * plan.block_len), reach):
        match = best_match(x, template, angle, centre, within, plan)
        # The flanks of a match grow toward it, so a flank wins only in the outermost block.
        if match.share > CLEAR and abs(match.strongest - centre) < within - plan.block_len:
            break
    return match


@portable
def is_compact(fit: Fit, start: int, plan: Plan) -> bool:
    """Whether half a block of taps holds nearly all of the partner's channel."""
    span, half = plan.span, (plan.span + 1) // 2
    partner = ops.turned(plan.partner, fit.step, 0.0)
    angle = plan.partner_angle + fit.step * plan.block_len
    smooth = ops.add_scaled(fit.partner[:-1], 1.0, fit.partner[1:])  # without any ringing
    paths = path_powers(smooth, partner, angle, start - span // 4, span, plan)
    total = paths.sum()
    gathered = ops.moving_sum(paths, half)
    outside = total - gathered[np.argmax(gathered)]
    return outside < 0.15 * total + 3 * (span - half) * fit.noise * len(partner)


@portable
def colour(x: Complex, block_len: int) -> float:
    """Samples per independent value: 1 for white noise, and about L for a tone."""
    lags = min((block_len - 1) // 2, 16)
    total = ops.energy(x) + 1e-300
    spread = 1.0
    for lag in range(1, lags + 1):
        product = ops.inner(x[:-lag], x[lag:])
        spread += 2 * ((product.real / total) ** 2 + (product.imag / total) ** 2)
    spread = max(1.0, spread - 2 * lags / len(x))
    return np.inf if lags >= 3 and spread > MAX_COLOUR * (2 * lags + 2) else spread


@portable
def evidence(share: float, taps: int, dof: int, spread: float) -> float:
    """-log of the Chernoff bound on noise putting this share of its energy into the taps."""
    values = dof / spread
    chance = (1 + (taps - 1) / math.sqrt(spread)) / values
    if not chance < share:
        return 0.0
    rest = max(1 - share, 1e-12)
    return values * (
        chance * math.log(chance / share) + (1 - chance) * math.log((1 - chance) / rest)
    )


@portable
def without(
    x: Complex, template: Complex, first: int, taps: int, nyquist: bool, lo: int, hi: int
) -> Complex:
    """x less the best fit of these taps, and of DC, to the rows from lo to hi that they reach."""
    top, bottom = max(lo, first), min(hi, first + taps - 1 + len(template))
    if bottom - top <= taps:
        return x
    extras = regression.count_extras(bottom - top, taps, nyquist)
    # No partner taps; a literal 0 would make this a new type of Model to Numba.
    model = Model(first, taps, first, taps - taps, extras, top, bottom)
    rest = regression.solve(x, regression.design(template, template, model, np.zeros(0)))[2]
    rest[:lo] = 0
    rest[hi:] = 0
    return rest


@portable
def without_echo(x: Complex, start: int, lo: int, hi: int, plan: Plan) -> Complex:
    """More taps cancel more of the partner too, so only a dominant echo gets them."""
    span, end = plan.span, start + len(plan.own)
    lead, taps = window_of(TIGHT, span)
    if plan.flat and lo <= start - lead and end - lead + taps <= hi:
        # The taps are nearly orthogonal, so the matched filter cancels over 20 dB by itself.
        rest, matched = x.copy(), np.empty(taps, np.complex128)
        ops.correlate(matched, x, plan.own, start - lead, lo, hi)
        ops.synthesise(rest, -1 / len(plan.own), plan.own, start - lead, matched, lo, hi)
    else:
        rest = without(x, plan.own, start - lead, taps, False, lo, hi)
    if ops.energy(rest[start:end]) > DOMINANT * ops.energy(x[start:end]):
        return rest
    lead, taps = window_of(WIDE, span)
    return without(x, plan.own, start - lead, taps, span >= 8, lo, hi)


@portable
def find_echo(x: Complex, centre: int, reach: int, plan: Plan) -> Match:
    """The best match near `centre`, followed further if it may be the flank of a better one."""
    echo = nearest_match(x, plan.own, plan.own_angle, centre, reach, plan)
    if (
        echo.share * len(plan.own) > AUDIBLE
        and abs(echo.strongest - centre) > reach - plan.block_len
    ):
        echo = best_match(x, plan.own, plan.own_angle, echo.strongest, len(plan.own) // 2, plan)
    return echo


@portable
def confirm(x: Complex, partner: Complex, match: Match, lo: int, hi: int, plan: Plan) -> bool:
    """Whether x holds the turned preamble, where it matched."""
    span, few, first = plan.span, few_taps(plan), match.strongest
    top, bottom = max(lo, first), min(hi, first + len(partner))
    total = ops.energy(x[top:bottom])
    spread = colour(x[top:bottom], plan.block_len)
    if total < 100 * SILENCE * len(partner) or spread == np.inf:
        return False
    dof = bottom - top - (span // 2 if plan.separable else 0)
    # Orthogonal taps need no least squares, and most bursts are far from the threshold.
    if plan.flat and evidence(0.9 * match.share, few, dof, spread) > 1.5 * MIN_EVIDENCE:
        return True
    for taps in (few, (span + 1) // 2, span):
        rest = without(x, partner, first - (taps - few) // 3, taps, False, lo, hi)
        share = 1 - ops.energy(rest[top:bottom]) / total
        if evidence(share, taps, dof, spread) > MIN_EVIDENCE:
            return True
    return False


@portable
def locate(x: Complex, guess: int, lo: int, hi: int, plan: Plan) -> Location:
    """Look for the partner near `guess`. Only x[lo:hi] was received; the rest is zero."""
    block_len, length, span = plan.block_len, len(plan.partner), plan.span
    nothing = Location(False, guess, guess, 0.0)
    level = x.copy()
    ops.subtract_constant(level[lo:hi], ops.total(x[lo:hi]) / (hi - lo))

    # The echo has no offset, so it can be found and removed first.
    cleaned, echo = level, Match(guess, guess, 0.0)
    if plan.separable:
        echo = find_echo(level, guess, plan.reach, plan)
        if echo.share * len(plan.own) > AUDIBLE:
            cleaned = without_echo(level, echo.start, lo, hi, plan)

    step = coarse_step(cleaned, guess + block_len, plan)
    if len(plan.own) and not plan.separable:
        step = 0.0  # the echo is still there, and hides small offsets
    partner = ops.turned(plan.partner, step, 0.0)
    angle = plan.partner_angle + step * block_len
    # A match in the extra block is the flank of a burst that has its own trigger.
    match = nearest_match(cleaned, partner, angle, guess, plan.reach + block_len, plan)
    start, slack = match.start, block_len // 2
    if (
        abs(match.strongest - guess) > plan.reach
        or start < lo - slack
        or start + length > hi + slack
    ):
        return nothing
    if match.share * length < 0.8 * MIN_EVIDENCE:
        return nothing

    own_start = echo.start if plan.separable else start
    settled = echo.share * len(plan.own) > AUDIBLE and abs(own_start - start) <= span // 4
    if (
        plan.separable
        and not settled
        and (echo.share < 0.4 or abs(own_start - start) > length // 2)
    ):
        # A strong partner can hide a weak echo, so look again with the partner gone.
        alone = without(level, partner, start - span // 8, (3 * span + 3) // 4, False, lo, hi)
        again = best_match(alone, plan.own, plan.own_angle, start, length // 2, plan)
        if again.share > echo.share or echo.share < 0.4:
            own_start = again.start if again.share * len(plan.own) > AUDIBLE else start
            if own_start != echo.start or echo.share * len(plan.own) <= AUDIBLE:
                cleaned = without_echo(level, own_start, lo, hi, plan)

    found = confirm(cleaned, partner, match, lo, hi, plan)
    if found and (abs(start - guess) > block_len // 2 or not plan.separable):
        step = coarse_step(cleaned, start + block_len, plan)  # the first was off centre
    return Location(found, start, own_start, step)
