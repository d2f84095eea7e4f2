"""Least squares on shifted copies of the two preambles and a constant."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from . import primitives as ops
from .accel import portable
from .checks import Complex, Real

# Relative to a column's energy. It settles what a band-limited preamble or equal angles
# leave undetermined, and is too small to disturb float32 samples.
RIDGE = 1e-10
NYQUIST_ROWS = 12  # rows for each column of the Nyquist band, which is then 1 / 12 of the whole
MAX_NYQUIST_COLUMNS = 32


class Model(NamedTuple):
    """Which taps are fitted, on which rows. Taps are placed by where their copy starts."""

    own_first: int
    own_taps: int
    partner_first: int
    partner_taps: int
    extras: int  # how many of `extra_columns` are fitted too
    lo: int
    hi: int


class Design(NamedTuple):
    """A model with its columns, in the order own taps, partner's taps, extras."""

    model: Model
    own: Complex
    partner: Complex
    extras: Complex
    factor: Complex  # Cholesky factor of the Gram matrix


@portable
def count_extras(rows: int, taps: int, nyquist: bool) -> int:
    """As many of `extra_columns` as are wanted and the rows can spare."""
    if rows - taps < 6:
        return 0
    return 1 + (
        min(rows // NYQUIST_ROWS, (rows - taps) // 4, MAX_NYQUIST_COLUMNS) if nyquist else 0
    )


@portable
def extra_columns(count: int, rows: int) -> Complex:
    """A constant for DC, then cosines that span the band next to the Nyquist frequency.

    A fractional delay or a radio's filter rings there for longer than any tap window.
    """
    columns = np.empty((count, rows), np.complex128)
    for k in range(count):
        step = math.pi * (k - 1) / rows
        now, before, twice = math.cos(step / 2), math.cos(step / 2), 2 * math.cos(step)
        for n in range(rows):
            columns[k, n] = (1 - 2 * (n % 2)) * now if k else 1.0
            if k:
                now, before = twice * now - before, now
    return columns


@portable
def design(own: Complex, partner: Complex, model: Model, damping: Real) -> Design:
    """`damping` is added to the first diagonal entries: noise over each weight's prior power."""
    own_first, own_taps, partner_first, partner_taps, count, lo, hi = model
    taps = own_taps + partner_taps
    extras = extra_columns(count, hi - lo)
    matrix = np.zeros((taps + count, taps + count), np.complex128)
    groups = ((0, own, own_first, own_taps), (own_taps, partner, partner_first, partner_taps))
    for i in range(2 + count):
        row, a, a_first, a_count = groups[i] if i < 2 else (taps + i - 2, extras[i - 2], lo, 1)
        for j in range(i + 1):
            column, b, b_first, b_count = (
                groups[j] if j < 2 else (taps + j - 2, extras[j - 2], lo, 1)
            )
            ops.gram(matrix, row, column, a, a_first, a_count, b, b_first, b_count, lo, hi)
    for k in range(len(damping)):
        matrix[k, k] += damping[k]
    return Design(model, own, partner, extras, ops.cholesky(matrix, RIDGE * (hi - lo)))


@portable
def solve(x: Complex, columns: Design) -> tuple[Complex, Complex, Complex]:
    """The best weights, the partner's fitted signal, and what the whole fit leaves of x."""
    own_first, own_taps, partner_first, partner_taps, count, lo, hi = columns.model
    taps = own_taps + partner_taps
    products = np.empty(taps + count, np.complex128)
    ops.correlate(products[:own_taps], x, columns.own, own_first, lo, hi)
    ops.correlate(products[own_taps:taps], x, columns.partner, partner_first, lo, hi)
    for k in range(count):
        products[taps + k] = ops.inner(columns.extras[k], x[lo:hi])
    weights = ops.cholesky_solve(columns.factor, products)

    wanted = np.zeros(len(x), np.complex128)
    ops.synthesise(wanted, 1.0, columns.partner, partner_first, weights[own_taps:taps], lo, hi)
    residual = ops.add_scaled(x, -1.0, wanted)
    ops.synthesise(residual, -1.0, columns.own, own_first, weights[:own_taps], lo, hi)
    for k in range(1, count):
        ops.synthesise(
            residual, -1.0, columns.extras[k], lo, weights[taps + k : taps + k + 1], lo, hi
        )
    if count:
        ops.subtract_constant(residual, weights[taps])
    return weights, wanted, residual


@portable
def rank(columns: Design, damping: Real) -> float:
    """The degrees of freedom that the fit uses up. A damped column counts in part."""
    count, least = 0.0, 1e4 * RIDGE * (columns.model.hi - columns.model.lo)
    for k in range(len(columns.factor)):
        pivot = columns.factor[k, k].real ** 2
        if pivot > least:
            count += 1 - damping[k] / pivot if k < len(damping) else 1.0
    return count
