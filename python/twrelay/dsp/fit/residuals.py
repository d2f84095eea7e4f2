"""Ways in which a fit can fail to explain its burst, each as one figure."""

import numpy as np

from ..checks import Complex
from ..kernels import plain as ops
from ..kernels.least_squares import NOISE_FLOOR, Fit
from ..kernels.switch import portable
from ..search.matching import path_powers
from ..search.prepared_pair import PreparedPair
from .error_bar import colour_factor

MIN_CELL, MIN_CELLS = 8, 4  # samples and cells; with fewer, chance would pass for unevenness
MIN_FLOOR = 32  # samples from which a noise level is measured


@portable
def unevenness_and_wander(fit: Fit, pair: PreparedPair) -> tuple[float, float]:
    lo, hi, size = fit.model.lo, fit.model.hi, max(pair.block_len, MIN_CELL)
    cells = (hi - lo) // size
    if cells < MIN_CELLS:
        return 0.0, 0.0
    worst = second = wander = 0.0
    for cell in range(cells):
        first, last = lo + cell * (hi - lo) // cells, lo + (cell + 1) * (hi - lo) // cells
        signal, residual = fit.partner[first:last], fit.residual[first:last]
        power = ops.energy(residual)
        worst, second = max(worst, power), max(second, min(worst, power))
        wander += abs(ops.inner(signal, residual)) ** 2 / (ops.energy(signal) + 1e-30)
    others = (ops.energy(fit.residual[lo:hi]) - worst - second) / (cells - 2) + 1e-12 * size
    noise = fit.noise * colour_factor(fit.partner[lo:hi], fit.residual[lo:hi], pair.block_len)
    return worst / others, wander / ((noise + 1e-12) * (cells - 1))


@portable
def missing_share(fit: Fit, start: int, pair: PreparedPair) -> float:
    third, most = len(pair.partner) // 3, 0.0
    for first in (max(start, fit.model.lo), min(start + len(pair.partner), fit.model.hi) - third):
        fitted, residual = fit.partner[first : first + third], fit.residual[first : first + third]
        most = max(most, -ops.inner(fitted, residual).real / (ops.energy(fitted) + 1e-30))
    return most


@portable
def scattered_share(fit: Fit, start: int, pair: PreparedPair) -> float:
    """Return the channel's share outside its best half block, less thrice the noise's."""
    span, half = pair.span, (pair.span + 1) // 2
    template = ops.turned(pair.partner, fit.step, 0.0)
    paths = path_powers(fit.partner, template, start - span // 4, span, pair.block_len)
    gathered, total = ops.moving_sum(paths, half), paths.sum() + 1e-30
    noise = (span - half) * fit.noise * len(template)
    share = (total - gathered[np.argmax(gathered)] - 3 * noise) / total
    if pair.flat:
        return share
    # Such a block's own sidelobes scatter the matched filter's output, but not the fitted taps.
    taps = ops.power(fit.weights[fit.model.own_taps :][: fit.model.partner_taps])
    return min(share, 1 - ops.moving_sum(taps, half).max() / (taps.sum() + 1e-30))


@portable
def periodic_share(fit: Fit, start: int, pair: PreparedPair) -> float:
    first, rows = start + pair.block_len, pair.block_beams.shape[1] * pair.block_len
    if first < fit.model.lo or first + rows > len(fit.residual):
        return 0.0
    residual = fit.residual.copy()
    residual[fit.model.hi :] = 0
    powers = ops.beam_powers(residual, first, pair.block_len, pair.block_beams)
    return powers[np.argmax(powers)] / (ops.energy(residual[first : first + rows]) + 1e-300)


@portable
def noise_floor(x: Complex, fit: Fit, pair: PreparedPair) -> float:
    """The least of the power on either side, and of what does not repeat in any part of it."""
    lo, hi, lag = fit.model.lo, fit.model.hi, pair.block_len
    size, floor = max(2 * lag, MIN_FLOOR), fit.noise
    for side in (x[max(0, lo - size) : lo], x[hi : hi + size]):
        if len(side) == size and side[0] != 0 and side[-1] != 0:  # else it was not received
            floor = min(floor, ops.variance(side))
    for first in range(lo, hi - size - lag + 1, size // 2):
        early, late = fit.residual[first:][:size], fit.residual[first + lag :][:size]
        unrepeated = (ops.energy(early) + ops.energy(late)) / 2 - abs(ops.inner(early, late))
        floor = min(floor, unrepeated / size)
    return max(floor, NOISE_FLOOR)
