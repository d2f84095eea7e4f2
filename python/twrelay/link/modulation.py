"""Gray-coded constellations of unit power."""

import math

import numpy as np

from ..dsp.checks import Complex, Real
from ..dsp.kernels.switch import brief, portable
from .coding import Bits

BITS_PER_SYMBOL = {"bpsk": 1, "qpsk": 2, "16qam": 4}
_QPSK, _QAM = math.sqrt(1 / 2), math.sqrt(1 / 10)  # half the distance between points


@brief
@portable
def modulate(bits: Bits, order: int) -> Complex:
    """Map bits to points. Each axis, I first, takes its sign and, in 16-QAM, an inner bit."""
    if order == 1:
        return (2.0 * bits - 1).astype(np.complex128)
    if order == 2:
        return (_QPSK * (2.0 * bits - 1)).view(np.complex128)
    return (_QAM * (2.0 * bits[0::2] - 1) * (3 - 2.0 * bits[1::2])).view(np.complex128)


@portable
def soft_bits(matched: Complex, gains: Real, order: int) -> Real:
    """From conj(H) Y and |H|^2: values in proportion to each bit's log-likelihood of being 1."""
    if order == 1:
        return matched.real.copy()
    if order == 2:
        return matched.view(np.float64)
    soft = np.empty(4 * len(matched))
    for n in range(len(matched)):
        value = matched[n]
        soft[4 * n], soft[4 * n + 1] = value.real, 2 * _QAM * gains[n] - abs(value.real)
        soft[4 * n + 2], soft[4 * n + 3] = value.imag, 2 * _QAM * gains[n] - abs(value.imag)
    return soft
