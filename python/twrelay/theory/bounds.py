"""Cramer-Rao bounds on phi21, in rad^2. Divide by (2 pi L)^2 for (cycles/sample)^2.

`r21` is one block of the partner's signal as received. Leading axes of the arrays are a batch.
`phi11=None` is one-way relaying.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..dsp import channel, checks
from ..dsp.checks import Complex
from ..dsp.preamble import Preamble, check_num_blocks, wrap
from ..dsp.qfilter import filtered_covariance
from .angles import degradation


def _information(slope: Complex, nuisance: Complex, cov: Complex) -> Any:
    """Fisher information along `slope` when each nuisance column has an unknown weight."""
    batch = np.broadcast_shapes(slope.shape[:-1], cov.shape[:-2])
    parts = (nuisance, slope[..., None])
    columns = np.concatenate([np.broadcast_to(p, batch + p.shape[-2:]) for p in parts], axis=-1)
    try:
        weighted = np.linalg.solve(np.broadcast_to(cov, batch + cov.shape[-2:]), columns)
    except np.linalg.LinAlgError:
        raise ValueError("the covariance is singular; it must be positive definite") from None
    gram = np.conj(np.swapaxes(columns, -1, -2)) @ weighted
    cross, inner = gram[..., :-1, -1:], gram[..., :-1, :-1]
    # Band-limited preambles make the nuisance columns dependent.
    ridge = 1e-14 * np.abs(inner).max(axis=(-2, -1), keepdims=True) * np.eye(inner.shape[-1])
    imitated = np.sum(np.conj(cross) * np.linalg.solve(inner + ridge, cross), axis=(-2, -1))
    return 2 * (gram[..., -1, -1] - imitated).real


def _reciprocal(information: Any) -> Any:
    with np.errstate(divide="ignore"):
        return 1 / np.maximum(information, 0.0)


def _finite(name: str, value: ArrayLike, axes: int) -> Complex:
    array = checks.complex_array(name, value)
    square = axes == 1 or array.shape[-2:-1] == array.shape[-1:]
    if array.ndim < axes or not square or array.size == 0 or not np.isfinite(array).all():
        kind = "vector" if axes == 1 else "square matrix"
        raise ValueError(f"{name} must be a finite {kind} or a batch of them, got {array.shape}")
    return array


def gcrb(phi21: float, phi11: float | None, r21: ArrayLike, cov: ArrayLike) -> Any:
    """Return the genie-aided Cramer-Rao bound on phi21 in rad^2 (the paper's Theorem 1).

    It holds for a receiver that is told the noise's covariance, and is infinite where phi21 equals
    phi11 (Theorem 2). It is computed behind the Q filter, which preserves it (Theorem 8) and keeps
    it accurate near that point. Leading axes of the arrays are a batch.

    Args:
        phi21: The angle in radians by which the partner's signal rotates from block to block.
        phi11: The same for the own echo, or None for one-way relaying.
        r21: One block of the partner's signal as it is received, as L complex samples.
        cov: The M L by M L covariance matrix of the noise.

    Example:
        >>> print(round(gcrb(np.pi, 0, np.ones(16), np.eye(80)), 9))
        0.003125
    """
    block, noise = _finite("r21", r21, 1), _finite("cov", cov, 2)
    phi21, block_len = checks.real("phi21", phi21), block.shape[-1]
    num_blocks, extra = divmod(noise.shape[-1], block_len)
    if extra or num_blocks < 2:
        raise ValueError(
            f"cov must span at least two whole blocks of {block_len}, got {noise.shape[-1]} samples"
        )
    gain = 1.0
    if phi11 is not None:
        phi11, num_blocks = checks.real("phi11", phi11), check_num_blocks(num_blocks) - 1
        noise = filtered_covariance(noise, block_len, np.exp(1j * phi11))
        gain = 4 * np.sin(wrap(phi21 - phi11) / 2) ** 2
    times = np.arange(num_blocks) - (num_blocks - 1) / 2
    g21 = np.kron(np.exp(1j * phi21 * times)[:, None], np.eye(block_len))
    slope = np.repeat(times, block_len) * (block @ g21.T)
    return _reciprocal(gain * _information(slope, g21, noise))


def emcb(phi21: float, phi11: float | None, r21: ArrayLike, cov: ArrayLike) -> float:
    """Return the extended Miller-Chang bound in rad^2: the mean `gcrb` over many channels.

    Args:
        phi21: The angle in radians by which the partner's signal rotates from block to block.
        phi11: The same for the own echo, or None for one-way relaying.
        r21: One block of the partner's signal as it is received, as L complex samples.
        cov: The M L by M L covariance matrix of the noise. The leading axes of this and of `r21`
            run over the channels.
    """
    return float(np.mean(gcrb(phi21, phi11, r21, cov)))


def gamma(cov: ArrayLike) -> Complex:
    """Return the paper's Gamma = E[R^-1], the mean inverse of the noise's covariance.

    Args:
        cov: The covariance matrices R, whose leading axes run over the channels.
    """
    noise = _finite("cov", cov, 2)
    return np.linalg.inv(noise.reshape(-1, *noise.shape[-2:])).mean(axis=0)


def mcrb(phi21: float, phi11: float | None, r21: ArrayLike, gamma: ArrayLike) -> Any:
    """Return the modified Cramer-Rao bound on phi21 in rad^2 (the paper's Theorem 3).

    It is for when only the mean inverse of the noise's covariance is known.

    Args:
        phi21: The angle in radians by which the partner's signal rotates from block to block.
        phi11: The same for the own echo, or None for one-way relaying.
        r21: One block of the partner's signal as it is received, as L complex samples.
        gamma: That mean inverse, an M L by M L matrix, as from the function `gamma`.
    """
    return gcrb(phi21, phi11, r21, np.linalg.inv(_finite("gamma", gamma, 2)))


def acrb(phi21: Any, phi11: Any, r21: ArrayLike, num_blocks: int, k: Any) -> Any:
    """Return the closed form of `mcrb` for Gamma = k I, in rad^2 (Theorems 3 and 4).

    It is 6 / (k M (M^2 - 1 - 3 lambda) r21^H r21), where lambda is `degradation`. The paper prints
    k above the line and M L in place of M, which holds only for L = k = 1.

    Args:
        phi21: The angle in radians by which the partner's signal rotates from block to block.
        phi11: The same for the own echo, or None for one-way relaying.
        r21: One block of the partner's signal as it is received, as L complex samples.
        num_blocks: The preambles' M.
        k: The mean inverse of the noise power for each sample.

    Example:
        >>> print(round(acrb(np.pi, 0, np.ones(16), 5, 1), 9))
        0.003125
    """
    energy = np.sum(np.abs(_finite("r21", r21, 1)) ** 2, axis=-1)
    if np.any(checks.real_array("k", k) <= 0):
        raise ValueError(f"k must be > 0, got {k!r}")
    if phi11 is None:
        spread: Any = checks.integer("num_blocks", num_blocks, 2) ** 2 - 1.0
    else:
        spread = num_blocks**2 - 1 - 3 * degradation(np.subtract(phi21, phi11), num_blocks)
        spread = spread * (spread > 1e-14 * num_blocks**2)  # less is rounding
    return _reciprocal(k * num_blocks * spread * energy / 6)


def whole_burst_crb(
    own: Preamble | None, partner: Preamble, cfo: float, h21: ArrayLike, cov: ArrayLike
) -> Any:
    """Return the Cramer-Rao bound on phi21 in rad^2 for an estimator that uses the whole burst.

    This is the model that the method "joint" fits: L unknown taps from each source, and DC.

    Args:
        own: This source's preamble, or None for one-way relaying.
        partner: The other source's preamble.
        cfo: The true offset in cycles/sample.
        h21: The partner's channel over both hops, as up to L complex taps.
        cov: The covariance matrix of the noise, from the burst's first sample on. It needs (M + 1)
            L rows at least, and (M + 2) L - 1 take in the channel's whole tail.
    """
    taps, noise = _finite("h21", h21, 1), _finite("cov", cov, 2)
    rows, block_len = noise.shape[-1], partner.block_len
    if taps.shape[-1] > block_len or rows < len(partner):
        raise ValueError(
            f"h21 may have up to {block_len} taps and cov needs at least {len(partner)} rows, "
            f"got {taps.shape[-1]} and {rows}"
        )

    def convolution_matrix(preamble: Preamble) -> Complex:
        return channel.delayed_copies(np.pad(preamble.samples, (0, rows)), block_len)[:rows]

    carrier = channel.oscillator(checks.real("cfo", cfo), rows)
    turned = carrier[:, None] * convolution_matrix(partner)
    columns = [turned, np.ones((rows, 1)), *([convolution_matrix(own)] if own else [])]
    slope = (np.arange(rows) - rows / 2) / block_len * (taps @ turned[:, : taps.shape[-1]].T)
    return _reciprocal(_information(slope, np.hstack(columns), noise))
