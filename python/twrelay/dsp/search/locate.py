"""From a guess to a candidate: where both preambles start, and roughly what the offset is."""

from __future__ import annotations

from typing import NamedTuple

from ..checks import Complex
from ..kernels import plain as ops
from ..kernels.switch import portable
from ..least_squares import without
from ..plan import Plan
from .detection import is_present
from .echo import find_echo, is_audible, without_echo
from .matching import Match, best_match, coarse_step, nearest_match

SURE = 0.4  # an echo with this share is kept, unless a second look finds a better one


class Candidate(NamedTuple):
    found: bool
    start: int
    own_start: int
    step: float  # coarse offset, rad/sample


@portable
def at_known_start(x: Complex, start: int, lo: int, hi: int, plan: Plan) -> Candidate:
    cleaned = without_echo(x, start, lo, hi, plan) if plan.separable else x
    return Candidate(True, start, start, coarse_step(cleaned, start, plan))


@portable
def locate(x: Complex, guess: int, lo: int, hi: int, plan: Plan) -> Candidate:
    """Look for the partner near `guess`. Only x[lo:hi] was received; the rest is zero."""
    block_len, length, span = plan.block_len, len(plan.partner), plan.span
    level = x.copy()
    ops.subtract_constant(level[lo:hi], ops.total(x[lo:hi]) / (hi - lo))

    cleaned, echo = level, Match(guess, guess, 0.0)
    if plan.separable:
        echo = find_echo(level, guess, plan)
        if is_audible(echo, plan):
            cleaned = without_echo(level, echo.start, lo, hi, plan)

    step = coarse_step(cleaned, guess, plan)
    if len(plan.own) and not plan.separable:
        step = 0.0  # the echo is still there, and hides small offsets
    partner = ops.turned(plan.partner, step, 0.0)
    # A match in the extra block is the flank of a burst that has its own trigger.
    match = nearest_match(cleaned, partner, guess, plan.reach + block_len, plan)
    start, slack = match.start, block_len // 2
    if abs(match.strongest - guess) > plan.reach or not lo - slack <= start <= hi + slack - length:
        return Candidate(False, guess, guess, 0.0)

    own_start = echo.start if plan.separable else start
    if plan.separable and not (is_audible(echo, plan) and abs(own_start - start) <= span // 4):
        # A strong partner can hide a weak echo, so look again with the partner gone.
        alone = without(level, partner, start - span // 8, (3 * span + 3) // 4, False, lo, hi)
        again = best_match(alone, plan.own, start, length // 2, plan)
        if again.share > echo.share or echo.share < SURE:
            own_start = again.start if is_audible(again, plan) else start
            cleaned = without_echo(level, own_start, lo, hi, plan)

    found = is_present(cleaned, partner, match, lo, hi, plan)
    if found and (abs(start - guess) > slack or not plan.separable):
        step = coarse_step(cleaned, start, plan)  # the first was off centre
    return Candidate(found, start, own_start, step)
