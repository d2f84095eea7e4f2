"""The steps of demodulation that every frame takes, and which are therefore compiled."""

from __future__ import annotations

import cmath

import numpy as np

from ..dsp.checks import Complex
from ..dsp.kernels import plain as ops
from ..dsp.kernels.switch import portable
from .echo import STRETCH, filtered, unfollowed
from .echo_motion import CHOICES, follow
from .echo_sharing import nothing_shared

SMOOTHING = np.hanning(9)[1:-1].astype(complex)  # of the phase, from symbol to symbol
Heard = tuple[Complex, Complex, int]  # what was sent, its taps, and the first tap's delay


@portable
def corrected_windows(
    out: Complex, first: int, spacing: int, heard: Complex, own: Heard, partner: Heard, step: float
) -> tuple[Complex, float]:
    """Fill each row with one FFT window, less the echo, DC and an offset of `step` rad/sample.

    Returns the echo, and the energy that it is expected to lack. NaN, Inf and what was not heard
    count as zero. Of the partner only the preamble is known, and that shows the DC.
    """
    count, width = out.shape
    size, (preamble, taps, first_tap) = first + (count - 1) * spacing + width, partner
    rest, sent = ops.widened(heard, size), ops.widened(own[0], len(own[0]))
    echo = filtered(sent, own[1], own[2], size)
    fitted = ops.turned(filtered(preamble, taps, first_tap, len(preamble) + len(taps)), step, 0.0)
    for n in range(min(len(fitted), first)):
        rest[n] -= fitted[n]
    ops.subtract_constant(
        rest, (ops.total(rest[: len(preamble)]) - ops.total(echo[: len(preamble)])) / len(preamble)
    )
    # The two sources scramble their frames differently.
    echo, _, missed, _ = follow(rest, echo, nothing_shared(size), len(preamble), np.zeros(CHOICES))
    rest, undo = (
        ops.add_scaled(rest, -1.0, echo),
        ops.turned(np.ones(width, np.complex128), -step, 0.0),
    )
    # Paths that fade have moved furthest from the preamble's taps by the frame's end.
    missed += (
        unfollowed(rest, sent, len(own[1]), own[2], max(first, size - STRETCH // 2)) * size / 3
    )
    for row in range(count):
        at = first + row * spacing
        ops.multiply(out[row], cmath.rect(1.0, -step * at), undo, rest[at : at + width])
    return echo, missed


@portable
def smooth_turns(sums: Complex, step: float) -> Complex:
    """Unit phasors that turn by `step`, and follow a moving average of what that leaves of sums."""
    average = np.full(len(sums), 1e-100 + 0j)  # so that silence has a phase
    level, first = ops.turned(sums, -step, 0.0), -(len(SMOOTHING) // 2)
    ops.synthesise(average, 1.0, level, first, SMOOTHING.copy(), 0, len(sums))
    return ops.turned(average / np.sqrt(ops.power(average)), step, 0.0)


@portable
def solve_toeplitz(lags: Complex, ridge: float, rhs: Complex) -> Complex:
    """For the Hermitian matrix whose first column is `lags`. LAPACK leaves threads spinning."""
    matrix = np.zeros((len(rhs), len(rhs)), np.complex128)
    for row in range(len(rhs)):
        for column in range(row + 1):
            matrix[row, column] = lags[row - column]
    return ops.cholesky_solve(ops.cholesky(matrix, ridge), rhs)
