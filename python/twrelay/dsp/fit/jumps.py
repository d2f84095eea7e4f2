"""A sudden jump in phase within one burst, of which earlier bursts say nothing.

The fit takes most of a jump for an offset. The rest is a sawtooth in the residual's phase, which
shows where the jump was and how large.
"""

import math

import numpy as np

from ..checks import Complex, Real
from ..kernels import plain as ops
from ..kernels.least_squares import Fit
from ..kernels.switch import portable

PLACES = 24  # tried for the jump, evenly over the burst
ENDS = 2  # of them at each end are left out: a jump there does no harm, and ringing looks like one


@portable
def sawtooth_sums(signal: Complex, fit: Fit, rows: slice) -> Real:
    """For a unit jump in the signal's phase at each place, rows of: its product with the residual,
    its energy beyond what phase and offset can imitate, and the offset that imitates it."""
    signal, fit = ops.borrowed((signal, fit))
    sums, width = np.zeros((3, PLACES)), rows.stop - rows.start
    along = energy = moment = inertia = 0.0
    for k in range(PLACES - 1, -1, -1):
        first, last = rows.start + k * width // PLACES, rows.start + (k + 1) * width // PLACES
        weight = 0.0
        for n in range(first, last):
            y, e = signal[n], fit.residual[n]
            along += y.real * e.imag - y.imag * e.real
            weight += y.real**2 + y.imag**2
        time = (first + last) / 2
        energy, moment = energy + weight, moment + weight * time
        inertia += weight * time**2
        sums[0, k], sums[1, k], sums[2, k] = along, energy, moment
    energy += 1e-30
    inertia = max(inertia - moment**2 / energy, 1e-30)
    for k in range(PLACES):
        share, lever = sums[1, k] / energy, sums[2, k] - sums[1, k] * moment / energy
        sums[0, k] -= share * along
        sums[1, k] = sums[1, k] * (1 - share) - lever**2 / inertia
        sums[2, k] = lever / inertia
    return sums


@portable
def likeliest_jumps(
    fit: Fit, echo: Complex, rows: slice, colour: float, echo_colour: float
) -> tuple[float, float, float, float]:
    """The log-likelihood ratio of the likeliest jump in the partner's phase, and the error that it
    would give the offset. Then the same for a jump in both signals, as a receiver's would be."""
    ours, own = sawtooth_sums(fit.partner, fit, rows), sawtooth_sums(echo, fit, rows)
    dof, found = max(fit.model.hi - fit.model.lo - len(fit.weights), 1), np.zeros(4)
    for shared in range(2):
        for k in range(ENDS + 1, PLACES - ENDS):
            along = ours[0, k] / colour + shared * own[0, k] / echo_colour
            size = along / max(ours[1, k] / colour + shared * own[1, k] / echo_colour, 1e-30)
            if size * along > found[2 * shared]:
                found[2 * shared], found[2 * shared + 1] = size * along, size * ours[2, k]
        # The jump itself was counted as noise.
        found[2 * shared] = -dof * math.log(max(1 - found[2 * shared] / (dof * fit.noise), 0.1))
    return found[0], found[1], found[2], found[3]
