"""A radio interpolates its samples, and clips what that makes of them above full scale."""

from __future__ import annotations

import math

import numpy as np

from ...dsp.checks import Complex
from ...dsp.kernels import plain as ops
from ...dsp.kernels.switch import fastest, portable

REACH = 64  # samples either side; a signal at the band's edge needs a long sinc
CEILING = 0.97  # of full scale, which allows for the peaks between the points that are tried
SCREEN, SCREENED = 8, 0.55  # a short sinc picks the places that reach this share of the peak so far
_TIMES = np.arange(1 - REACH, REACH + 1) - np.arange(1, 8)[:, None] / 8
_SINCS = np.sinc(_TIMES).astype(complex)


@portable
def true_peak(samples: Complex, sincs: Complex, least: float) -> float:
    """The largest magnitude at and between the samples, if over `least` times theirs."""
    x, between = (
        np.zeros(len(samples) + 2 * REACH, np.complex128),
        np.zeros(len(samples), np.complex128),
    )
    ops.synthesise(x, 1.0, samples, REACH, np.ones(1, np.complex128), 0, len(x))
    short = sincs[len(sincs) // 2, REACH - SCREEN : REACH + SCREEN].copy()
    ops.synthesise(between, 1.0, samples, -SCREEN, short, 0, len(between))
    at, halfway = ops.power(samples), ops.power(between)
    peak = max(least**2 * at.max(), halfway.max())
    for n in np.flatnonzero(np.maximum(at, halfway) > SCREENED * peak):
        for row in range(len(sincs)):
            for first in (n, n + 1):
                peak = max(peak, abs(ops.inner(sincs[row], x[first : first + 2 * REACH])) ** 2)
    return math.sqrt(peak)


def gain_for(samples: Complex, peak: float) -> float:
    """The gain that brings the largest sample to `peak`, or less if that would clip between two."""
    largest = fastest(true_peak)(np.array(samples, complex), _SINCS, CEILING / peak)
    return CEILING / largest if largest > 0 else 0.0
