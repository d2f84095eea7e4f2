"""The estimators that work in the paper's window: M blocks, after the first is discarded.

`correlator`, `ml` and `ga_ml` take blocks of shape (..., M, L) and the own rotation (None for
one-way relaying). They return phi21, the angle by which the partner turns from block to block.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .checks import Complex, Real
from .preamble import Preamble, wrap
from .qfilter import filtered_covariance, q_matrix

GRID_PER_BLOCK = 6


def paper_estimate(
    bursts: Complex, own: Preamble | None, partner: Preamble, method: str, cov: Complex | None
) -> Real:
    """The paper's receiver. Each row of `bursts` begins at a burst's first sample.

    Returns each one's offset in rad/sample, or NaN if it holds NaN, Inf or only zeros. With a
    noise covariance `cov` the method is `ga_ml`.
    """
    # The first block is discarded, since the channel is still filling up.
    block_len, num_blocks = partner.block_len, blocks_kept(own, partner)
    window = bursts[:, block_len : (num_blocks + 1) * block_len].astype(complex)
    peak = np.abs(window).max(axis=1)
    usable = np.isfinite(peak) & (peak > 0)
    window[~usable], peak[~usable] = 1, 1
    blocks = (window / peak[:, None]).reshape(-1, num_blocks, block_len)

    rotation = own.rotation if own else None
    if cov is not None:
        angle = ga_ml(blocks, rotation, cov)
    else:
        angle = (ml if method == "ml" else correlator)(blocks, rotation)
    # The partner turns by its own angle in each block, and the rest is the offset.
    return np.where(usable, wrap(angle - partner.angle) / block_len, np.nan)


def blocks_kept(own: Preamble | None, partner: Preamble) -> int:
    """The paper's M: the blocks after the first that both preambles have."""
    return min(partner.num_blocks, (own or partner).num_blocks)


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


def _adjoint(matrix: Complex) -> Complex:
    return np.conj(np.swapaxes(matrix, -1, -2))


def _turns(angles: Real, count: int) -> Complex:
    return np.exp(1j * angles[..., None] * np.arange(count))


def angle_grid(num_blocks: int) -> Real:
    return np.linspace(-np.pi, np.pi, GRID_PER_BLOCK * num_blocks, endpoint=False)


def _maximise(likelihood: Callable[[Real], Real], grid: Real) -> Real:
    """Search the grid, then refine with parabolas through ever closer points."""
    best = grid[np.argmax(likelihood(grid), axis=-1)]
    for step in (grid[1] - grid[0]) * np.array([0.5, 0.1, 1e-2, 3e-4]):
        values = likelihood(best[..., None] + step * np.array([-1, 0, 1]))
        left, middle, right = np.moveaxis(values, -1, 0)
        bend = np.maximum(2 * middle - left - right, 1e-300)
        with np.errstate(over="ignore"):
            best = best + step * np.clip((right - left) / (2 * bend), -2, 2)
    return best
