"""Follows the echo's phase through a burst, as far as the samples show it to move.

The phase is a straight line plus a random walk of unknown size. Each cell of samples measures it,
with the partner as noise, and a Kalman smoother runs for each size of walk. The partner disturbs
the cells' amplitudes just as it does their phases, while the oscillators move only the phases. So
the amplitudes show how much of the partner each smoother would take for echo, and the one with the
least expected error is used. docs/reference/theory.md has the formulas.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from ..checks import Complex, Real
from ..kernels import plain as ops
from ..kernels.switch import portable
from .sharing import CELL, Cells, Sharing

NEIGHBOURS = 4  # cells on either side, over which the noise is averaged
# The variance that the walk adds in a cell. The last is a linewidth of 3e-4 of the sample rate.
WALKS = CELL * 2e-3 / 6.0 ** np.arange(6, -1, -1)
UNWRAPPING_WALK = CELL * 3e-4
# What a line, and a walk, must gain in squared standard errors. Chance seldom gives that.
WORTH_FOLLOWING = 9.0
# The radios stay the same, so each choice keeps this share of its excess risk, up to that much.
MEMORY, MAX_DOUBT = 0.8, 100.0
CHOICES = 2 + len(WALKS)  # still, a line, and each walk
PILOTS = 1.5  # times the risk that the amplitudes' line shows, for the phase's line
FEWEST = 3.0  # cells' worth of payload. Less hardly moves, and gives no measure of its noise


class Motion(NamedTuple):
    echo: Complex  # as it was heard
    phases: Real  # of each cell; empty if the echo is still
    missed: float  # the energy of the echo that this is expected to miss
    doubts: Real  # against each of the CHOICES, for the next stretch


@portable
def smoothed(values: Complex, weights: Real, walks: Real) -> tuple[Complex, Real]:
    """Return the posterior mean and variance of a random walk, measured with variances 1 / weights.

    Each has a column for each of the `walks`. One pass serves them all, and takes little longer.
    """
    shape = len(values) + 1, len(walks)  # row 0 is the prior
    real, imag, variances = np.zeros(shape), np.zeros(shape), np.full(shape, 1e3)
    for k in range(len(values)):
        for w in range(len(walks)):
            value, walk = values[k], walks[w]
            variance = (variances[k, w] + walk) / (1 + (variances[k, w] + walk) * weights[k])
            real[k + 1, w] = real[k, w] + variance * weights[k] * (value.real - real[k, w])
            imag[k + 1, w] = imag[k, w] + variance * weights[k] * (value.imag - imag[k, w])
            variances[k + 1, w] = variance
    for k in range(len(values) - 1, 0, -1):
        for w in range(len(walks)):
            gain = variances[k, w] / (variances[k, w] + walks[w])
            real[k, w] += gain * (real[k + 1, w] - real[k, w])
            imag[k, w] += gain * (imag[k + 1, w] - imag[k, w])
            variances[k, w] += gain**2 * (variances[k + 1, w] - variances[k, w] - walks[w])
    return real[1:] + 1j * imag[1:], variances[1:]


@portable
def line_through(values: Complex, weights: Real) -> tuple[Complex, Real]:
    """Return the weighted least-squares line, and its variance."""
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
    heard: Complex, echo: Complex, blind: Cells, quiet: int
) -> tuple[Complex, Real, Real]:
    """Return each cell's gain from `echo` to `heard`, its precision, and the echo's energy."""
    heard, echo = ops.borrowed((heard, echo))
    cells = -(-len(echo) // CELL)
    gains, energies = np.ones(cells, np.complex128), np.empty(cells)
    left, rows, weights = np.empty(cells), np.empty(cells), np.zeros(cells)
    for k in range(cells):
        x, y = heard[k * CELL : (k + 1) * CELL], echo[k * CELL : (k + 1) * CELL]
        product, energies[k], rows[k] = ops.inner(y, x), ops.energy(y) + 1e-200, len(y)
        total = ops.energy(x) + energies[k]
        gains[k], left[k] = product / energies[k], max(total - 2 * abs(product), 1e-9 * total)
    for k in range(cells):
        lo, hi = (0, quiet) if k < quiet else (max(quiet, k - NEIGHBOURS), k + NEIGHBOURS + 1)
        noise, near = 1e-300, 0.0  # where the echo is, since a packet's edge may lie among these
        for n in range(lo, min(hi, cells)):
            if not blind[n]:
                noise, near = noise + left[n] / rows[n] * energies[n], near + energies[n]
        weights[k] = 0.0 if blind[k] else 2 * energies[k] * (near / noise)
    return gains, weights, energies


@portable
def in_polar_form(gains: Complex, weights: Real) -> Complex:
    """Return each gain's excess amplitude plus j times its unwrapped phase, with linear noise."""
    rough = smoothed(gains, weights, np.full(1, UNWRAPPING_WALK))[0][:, 0]
    polar, phase, before = gains.copy(), 0.0, 1 + 0j
    for k in range(len(gains)):
        size = math.sqrt(rough[k].real ** 2 + rough[k].imag ** 2)
        now = rough[k] * (1 / size) if size > 1e-9 else before
        phase += cmath.phase(now * before.conjugate())
        polar[k], before = gains[k] * now.conjugate() - 1 + 1j * phase, now
    return polar


@portable
def evened(polar: Complex, gains: Complex, heard: Complex, echo: Complex, weights: Real) -> Complex:
    """Scale each amplitude up, as far as the samples around it disturb the phase more.

    If both sources send real symbols, as in BPSK, the partner may disturb the phase alone.
    """
    heard, echo = ops.borrowed((heard, echo))
    total, squares = np.empty(len(gains)), np.empty(len(gains), np.complex128)
    for k in range(len(gains)):
        x, y = heard[k * CELL : (k + 1) * CELL], echo[k * CELL : (k + 1) * CELL]
        gain, power, square = gains[k], 0.0, 0j
        for n in range(len(y)):
            error = y[n].conjugate() * (x[n] - gain * y[n])
            power, square = power + error.real**2 + error.imag**2, square + error * error
        total[k], squares[k] = power, square
    phases = smoothed(polar, weights, WALKS[2:3].copy())[0][:, 0].imag
    out, along = polar.copy(), (squares * np.exp(-2j * phases)).real
    for k in range(len(polar)):
        of_phase = of_amplitude = 0.0
        for n in range(max(k - NEIGHBOURS, 0), min(k + NEIGHBOURS + 1, len(polar))):
            of_phase += (weights[n] > 0) * (total[n] - along[n])
            of_amplitude += (weights[n] > 0) * (total[n] + along[n])
        ratio = of_phase / max(of_amplitude, 1e-6 * of_phase, 1e-300)
        out[k] = complex(polar[k].real * max(ratio, 1.0) ** 0.5, polar[k].imag)
    return out


@portable
def best_phases(
    polar: Complex, weights: Real, quiet: int, piloted: Cells, doubts: Real
) -> tuple[Real, Real, Real]:
    """Return the phases, which are none for a still echo, their variances, and the new `doubts`.

    In the `piloted` cells the packets may share pilots, which shift all of those gains alike.
    """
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
    risks[1:] += PILOTS * np.sum(piloted * weights * line.real**2)
    best, least = line, risks[1] + WORTH_FOLLOWING
    all_means, all_spreads = smoothed(rest, weights, WALKS.copy())
    for index in range(len(WALKS)):
        means, spreads = all_means[:, index], all_spreads[:, index]
        misfit = taken = freedom = 0.0
        for k in range(len(rest)):
            misfit += weights[k] * (rest[k] - means[k]).imag ** 2
            taken += weights[k] * rest[k].real * means[k].real
            freedom += weights[k] * spreads[k]
        risks[2 + index] += misfit + 2 * max(taken, freedom)
        if risks[2 + index] + 2 * WORTH_FOLLOWING < least:
            best, variances = line + means, spreads.copy()
            least = risks[2 + index] + 2 * WORTH_FOLLOWING
    doubts = np.minimum(risks - risks.min(), MAX_DOUBT)
    if risks[0] < least:
        return np.zeros(0), np.zeros(len(polar)), doubts
    return best.imag.copy(), variances, doubts


@portable
def with_phases(x: Complex, phases: Real) -> Complex:
    """Turn x by the cells' phases, along straight lines between their middles."""
    if len(phases) < 2:
        return ops.turned(x, 0.0, phases[0]) if len(phases) else x
    out = np.empty(len(x), np.complex128)
    for k in range(len(phases) - 1):
        middle, step = k * CELL + CELL // 2, (phases[k + 1] - phases[k]) / CELL
        first, last = middle if k else 0, middle + CELL if k < len(phases) - 2 else len(x)
        phase = phases[k] + step * (first - middle + 0.5)
        turned = ops.turned(x[first:last], step, phase)
        for n in range(len(turned)):
            out[first + n] = turned[n]
    return out


@portable
def follow(heard: Complex, echo: Complex, sharing: Sharing, quiet: int, doubts: Real) -> Motion:
    """Turn `echo`, which is what a still channel would give, so that it follows `heard`.

    The first `quiet` samples hold no partner. Blind cells are bridged. `doubts` are the last
    stretch's, or zeros.
    """
    quiet, blind = min(quiet, len(echo)) // CELL, sharing.blind
    gains, weights, energies = measured_cells(heard, echo, blind, quiet)
    seen = energies[quiet:] * ~blind[quiet:]
    if seen.sum() ** 2 < FEWEST * (seen**2).sum():
        weights[quiet:] *= 1e-9
    polar = in_polar_form(gains, weights)
    even = evened(polar, gains, heard, echo, weights)
    phases, variances, doubts = best_phases(even, weights, quiet, sharing.piloted, doubts)
    # Nothing says that a slope goes on after the last cell that was seen.
    last = len(phases) - 1
    while last > 0 and (blind[last] or weights[last] < 1):
        last -= 1
    if blind[last + 1 :].any() and len(phases):
        phases[last:] = phases[last]
    # The amplitude is not followed here, so what it does beyond noise is missed.
    amplitudes, spreads = line_through(polar[quiet:], weights[quiet:])
    missed = 0.0
    for k in range(quiet, len(polar)):
        excess = max(amplitudes[k - quiet].real ** 2 - 2 * spreads[k - quiet], 0.0)
        missed += energies[k] * (variances[k] + excess)
    return Motion(with_phases(echo, phases), phases, missed, doubts)
