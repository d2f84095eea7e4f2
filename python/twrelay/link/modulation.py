"""Gray-coded constellations of unit power."""

from __future__ import annotations

import math

import numpy as np

from ..dsp.checks import Complex, Real
from .coding import Bits

BITS_PER_SYMBOL = {"bpsk": 1, "qpsk": 2, "16qam": 4}
_UNIT = {1: 1.0, 2: math.sqrt(1 / 2), 4: math.sqrt(1 / 10)}  # half the distance between points


def modulate(bits: Bits, order: int) -> Complex:
    """Per axis, I first: the sign and, for 16-QAM, whether the point is an inner one."""
    signs = 2.0 * bits - 1
    if order == 1:
        return signs.astype(complex)
    levels = signs if order == 2 else signs[0::2] * (2 - signs[1::2])
    return (_UNIT[order] * levels).view(complex)


def soft_bits(matched: Complex, gains: Real, order: int) -> Real:
    """From conj(H) Y and |H|^2: values in proportion to each bit's log-likelihood of being 1."""
    if order == 1:
        return matched.real.ravel()
    axes = np.ascontiguousarray(matched, complex).view(float).reshape(*matched.shape, 2)
    if order == 2:
        return axes.ravel()
    return np.stack([axes, 2 * _UNIT[order] * gains[..., None] - np.abs(axes)], axis=-1).ravel()
