"""The paper's Q filter, a comb whose notches fall on the own preamble."""

from __future__ import annotations

import numpy as np

from .checks import Complex


def apply_q(samples: Complex, block_len: int, rotation: complex) -> Complex:
    """z[n] = rotation r[n] - r[n + L] along the last axis, which comes out L shorter.

    A signal that turns by rho each block is scaled by rotation - rho.

    >>> apply_q(np.array([1, 1j, -1, -1j]), 1, 1j)
    array([0.+0.j, 0.+0.j, 0.+0.j])
    """
    return rotation * samples[..., :-block_len] - samples[..., block_len:]


def filtered_covariance(cov: Complex, block_len: int, rotation: complex) -> Complex:
    """Q^H cov Q."""
    half = np.swapaxes(apply_q(cov, block_len, np.conj(rotation)), -1, -2)
    return np.swapaxes(apply_q(half, block_len, rotation), -1, -2)


def q_matrix(num_blocks: int, rotation: complex | None) -> Complex:
    """The filter as a matrix Q^H that acts on M blocks; the identity when there is no echo."""
    identity = np.eye(num_blocks, dtype=complex)
    return identity if rotation is None else apply_q(identity, 1, rotation).T
