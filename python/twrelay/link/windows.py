"""The steps of demodulation that every frame takes, and which are therefore compiled."""

from __future__ import annotations

import cmath

import numpy as np

from ..dsp.checks import Complex
from ..dsp.kernels import plain as ops
from ..dsp.kernels.switch import portable

SMOOTHING = np.hanning(9)[1:-1].astype(complex)  # of the phase, from symbol to symbol
Heard = tuple[Complex, Complex, int]  # what was sent, its taps, and the first tap's delay


@portable
def without_echo(heard: Complex, own: Complex, taps: Complex, first_tap: int, size: int) -> Complex:
    """`size` samples of what was heard, less what was sent through the echo's taps.

    NaN, Inf and what was not heard count as zero.
    """
    cleaned = ops.widened(heard, size)
    ops.synthesise(cleaned, -1.0, ops.widened(own, len(own)), first_tap, taps, 0, size)
    return cleaned


@portable
def corrected_windows(
    out: Complex, first: int, spacing: int, heard: Complex, echo: Heard, partner: Heard, step: float
) -> None:
    """Fill each row with one FFT window, less the echo, DC and an offset of `step` rad/sample.

    Of the partner only the preamble is known, and that shows the DC.
    """
    count, width = out.shape
    cleaned = without_echo(heard, echo[0], echo[1], echo[2], first + (count - 1) * spacing + width)
    preamble, taps, first_tap = partner
    fitted = np.zeros(len(preamble), np.complex128)
    ops.synthesise(fitted, 1.0, preamble, first_tap, taps, 0, len(fitted))
    rest = ops.total(cleaned[: len(fitted)]) - ops.total(ops.turned(fitted, step, 0.0))
    ops.subtract_constant(cleaned, rest / len(fitted))
    undo = ops.turned(np.ones(width, np.complex128), -step, 0.0)
    for row in range(count):
        at = first + row * spacing
        ops.multiply(out[row], cmath.rect(1.0, -step * at), undo, cleaned[at : at + width])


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
