"""Block-rotated preambles (BRPs) and the best pair of them."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from . import checks
from .checks import Complex

MAX_BLOCK_LEN = 4096
MAX_NUM_BLOCKS = 1024
MAX_SAMPLES = 1 << 17


def wrap(angle: Any) -> Any:
    """Wrap radians into [-pi, pi)."""
    return (angle + np.pi) % (2 * np.pi) - np.pi


def check_num_blocks(num_blocks: Any) -> int:
    if isinstance(num_blocks, (int, np.integer)) and num_blocks < 3:
        raise ValueError(
            f"num_blocks (M) must be at least 3, got {num_blocks}: with fewer blocks the echo, "
            "the partner and the offset cannot be told apart, and the CRB is undefined"
        )
    return checks.integer("num_blocks (M)", num_blocks, 3, MAX_NUM_BLOCKS)


@dataclass(frozen=True, repr=False)
class Preamble:
    """A block-rotated preamble: one block sent M + 1 times, each copy rotated further in phase.

    `optimal_pair` makes the best two for a relay. ``len(preamble)`` is (M + 1) L samples, and may
    be up to 131,072. Unless you give a block of your own, it is the generalised Zadoff-Chu sequence
    that the paper's Theorem 5 shows to be optimal::

        b[n] = exp(-j pi root n (n + L mod 2) / L) exp(j angle n / L)

    Args:
        block_len: The block's length L in samples, from 1 to 4,096. It must cover the channel of
            both hops. Offsets within samp_rate / (2 L) can be measured.
        num_blocks: The paper's M, from 3 to 1,024. One more block is sent first, as a guard.
        angle: The phase step from each block to the next, in radians. An angle of 0 makes the usual
            periodic preamble.
        root: The root of the Zadoff-Chu sequence. It must share no factor with L.
        basis: Your own block of L complex samples, which is scaled to unit power.

    Example:
        >>> preamble = Preamble(block_len=4, num_blocks=3, angle=np.pi)
        >>> len(preamble), bool(np.allclose(preamble.samples[4:8], -preamble.samples[:4]))
        (16, True)
    """

    block_len: int = 16
    num_blocks: int = 5
    angle: float = 0.0
    root: int = 1
    basis: Any = field(default=None)

    def __post_init__(self) -> None:
        block_len = checks.integer("block_len (L)", self.block_len, 1, MAX_BLOCK_LEN)
        checked = {
            "block_len": block_len,
            "num_blocks": check_num_blocks(self.num_blocks),
            "angle": checks.real("angle", self.angle),
            "root": checks.integer("root", self.root),
            "basis": None if self.basis is None else _checked_basis(self.basis, block_len),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        if self.basis is None and math.gcd(self.root, block_len) != 1:
            raise ValueError(
                f"root {self.root} shares a factor with block_len {block_len}, so the block would "
                "not be a CAZAC sequence; use a root coprime to block_len, such as 1 or -1"
            )
        if len(self) > MAX_SAMPLES:
            raise ValueError(
                f"(num_blocks + 1) * block_len must be at most {MAX_SAMPLES}, got {len(self)}"
            )

    def __len__(self) -> int:
        return (self.num_blocks + 1) * self.block_len

    def __repr__(self) -> str:
        block = f"root={self.root}" if self.basis is None else "basis=..."
        return f"Preamble({self.block_len}, {self.num_blocks}, angle={self.angle:.6g}, {block})"

    @property
    def rotation(self) -> complex:
        """The paper's rho, exp(j angle)."""
        return complex(np.exp(1j * self.angle))

    @property
    def block(self) -> Complex:
        """The basis block as sent, at unit power."""
        return self.samples[: self.block_len]

    @cached_property
    def samples(self) -> Complex:
        """All (M + 1) L samples, at unit power. Read-only."""
        length = self.block_len
        if self.basis is None:
            n = np.arange(length)
            chirp = self.root % (2 * length) * n * (n + length % 2) % (2 * length)
            block = np.exp(1j * (self.angle * n - np.pi * chirp) / length)
        else:
            block = np.array(self.basis) / np.abs(self.basis).max()
            block /= np.sqrt(np.mean(np.abs(block) ** 2))
        samples = np.outer(np.exp(1j * self.angle * np.arange(self.num_blocks + 1)), block).ravel()
        samples.flags.writeable = False
        return samples

    def shifted(self, freq: float) -> Preamble:
        """Return this preamble moved up by `freq` cycles/sample, which is again block-rotated."""
        if freq == 0:
            return self
        step = 2 * np.pi * freq
        block = self.block * np.exp(1j * step * np.arange(self.block_len))
        angle = self.angle + step * self.block_len
        return Preamble(self.block_len, self.num_blocks, angle, basis=block)


Pair = tuple[Preamble, Preamble]


def _checked_basis(basis: Any, block_len: int) -> tuple[complex, ...]:
    block = checks.finite_vector("basis", basis, MAX_BLOCK_LEN)
    if block.size != block_len:
        raise ValueError(f"basis has {block.size} samples but block_len is {block_len}")
    if not block.any():
        raise ValueError("basis must not be all zeros")
    return tuple(map(complex, block))


def optimal_angle(num_blocks: int) -> float:
    """Return the difference of angles in radians at which the echo costs no accuracy.

    By the paper's Theorem 6 it solves M cos(M x / 2) sin(x / 2) = sin(M x / 2) cos(x / 2). That is
    pi for odd M. For even M it is the root nearest pi, which is the least sensitive to the offset.

    Args:
        num_blocks: The preambles' M, at least 3.

    Example:
        >>> optimal_angle(5) == np.pi, round(optimal_angle(4), 9)
        (True, 2.300523983)
    """
    m = check_num_blocks(num_blocks)
    return degradation_root(m, (m - 1) // 2)


def degradation_root(m: int, lobe: int) -> float:
    """The solution of that equation between 2 pi lobe / M and 2 pi (lobe + 1) / M."""
    if 2 * lobe + 1 == m:
        return math.pi

    def sign(x: float) -> bool:
        return m * math.cos(m * x / 2) * math.sin(x / 2) > math.sin(m * x / 2) * math.cos(x / 2)

    low, high = 2 * math.pi * lobe / m, 2 * math.pi * (lobe + 1) / m
    for _ in range(60):
        middle = (low + high) / 2
        low, high = (middle, high) if sign(middle) == sign(low) else (low, middle)
    return low


def preamble_pair(
    block_len: int = 16, num_blocks: int = 5, angle_difference: float | None = None
) -> tuple[Preamble, Preamble]:
    """Return source 1's and source 2's preambles, with angles that differ as you choose.

    Their roots are 1 and -1. The angles lie either side of pi, so that neither preamble has a
    spectral line at DC.

    Args:
        block_len: The block's length L in samples.
        num_blocks: The paper's M. Each preamble has M + 1 blocks.
        angle_difference: Source 2's angle minus source 1's, in radians. None picks the best. A
            difference of 0 gives the paper's periodic pair, in which both angles are 0.
    """
    if angle_difference is None:
        angle_difference = optimal_angle(num_blocks)
    half = checks.real("angle_difference", angle_difference) / 2
    centre = math.pi if half else 0.0
    return (
        Preamble(block_len, num_blocks, centre - half, root=1),
        Preamble(block_len, num_blocks, centre + half, root=-1),
    )


def optimal_pair(block_len: int = 16, num_blocks: int = 5) -> tuple[Preamble, Preamble]:
    """Return source 1's and source 2's preambles that minimise the paper's bound on the error.

    Args:
        block_len: The block's length L in samples. It must cover the channel of both hops. Offsets
            within samp_rate / (2 L) can be measured.
        num_blocks: The paper's M, at least 3. Each preamble has M + 1 blocks, and the RMS error
            falls about as M to the power 1.5.

    Example:
        >>> [round(preamble.angle / np.pi, 3) for preamble in optimal_pair()]
        [0.5, 1.5]
    """
    return preamble_pair(block_len, num_blocks)


def wifi_stf() -> Preamble:
    """Return the IEEE 802.11a/g short training field: ten periodic blocks of 16 at 20 MS/s.

    Use it as the partner's preamble, with None as the own, to measure Wi-Fi packets.
    """
    spectrum = np.zeros(16, complex)
    spectrum[np.r_[-6:0, 1:7]] = (1 + 1j) * np.array([1, -1, 1, -1, -1, 1, -1, -1, 1, 1, 1, 1])
    return Preamble(16, 9, basis=np.fft.ifft(spectrum))


def check_preamble(name: str, value: Any) -> Preamble:
    if not isinstance(value, Preamble):
        raise ValueError(
            f"{name} must be a Preamble, such as optimal_pair()[0]; got {type(value).__name__}"
        )
    return value


def checked_pair(pair: Any, name: str = "pair") -> Pair:
    """Return source 1's and source 2's preambles, if that is what `pair` holds."""
    if not isinstance(pair, Sequence) or len(pair) != 2:
        given = " ".join(repr(pair).split())[:80]
        raise ValueError(f"{name} must be two preambles, such as optimal_pair(); got {given}")
    first, second = (check_preamble(f"each of {name}", preamble) for preamble in pair)
    if (first.block_len, first.num_blocks) != (second.block_len, second.num_blocks):
        raise ValueError(
            f"{name} must share one block_len and num_blocks, got {first} and {second}"
        )
    return first, second


def same_angle(own: Preamble | None, partner: Preamble) -> bool:
    return own is not None and abs(wrap(own.angle - partner.angle)) < 1e-6


def check_pair(own: Preamble | None, partner: Preamble) -> None:
    """Refuse a pair that cannot work, and warn about one that works badly."""
    check_preamble("partner", partner)
    if own is None:
        return
    if check_preamble("own", own).block_len != partner.block_len:
        raise ValueError(
            f"own and partner must share one block_len, got {own.block_len} and {partner.block_len}"
        )
    if same_angle(own, partner):
        warnings.warn(
            "own and partner have equal angles, so the Cramer-Rao bound (CRB) is unbounded as "
            "the offset nears zero; use optimal_pair() unless this is for comparison",
            stacklevel=3,
        )
