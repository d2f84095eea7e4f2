"""What the echo costs at each difference of angles, and where it costs nothing."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..dsp import checks
from ..dsp.preamble import check_num_blocks, degradation_root, wrap


def _degradation(x: Any, num_blocks: int) -> Any:
    # With D(x) the sum of cos(x t) over block times t about the centre, lambda is
    # 4 D'^2 / ((M - D) (M + D)). The sincs are D' / x and (M - D) / x^2, which cannot cancel.
    t = np.arange(num_blocks) - (num_blocks - 1) / 2
    phase = x[..., None] * t
    slope = np.sum(t**2 * np.sinc(phase / np.pi), axis=-1)
    droop = np.sum(t**2 * np.sinc(phase / (2 * np.pi)) ** 2, axis=-1) / 2
    return 4 * slope**2 / (droop * (num_blocks + np.sum(np.cos(phase), axis=-1)))


def degradation(x: ArrayLike, num_blocks: int) -> Any:
    """Return the paper's lambda(x), which says how much accuracy the echo costs.

    The bound `acrb` goes as 1 / (M^2 - 1 - 3 lambda), so the echo costs nothing where lambda is 0.

    Args:
        x: The partner's rotation for each block minus the echo's, phi21 - phi11, in radians. It may
            be an array.
        num_blocks: The preambles' M, at least 3.

    Example:
        >>> print(round(degradation(0, 5), 9), round(degradation(np.pi, 5), 9))
        8.0 0.0
    """
    return _degradation(np.asarray(wrap(checks.real_array("x", x))), check_num_blocks(num_blocks))


def optimal_angles(num_blocks: int) -> list[float]:
    """Return every angle in (0, pi] at which `degradation` is 0, in radians and ascending.

    2 pi less each of them is such an angle too (the paper's Theorem 6).

    Args:
        num_blocks: The preambles' M, at least 3.

    Example:
        >>> [round(angle, 4) for angle in optimal_angles(5)]
        [1.8235, 3.1416]
    """
    m = check_num_blocks(num_blocks)
    return [degradation_root(m, lobe) for lobe in range(1, (m + 1) // 2)]


def approximate_angle(num_blocks: int) -> float:
    """Return the paper's approximation of the best angle, (1 - M / (M^2 - 1)) pi, in radians.

    Args:
        num_blocks: The preambles' M, which must be even.
    """
    m = check_num_blocks(num_blocks)
    if m % 2:
        raise ValueError(f"the approximation is for even num_blocks; for {m} the best angle is pi")
    return (1 - m / (m**2 - 1)) * math.pi


def taylor_terms(angle: float, num_blocks: int) -> tuple[float, float, float]:
    """Return (p0, p1, p2) of the series lambda(angle + d) = p0 + p1 d + p2 d^2 + ...

    They say how fast `degradation` grows with the offset. At a zero of lambda they are 0, 0 and
    (M^2 - 1) / (4 sin^2(angle / 2)), as in the paper's Theorem 7.

    Args:
        angle: The difference of angles about which to expand, in radians.
        num_blocks: The preambles' M, at least 3.

    Example:
        >>> round(taylor_terms(np.pi, 5)[2], 9)
        6.0
    """
    m = check_num_blocks(num_blocks)
    radius = 0.5 / m  # Cauchy's integral, on a circle well inside the nearest pole
    circle = wrap(checks.real("angle", angle)) + radius * np.exp(2j * np.pi * np.arange(32) / 32)
    p0, p1, p2 = np.fft.fft(_degradation(circle, m))[:3].real / (32 * radius ** np.arange(3))
    return float(p0), float(p1), float(p2)
