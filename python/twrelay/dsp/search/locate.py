"""From a guess to a candidate: where both preambles start, and roughly what the offset is."""

import math
from typing import NamedTuple

from ..checks import Complex
from ..kernels import plain as ops
from ..kernels.least_squares import without
from ..kernels.switch import portable
from .detection import MIN_EVIDENCE, is_present
from .echo import find_echo, is_audible, is_near_notch, without_echo, without_echo_paths
from .matching import CLEAR, Match, best_match, coarse_step, nearest_match, wrapped_step
from .prepared_pair import PreparedPair

SURE = 0.4  # an echo with this share is kept, unless a second look finds a better one
FAINT = 0.8 * MIN_EVIDENCE  # samples' worth; from less, only noise spreads over enough taps to pass
PAST_RANGE = 1.5  # times better, that a match past the range must be to count


class Candidate(NamedTuple):
    found: bool
    start: int
    own_start: int
    step: float  # coarse offset, rad/sample


@portable
def match_partner(
    x: Complex, step: float, centre: int, reach: int, pair: PreparedPair
) -> tuple[Match, float]:
    """The best match and its offset. Each alias is tried, unless all match alike, as a chirp's."""
    spacing = 2 * math.pi / pair.block_len
    tries = 0 if pair.alias_shift or not pair.tells_aliases else int(pair.max_step / spacing + 1.5)
    best, best_step, best_score = Match(centre, centre, 0.0), step, -1.0
    for k in range(-tries, tries + 1):
        tried = step + k * spacing
        match = nearest_match(x, ops.turned(pair.partner, tried, 0.0), centre, reach, pair)
        score = match.share / (PAST_RANGE if abs(tried) > pair.max_step else 1.0)
        if score > best_score:
            best, best_step, best_score = match, tried, score
    return best, best_step


@portable
def at_known_start(x: Complex, start: int, lo: int, hi: int, pair: PreparedPair) -> Candidate:
    """The partner's start is still matched where aliases are told apart, since they move it."""
    cleaned = without_echo(x, start, lo, hi, pair) if pair.separable else x
    step = coarse_step(cleaned, start, pair)
    if not pair.tells_aliases:
        return Candidate(True, start, start, step)
    if is_near_notch(step, pair):
        cleaned = without_echo_paths(x, start, lo, hi, pair)
    match, step = match_partner(cleaned, step, start + pair.span // 4, 3 * pair.span // 4, pair)
    return Candidate(True, match.start, start, step)


@portable
def locate(x: Complex, guess: int, lo: int, hi: int, pair: PreparedPair) -> Candidate:
    """Look for the partner near `guess`. Only x[lo:hi] was received; the rest is zero."""
    x = ops.borrowed(x)
    block_len, length, span = pair.block_len, len(pair.partner), pair.span
    level = x.copy()
    ops.subtract_constant(level[lo:hi], ops.total(x[lo:hi]) / (hi - lo))

    cleaned, echo = level, Match(guess, guess, 0.0)
    if pair.separable:
        echo = find_echo(level, guess, pair)
        if is_audible(echo, pair):
            cleaned = without_echo(level, echo.start, lo, hi, pair)

    step = coarse_step(cleaned, guess, pair)
    if len(pair.own) and not pair.separable:
        step = 0.0  # the echo is still there, and hides small offsets
    near_notch = is_audible(echo, pair) and is_near_notch(step, pair)
    if near_notch:
        cleaned = without_echo_paths(level, echo.start, lo, hi, pair)
    # A match in the extra block is the flank of a burst that has its own trigger.
    match, step = match_partner(cleaned, step, guess, pair.reach + block_len, pair)
    partner = ops.turned(pair.partner, step, 0.0)
    start, slack = match.start, block_len // 2
    if abs(match.strongest - guess) > pair.reach or not lo - slack <= start <= hi + slack - length:
        return Candidate(False, guess, guess, 0.0)

    if match.share * length < FAINT:
        return Candidate(False, guess, guess, 0.0)

    own_start = echo.start if pair.separable else start
    if pair.separable and not (is_audible(echo, pair) and abs(own_start - start) <= span // 4):
        # A strong partner can hide a weak echo, so look again with the partner gone.
        alone = without(level, partner, start - span // 8, (3 * span + 3) // 4, False, lo, hi)
        room = min(start - span // 3, len(x) - start - len(pair.own) - span)
        # In noise, each further place to look is a further chance of a false alarm.
        reach = min(length + span // 2, room) if match.share > CLEAR else length // 2
        again = best_match(alone, pair.own, start, reach, pair)
        if again.share > echo.share or echo.share < SURE:
            own_start = again.start if is_audible(again, pair) else start
            if near_notch:
                cleaned = without_echo_paths(level, own_start, lo, hi, pair)
            else:
                cleaned = without_echo(level, own_start, lo, hi, pair)

    found = is_present(cleaned, partner, match, lo, hi, pair)
    if found and (abs(start - guess) > slack or not pair.separable):
        # The first was off centre. Its alias stays, since the start goes with that.
        step += wrapped_step(coarse_step(cleaned, start, pair) - step, block_len)
    return Candidate(found, start, own_start, step)
