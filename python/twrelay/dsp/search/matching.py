"""Matched filters for a preamble's offset and for its start."""

import math
from typing import NamedTuple

import numpy as np

from ..checks import Complex, Real
from ..kernels import plain as ops
from ..kernels.switch import portable
from .prepared_pair import PreparedPair

SILENCE = 1e-11  # of the input's power: what rounding leaves of a cancelled echo
FEW_TAPS = 4  # summed by the filter. More catch more of a long channel, and more noise
CLEAR = 0.3  # a share that the other preamble does not give by chance


class Match(NamedTuple):
    start: int  # of the first significant path
    strongest: int  # first of the few consecutive taps that hold the most energy
    share: float  # of the window's energy, in those taps


@portable
def few_taps(pair: PreparedPair) -> int:
    return max(1, min(FEW_TAPS, pair.span // 4))


@portable
def wrapped_step(step: float, block_len: int) -> float:
    return ((step * block_len + math.pi) % (2 * math.pi) - math.pi) / block_len


@portable
def coarse_step(x: Complex, start: int, pair: PreparedPair) -> float:
    """The offset in rad/sample of a burst at `start`, by the grid of `ml` and one parabola."""
    powers = ops.beam_powers(x, start + pair.block_len, pair.block_len, pair.beams)
    size, best = len(powers), int(np.argmax(powers))
    left, right = powers[best - 1], powers[(best + 1) % size]
    between = (right - left) / (2 * (2 * powers[best] - left - right) + 1e-30)
    angle = 2 * math.pi * (best + between) / size - math.pi
    return wrapped_step((angle - pair.partner_angle) / pair.block_len, pair.block_len)


@portable
def block_angle(template: Complex, block_len: int) -> float:
    turn = ops.inner(template[:block_len], template[block_len : 2 * block_len])
    return math.atan2(turn.imag, turn.real)


@portable
def path_powers(x: Complex, template: Complex, first: int, count: int, block_len: int) -> Real:
    """The matched filter's output power for `count` starts from `first`."""
    blocks, angle = len(template) // block_len, block_angle(template, block_len)
    folded = ops.fold(x, first, count + block_len - 1, block_len, blocks, angle)
    matched = np.empty(count, np.complex128)
    ops.correlate(matched, folded, template[:block_len], 0, 0, len(folded))
    return ops.power(matched)


@portable
def best_match(x: Complex, template: Complex, centre: int, reach: int, pair: PreparedPair) -> Match:
    """Slide a matched filter over centre +- reach.

    Normalising by the energy under it keeps a strong neighbour's flank from winning.
    """
    length, few, near = len(template), few_taps(pair), pair.span // 3
    first, count = centre - reach - near, 2 * reach + near + few
    paths = path_powers(x, template, first, count, pair.block_len)
    under = ops.moving_sum(ops.power(x[first : first + count + length - 1]), length + few - 1)
    gathered = ops.moving_sum(paths, few)

    best, best_share = near, 0.0
    for k in range(near, len(gathered)):
        share = gathered[k] / (length * (max(under[k], 0.0) + SILENCE * length))
        if share > best_share * (1 + 1e-9):  # rounding must not decide between equals
            best, best_share = k, share
    peak = best + int(np.argmax(paths[best : best + few]))
    start = peak - near
    while start < peak and paths[start] <= pair.edge_ratio * paths[peak]:
        start += 1
    return Match(first + start, first + max(best, start), best_share)


@portable
def nearest_match(
    x: Complex, template: Complex, centre: int, reach: int, pair: PreparedPair
) -> Match:
    """`best_match`, but sooner where there is a clear one near the centre, as is usual."""
    match = Match(centre, centre, 0.0)
    for within in (min(reach, 2 * pair.block_len), reach):
        match = best_match(x, template, centre, within, pair)
        # The flanks of a match grow toward it, so a flank wins only in the outermost block.
        if match.share > CLEAR and abs(match.strongest - centre) < within - pair.block_len:
            break
    return match
