"""The estimators that work in the paper's window: M blocks, after the first is discarded.

Each takes blocks of shape (..., M, L) and the own rotation (None for one-way relaying), and
returns phi21, the angle by which the partner turns from one block to the next.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .checks import Complex, Real
from .qfilter import filtered_covariance, q_matrix

GRID_PER_BLOCK = 6


def _adjoint(matrix: Complex) -> Complex:
    return np.conj(np.swapaxes(matrix, -1, -2))


def _turns(angles: Real, count: int) -> Complex:
    return np.exp(1j * angles[..., None] * np.arange(count))


def angle_grid(num_blocks: int) -> Real:
    return np.linspace(-np.pi, np.pi, GRID_PER_BLOCK * num_blocks, endpoint=False)


def correlator(blocks: Complex, rotation: complex | None) -> Real:
    """The angle of the lag-L correlation of the Q filter's output."""
    z = q_matrix(blocks.shape[-2], rotation) @ blocks
    return np.angle(np.sum(np.conj(z[..., :-1, :]) * z[..., 1:, :], axis=(-2, -1)))


def beams(angles: Real, num_blocks: int, rotation: complex | None) -> Complex:
    """Unit-norm block weights that null the echo and pass the most of a partner at each angle.

    They are built behind the Q filter, where they stay well defined at the notch itself.
    """
    q = q_matrix(num_blocks, rotation)
    steering = _turns(angles, len(q))
    weights = np.conj(steering) @ np.linalg.solve(q @ _adjoint(q), q)
    return weights / np.linalg.norm(weights, axis=-1, keepdims=True)


def ml(blocks: Complex, rotation: complex | None) -> Real:
    """Maximum likelihood for white noise."""
    num_blocks = blocks.shape[-2]

    def likelihood(angles: Real) -> Real:
        return np.sum(np.abs(beams(angles, num_blocks, rotation) @ blocks) ** 2, axis=-1)

    return _maximise(likelihood, angle_grid(num_blocks))


def ga_ml(blocks: Complex, rotation: complex | None, noise_cov: Complex) -> Real:
    """The genie-aided MLE, given the (..., M L, M L) covariance of the noise."""
    num_blocks, block_len = blocks.shape[-2:]
    z = q_matrix(num_blocks, rotation) @ blocks
    kept = z.shape[-2]
    if rotation is not None:
        noise_cov = filtered_covariance(noise_cov, block_len, rotation)
    precision = np.linalg.inv(noise_cov)
    weighted = (precision @ z.reshape(*z.shape[:-2], kept * block_len, 1)).reshape(z.shape)
    # G^H precision G is a trigonometric polynomial whose terms are sums of block diagonals.
    tiles = precision.reshape(*precision.shape[:-2], kept, block_len, kept, block_len)
    lags = np.arange(1 - kept, kept)
    terms = np.stack([np.trace(tiles, lag, -4, -2) for lag in lags], axis=-3)
    terms = terms.reshape(*terms.shape[:-2], block_len**2)

    def likelihood(angles: Real) -> Real:
        score = (np.conj(_turns(angles, kept)) @ weighted)[..., None]
        gram = np.exp(1j * angles[..., None] * lags) @ terms
        gram = gram.reshape(*gram.shape[:-1], block_len, block_len)
        gram = np.broadcast_to(gram, (*score.shape[:-1], block_len))
        return np.sum(np.conj(score) * np.linalg.solve(gram, score), axis=(-2, -1)).real

    return _maximise(likelihood, angle_grid(num_blocks))


def _maximise(likelihood: Callable[[Real], Real], grid: Real) -> Real:
    """Search the grid, then refine with parabolas through ever closer points."""
    best = grid[np.argmax(likelihood(grid), axis=-1)]
    for step in (grid[1] - grid[0]) * np.array([0.5, 2e-2, 3e-4]):
        values = likelihood(best[..., None] + step * np.array([-1, 0, 1]))
        left, middle, right = np.moveaxis(values, -1, 0)
        bend = np.maximum(2 * middle - left - right, 1e-300)
        with np.errstate(over="ignore"):
            best = best + step * np.clip((right - left) / (2 * bend), -2, 2)
    return best


def quality(
    blocks: Complex, rotation: complex | None, angle: Real, biased: bool
) -> tuple[Real, Real]:
    """The RMS error of `angle` and the partner's SNR, from what the block model leaves over.

    `biased` selects the correlator's error, which includes its pull toward the anti-notch.
    """
    *_, num_blocks, block_len = blocks.shape
    q = q_matrix(num_blocks, rotation)
    without_echo = np.linalg.pinv(q) @ q
    beam = beams(angle[..., None], num_blocks, rotation)
    partner = beam @ blocks
    residual = without_echo @ blocks - _adjoint(beam) @ partner
    dof = max((len(q) - 1) * block_len - 0.5, 0.5)
    white = np.sum(np.abs(residual) ** 2, axis=(-2, -1)) / dof
    captured = np.sum(np.abs(partner) ** 2, axis=(-2, -1))
    white = np.maximum(white, 1e-15 * captured / blocks[..., 0].shape[-1] + 1e-300)
    noise = white * _colour_factor(partner, residual)

    steering = _turns(angle, num_blocks)
    passed = np.maximum(np.abs(np.sum(beam[..., 0, :] * steering, axis=-1)) ** 2, 1e-12)
    energy = np.maximum(captured - block_len * white, 1e-2 * white) / passed  # of one block
    if biased:
        variance = _correlator_mse(q, angle, energy, noise, white * block_len)
    else:
        slope = (np.arange(num_blocks) * steering) @ without_echo.T
        information = np.sum(np.abs(slope) ** 2, axis=-1)
        information -= np.abs(np.sum(beam[..., 0, :] * slope, axis=-1)) ** 2
        variance = noise / (2 * energy * np.maximum(information, 1e-24))
        variance *= 1 + block_len * white / (energy * passed)
    return np.sqrt(np.minimum(variance, np.pi**2 / 3)), energy / (block_len * white)


def _colour_factor(signal: Complex, residual: Complex) -> Real:
    """How much stronger the noise is where the signal's spectrum lies than on average.

    The relay's noise shares the second hop with the signal, so it is not white.
    """

    def autocorrelation(x: Complex, lag: int) -> Complex:
        products = np.sum(x[..., lag:] * np.conj(x[..., :-lag]), axis=(-2, -1))
        return products / (np.sum(np.abs(x) ** 2, axis=(-2, -1)) + 1e-300)

    factor = np.ones(signal.shape[:-2])
    for lag in range(1, min(3, signal.shape[-1] // 4) + 1):
        factor += 2 * np.real(
            autocorrelation(signal, lag) * np.conj(autocorrelation(residual, lag))
        )
    return np.maximum(factor, 0.5)


def _correlator_mse(q: Complex, angle: Real, energy: Real, noise: Real, block_noise: Real) -> Real:
    """First- and second-order noise terms plus the squared bias."""
    kept, num_blocks = q.shape
    filtered = _turns(angle, num_blocks) @ q.T
    power = np.maximum(np.abs(filtered[..., 0]) ** 2, 1e-12) * energy
    ends = np.conj(filtered[..., -1:]) * q[-1] - np.conj(filtered[..., :1]) * q[0]
    first = energy * noise * np.sum(np.abs(ends) ** 2, axis=-1) / 2
    noise_gram = q @ _adjoint(q)
    second = (kept - 1) * noise * block_noise * noise_gram[0, 0].real ** 2 / 4
    bias = np.imag(block_noise * noise_gram[1, 0] * np.exp(-1j * angle)) / power
    return (first + second) / ((kept - 1) * power) ** 2 + bias**2
