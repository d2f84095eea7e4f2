"""Whether the partner's signal is as long as its preamble.

Any signal that repeats every L samples fits the steady blocks. So the fitted block is matched to
each half block, or cell, in and around the burst. Every run of cells is then tried as the signal's
true extent. docs/reference/theory.md has the formula.
"""

import cmath

import numpy as np

from ..checks import Complex, Real
from ..kernels import plain as ops
from ..kernels.least_squares import Fit
from ..kernels.switch import portable
from ..search.echo import echo_distance
from ..search.matching import block_angle
from ..search.prepared_pair import PreparedPair

REACH = 4  # blocks by which either end is moved
# The log-odds against a length that is wrong by 1, 1.5, 2, and more blocks, before the samples are
# seen. A small error is the easiest for noise to feign.
ODDS = (6.0, 4.0, 2.0, 0.0)
ABSENT = 8.0  # log-likelihood ratio at which a cell is empty, and what lies beyond is another burst
BEATING = 2.5  # line widths; an echo and a partner that are closer can cancel over several blocks


@portable
def match_cells(x: Complex, fit: Fit, start: int, pair: PreparedPair) -> tuple[Real, Real]:
    """Return each half block's product with the fitted signal, and that signal's energy there.

    They begin REACH blocks before the start. Both are divided by the block's own noise level, so
    a payload misleads nothing. A block that was not received has zeros.
    """
    x, fit = ops.borrowed((x, fit))
    size, blocks, model = pair.block_len, len(pair.partner) // pair.block_len, fit.model
    lo, hi = max(model.lo, start), min(model.hi, start + len(pair.partner))
    middle = ((lo + hi) // 2 - start) // size  # the block that stands for all
    steady = fit.partner[start + middle * size : start + (middle + 1) * size]
    energy, angle = ops.energy(steady), block_angle(fit.columns.partner, size)
    # Each fitted sample's noise is in the fitted block too, and so matches it.
    own_match = fit.noise * min(model.partner_taps, size) / max(hi - lo, size)
    products, energies = np.zeros(2 * blocks + 4 * REACH), np.zeros(2 * blocks + 4 * REACH)
    for k in range(blocks + 2 * REACH):
        first = start + (k - REACH) * size
        heard = x[max(0, first) : max(0, first + size)]
        if not (len(heard) == len(steady) == size and heard[0] != 0 and energy > 0):
            continue
        back, along = cmath.rect(1.0, (middle + REACH - k) * angle), 0.0
        for half in range(2):
            a, b = half * (size // 2), size if half else size // 2
            product = (ops.inner(steady[a:b], heard[a:b]) * back).real
            along += product
            products[2 * k + half] = product - own_match * (b - a) * (lo <= first < hi)
            energies[2 * k + half] = ops.energy(steady[a:b])
        noise = max(ops.variance(heard) - along**2 / (energy * size), fit.noise)
        for cell in range(2 * k, 2 * k + 2):
            products[cell], energies[cell] = products[cell] / noise, energies[cell] / noise
    return products, energies


@portable
def other_extent(x: Complex, fit: Fit, start: int, pair: PreparedPair) -> float:
    """Return the log-odds of the partner's likeliest other extent. x has no echo or DC."""
    products, energies = match_cells(x, fit, start, pair)
    sums, weights = np.zeros(len(products) + 1), np.zeros(len(products) + 1)
    for k in range(len(products)):
        sums[k + 1], weights[k + 1] = sums[k] + products[k], weights[k] + energies[k]
    reach = 2 * REACH
    first, last = reach, len(products) - reach
    begin, end = first, last
    while first > 0 and 0 < energies[first - 1] < 2 * products[first - 1] + ABSENT:
        first -= 1
    while last < len(products) and 0 < energies[last] < 2 * products[last] + ABSENT:
        last += 1
    # Only a chirp's ends are sharp. A Wi-Fi receiver's gain takes a block to settle.
    fewest, ours, other = 1 if pair.alias_shift else 2, 0.0, -np.inf
    for a in range(first, begin + reach + 1):
        for b in range(max(a + 4, end - reach), last + 1):
            # The log-likelihood of a signal in these cells, at its own best amplitude.
            fits = max(sums[b] - sums[a], 0.0) ** 2 / (weights[b] - weights[a] + 1e-30)
            wrong = abs(b - a - (end - begin))
            if wrong == 0 and abs(a - begin) <= 1:  # a long channel delays both ends
                ours = max(ours, fits)
            elif wrong >= 2 * fewest:
                other = max(other, fits - ODDS[min(wrong - 2, len(ODDS) - 1)])
    return other - ours


@portable
def one_short_signal(echo: Complex, fit: Fit, start: int, pair: PreparedPair) -> float:
    """Return the log-odds that the echo and the partner are really one shorter periodic signal."""
    size, length, lo, hi = pair.block_len, len(pair.partner), fit.model.lo, fit.model.hi
    if start < lo or start + length > hi:
        return -np.inf
    both = ops.add_scaled(fit.partner, 1.0, echo)[lo:hi]
    heard = ops.add_scaled(both, 1.0, fit.residual[lo:hi])  # without DC
    step = cmath.phase(ops.inner(both[:-size], both[size:])) / size
    # With its turn undone, the signal repeats. Each sum is of all samples whole blocks before.
    sums = np.zeros(size + length, np.complex128)
    sums[size:] = ops.turned(heard[start - lo :][:length], -step, 0.0)
    for n in range(size, len(sums)):
        sums[n] += sums[n - size]
    most, half = 0.0, max(size // 2, 1)
    for a in range(0, REACH * size + 1, half):
        latest = min(length, length + a - 5 * half)  # at least 2.5 blocks shorter
        for b in range(latest, max(a + size, length - REACH * size), -half):
            explained = 0.0
            for n in range(size):
                count = (b - a + n) // size
                total = sums[b + n] - sums[b + n - count * size]
                explained += (total.real**2 + total.imag**2) / count
            most = max(most, explained)
    gain = most - ops.energy(heard) + ops.energy(fit.residual[lo:hi])
    return gain / fit.noise + pair.span  # each of the echo's taps also fits some noise


@portable
def other_length(x: Complex, echo: Complex, fit: Fit, start: int, pair: PreparedPair) -> float:
    """Return the log-odds that the signal is not as long as the preamble. `echo` is as fitted."""
    x, echo, fit = ops.borrowed((x, echo, fit))
    model, alone = fit.model, np.zeros(len(x), np.complex128)
    dc = fit.weights[model.own_taps + model.partner_taps] if len(model.terms) else 0j
    for n in range(len(x)):
        if model.lo <= n < model.hi:
            alone[n] = fit.partner[n] + fit.residual[n]
        elif x[n] != 0:  # else it was not received
            alone[n] = x[n] - echo[n] - dc
    odds = other_extent(alone, fit, start, pair)
    if pair.separable and echo_distance(fit.step, pair) < BEATING:
        return max(odds, one_short_signal(echo, fit, start, pair))
    return odds
