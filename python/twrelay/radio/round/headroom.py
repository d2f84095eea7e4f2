"""A radio interpolates its samples, and clips what that makes of them above full scale."""

import math

import numpy as np

from ...dsp.checks import Complex
from ...dsp.kernels import plain as ops
from ...dsp.kernels.switch import fastest, portable
from .plan import TAIL, RoundPlan

REACH = 64  # samples either side; a signal at the band's edge needs a long sinc
CEILING = 0.97  # of full scale, which allows for the peaks between the points that are tried
SCREEN, SCREENED = 8, 0.55  # a short sinc picks the places that reach this share of the peak so far
PIECE = 2048  # samples worked on at a time, which keeps them in the cache
_TIMES = np.arange(1 - REACH, REACH + 1) - np.arange(1, 8)[:, None] / 8
_SINCS = np.sinc(_TIMES).astype(complex)


@portable
def true_peak(samples: Complex, sincs: Complex, least: float) -> float:
    """The largest magnitude at and between the samples, if over `least` times theirs."""
    short, one = sincs[len(sincs) // 2, REACH - SCREEN : REACH + SCREEN].copy(), np.ones(1) + 0j
    peak = 0.0
    for first in range(0, len(samples), PIECE):
        peak = max(peak, least**2 * ops.power(samples[first : first + PIECE]).max())
    for first in range(0, len(samples), PIECE):
        size = min(PIECE, len(samples) - first)
        x, between = np.zeros(size + 2 * REACH, np.complex128), np.zeros(size, np.complex128)
        ops.synthesise(x, 1.0, samples, REACH - first, one, 0, len(x))
        ops.synthesise(between, 1.0, x, -REACH - SCREEN, short, 0, size)
        at, halfway = ops.power(x[REACH:-REACH]), ops.power(between)
        peak = max(peak, halfway.max())
        for n in np.flatnonzero(np.maximum(at, halfway) > SCREENED * peak):
            for row in range(len(sincs)):
                for lo in (n, n + 1):
                    peak = max(peak, abs(ops.inner(sincs[row], x[lo : lo + 2 * REACH])) ** 2)
    return math.sqrt(peak)


@portable
def _backed_off(samples: Complex, sincs: Complex, peak: float, lead: int) -> Complex:
    largest = true_peak(samples, sincs, CEILING / peak)
    gain = CEILING / largest if largest > 0 else 0.0
    padded = np.zeros(lead + len(samples) + TAIL, np.complex64)
    burst = padded[lead:]
    for n in range(len(samples)):
        burst[n] = gain * samples[n]
    return padded


def for_the_air(samples: Complex, plan: RoundPlan) -> Complex:
    """Return a burst with the plan's zeros around it, and with its largest sample at `plan.peak`.

    It is scaled down further if it would clip between two samples.
    """
    wide = np.require(samples, complex, ["C", "W"])
    return fastest(_backed_off)(wide, _SINCS, float(plan.peak), plan.lead_len)
