"""Follows the echo's phase through a burst, as far as the samples show it to move.

The phase is a straight line plus a random walk of unknown size. Each cell of samples measures it,
with the partner as noise, and a Kalman smoother runs for each size of walk. The partner disturbs
the cells' amplitudes just as it does their phases, while the oscillators move only the phases. So
the amplitudes show how much of the partner each smoother would take for echo, and the one with the
least expected error is used. docs/reference/theory.md has the formulas.
"""

from __future__ import annotations

import cmath
from typing import NamedTuple

import numpy as np

from ..dsp.checks import Complex, Real
from ..dsp.kernels import plain as ops
from ..dsp.kernels.switch import portable

CELL = 32  # samples
NEIGHBOURS = 4  # cells on either side, over which the noise is averaged
# The variance that the walk adds in a cell. The last is a linewidth of 3e-4 of the sample rate.
WALKS = CELL * 2e-3 / 6.0 ** np.arange(6, -1, -1)
UNWRAPPING_WALK = CELL * 3e-4
# What a line, and a walk, must gain in squared standard errors. Chance seldom gives that.
WORTH_FOLLOWING = 9.0
# The radios stay the same, so each choice keeps this share of its excess risk, up to that much.
MEMORY, MAX_DOUBT = 0.8, 100.0
CHOICES = 2 + len(WALKS)  # still, a line, and each walk
FEWEST = 3.0  # cells' worth of payload. Less hardly moves, and gives no measure of its noise
SAME = 0.2  # a cell is the partner's copy of the own samples if that leaves under this share of it


class Motion(NamedTuple):
    echo: Complex  # as it was heard
    phases: Real  # of each cell; empty if the echo is still
    missed: float  # the energy of the echo that this is expected to miss
    copied: float  # the share of the cells in which the partner sends what this source does
    doubts: Real  # against each of the CHOICES, for the next stretch


@portable
def smoothed(values: Complex, weights: Real, walk: float) -> tuple[Complex, Real]:
    """The posterior mean and variance of a random walk, measured with variances 1 / weights."""
    means, variances = np.empty(len(values), np.complex128), np.empty(len(values))
    mean, variance = 0j, 1e3
    for k in range(len(values)):
        variance = 1 / (1 / (variance + walk) + weights[k])
        mean += variance * weights[k] * (values[k] - mean)
        means[k], variances[k] = mean, variance
    for k in range(len(values) - 2, -1, -1):
        gain = variances[k] / (variances[k] + walk)
        means[k] += gain * (means[k + 1] - means[k])
        variances[k] += gain**2 * (variances[k + 1] - variances[k] - walk)
    return means, variances


@portable
def line_through(values: Complex, weights: Real) -> tuple[Complex, Real]:
    """The weighted least-squares line, and its variance."""
    total, centre, mean, inertia, slope = weights.sum() + 1e-30, 0.0, 0j, 1e-30, 0j
    for k in range(len(values)):
        centre, mean = centre + weights[k] * k / total, mean + weights[k] * values[k] / total
    for k in range(len(values)):
        inertia += weights[k] * (k - centre) ** 2
        slope += weights[k] * (k - centre) * values[k]
    line, variances = np.empty(len(values), np.complex128), np.empty(len(values))
    for k in range(len(values)):
        line[k] = mean + slope / inertia * (k - centre)
        variances[k] = min(1 / total + (k - centre) ** 2 / inertia, 1.0)
    return line, variances


@portable
def measured_cells(
    heard: Complex, echo: Complex, copy: Complex, quiet: int
) -> tuple[Complex, Real, Real]:
    """Each cell's gain from `echo` to `heard`, its phase's precision, and the echo's energy."""
    cells = -(-len(echo) // CELL)
    gains, energies = np.ones(cells, np.complex128), np.empty(cells)
    left, rows, weights = np.empty(cells), np.empty(cells), np.ones(cells)
    for k in range(cells):
        x, y = heard[k * CELL : (k + 1) * CELL], echo[k * CELL : (k + 1) * CELL]
        product, energies[k], rows[k] = ops.inner(y, x), ops.energy(y) + 1e-200, len(y)
        total = ops.energy(x) + energies[k]
        gains[k], left[k] = product / energies[k], max(total - 2 * abs(product), 1e-9 * total)
        if len(copy) and k >= quiet:
            # Two modems of one kind begin their packets alike, and users send the same packets.
            theirs, rest = copy[k * CELL : (k + 1) * CELL], total - 2 * product.real
            along = abs(ops.inner(theirs, x) - ops.inner(theirs, y))
            weights[k] = rest + ops.energy(theirs) - 2 * along > SAME * rest
    for k in range(cells):
        lo, hi = (0, quiet) if k < quiet else (max(quiet, k - NEIGHBOURS), k + NEIGHBOURS + 1)
        noise = 1e-300  # where the echo is, since a packet's edge may lie among these cells
        for n in range(lo, min(hi, cells)):
            noise += left[n] / rows[n] * energies[n]
        weights[k] *= 2 * energies[k] * (energies[lo:hi].sum() / noise)
    return gains, weights, energies


@portable
def in_polar_form(gains: Complex, weights: Real) -> Complex:
    """Each gain's excess amplitude, plus j times its unwrapped phase. The noise stays linear."""
    rough, polar, phase = smoothed(gains, weights, UNWRAPPING_WALK)[0], gains.copy(), 0.0
    before = 1 + 0j
    for k in range(len(gains)):
        now = rough[k] / abs(rough[k]) if abs(rough[k]) > 1e-9 else before
        phase += cmath.phase(now * before.conjugate())
        polar[k], before = gains[k] * now.conjugate() - 1 + 1j * phase, now
    return polar


@portable
def best_phases(polar: Complex, weights: Real, quiet: int, doubts: Real) -> tuple[Real, Real, Real]:
    """The phases, which are none for a still echo, their variances, and the new `doubts`."""
    # A partner with a narrow spectrum disturbs a cell more than white noise would.
    rest, count, colour = polar[quiet:] - line_through(polar[quiet:], weights[quiet:])[0], 1.0, 1.0
    for k in range(len(rest)):
        colour += weights[quiet + k] * rest[k].real ** 2
        count += min(weights[quiet + k], 1.0)
    weights = weights.copy()
    weights[quiet:] /= max(colour / count, 1.0)

    line, variances = line_through(polar, weights)
    rest, risks = polar - line, MEMORY * doubts
    risks[1:] += 4  # a line has two degrees of freedom
    for k in range(len(rest)):
        risks[0] += weights[k] * polar[k].imag ** 2
        risks[1] += weights[k] * rest[k].imag ** 2
    best, least = line, risks[1] + WORTH_FOLLOWING
    for index, walk in enumerate(WALKS):
        means, spreads = smoothed(rest, weights, walk)
        misfit = taken = freedom = 0.0
        for k in range(len(rest)):
            misfit += weights[k] * (rest[k] - means[k]).imag ** 2
            taken += weights[k] * rest[k].real * means[k].real
            freedom += weights[k] * spreads[k]
        risks[2 + index] += misfit + 2 * max(taken, freedom)
        if risks[2 + index] + 2 * WORTH_FOLLOWING < least:
            best, least, variances = line + means, risks[2 + index] + 2 * WORTH_FOLLOWING, spreads
    doubts = np.minimum(risks - risks.min(), MAX_DOUBT)
    if risks[0] < least:
        return np.zeros(0), np.zeros(len(polar)), doubts
    return best.imag.copy(), variances, doubts


@portable
def with_phases(x: Complex, phases: Real) -> Complex:
    """x turned by the cells' phases, along straight lines between their middles."""
    if len(phases) < 2:
        return ops.turned(x, 0.0, phases[0]) if len(phases) else x
    out = np.empty(len(x), np.complex128)
    for k in range(len(phases) - 1):
        middle, step = k * CELL + CELL // 2, (phases[k + 1] - phases[k]) / CELL
        first, last = middle if k else 0, middle + CELL if k < len(phases) - 2 else len(x)
        phase = phases[k] + step * (first - middle + 0.5)
        for n, value in enumerate(ops.turned(x[first:last], step, phase)):
            out[first + n] = value
    return out


@portable
def follow(heard: Complex, echo: Complex, copy: Complex, quiet: int, doubts: Real) -> Motion:
    """`echo` is what a still channel would give. The first `quiet` samples hold no partner.

    `copy` is empty, or what the partner would add if it sent the same samples as this source.
    `doubts` are the last stretch's, or zeros.
    """
    quiet = min(quiet, len(echo)) // CELL
    gains, weights, energies = measured_cells(heard, echo, copy, quiet)
    if energies[quiet:].sum() ** 2 < FEWEST * (energies[quiet:] ** 2).sum():
        weights[quiet:] *= 1e-9
    polar = in_polar_form(gains, weights)
    phases, variances, doubts = best_phases(polar, weights, quiet, doubts)
    # The amplitude is not followed here, so what it does beyond noise is missed.
    amplitudes, spreads = line_through(polar[quiet:], weights[quiet:])
    missed = copied = 0.0
    for k in range(quiet, len(polar)):
        excess = max(amplitudes[k - quiet].real ** 2 - 2 * spreads[k - quiet], 0.0)
        missed += energies[k] * (variances[k] + excess)
        copied += (len(copy) > 0 and weights[k] == 0 and energies[k] > 1e-100) / (
            len(polar) - quiet
        )
    return Motion(with_phases(echo, phases), phases, missed, copied, doubts)
