"""What real radios add: phase noise, IQ images and an amplifier's saturation."""

import math
from typing import Any

import numpy as np

from . import checks
from .checks import Complex, Real


def phase_walk(
    rng: np.random.Generator, shape: tuple[int, ...], linewidth: float, start: float = 0.0
) -> Real:
    """A Wiener walk along the last axis, of variance 2 pi linewidth a sample.

    `linewidth` is the line's full width at half power, in cycles/sample.
    """
    steps = math.sqrt(2 * math.pi * linewidth) * rng.standard_normal(shape)
    steps[..., :1] += start
    return np.cumsum(steps, axis=-1)


def image_level(image_db: float | None) -> float:
    """The image's amplitude over the signal's. None and -inf are a perfect mixer."""
    if image_db is None or image_db == -math.inf:
        return 0.0
    return 10 ** (checks.real("image_db", image_db, high=0) / 20)


def with_image(x: Complex, leak: Any) -> Complex:
    """x + leak conj(x), which is what unequal I and Q branches give."""
    return x + leak * np.conj(x)


def saturated(x: Complex, saturation: float) -> Complex:
    """Rapp's amplifier with p = 2: x / (1 + |x / saturation|^4)^(1/4)."""
    with np.errstate(invalid="ignore", over="ignore"):  # Inf in the input gives NaN
        drive = np.square(np.abs(x).astype(float) / saturation)
        return (x / np.sqrt(np.hypot(1, drive))).astype(x.dtype)
