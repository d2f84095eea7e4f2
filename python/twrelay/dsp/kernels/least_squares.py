"""Least squares on shifted copies of the two preambles, any further terms, and the offset.

The search, the fit and the echo's canceller each pose their own `Model` to this solver.
"""

import math
from typing import NamedTuple

import numpy as np

from ..checks import Complex, Real
from . import plain as ops
from .switch import portable

# Relative to a column's energy. It settles what a band-limited preamble or equal angles
# leave undetermined, and is too small to disturb float32 samples.
RIDGE = 1e-10
NOISE_FLOOR = 1e-14  # of the input's power; float32 rounding lies below it
SPARE_ROWS = 6  # with fewer left by the taps, fitting DC would leave no measure of the noise
# The band fitted at the Nyquist frequency is one part in this many, with at most that many columns.
# A wider one removes more ringing, and more of the signal.
NYQUIST_PART, MAX_NYQUIST_COLUMNS = 12, 32
MAX_STEPS = 20
# Radians over the burst. A longer step can jump to a sidelobe. After one that is under the second
# figure and within the noise, the next would be too small to matter.
LONGEST_MOVE, LAST_MOVE = 3.0, 0.15
NOISE_SETTLED = 1.5  # a prior is weighed again while the noise falls by more than this factor


class Model(NamedTuple):
    """What is fitted to rows lo to hi. Taps are placed by where their copy starts."""

    own_first: int
    own_taps: int
    partner_first: int
    partner_taps: int
    terms: Complex  # one row for each further column
    lo: int
    hi: int


class Design(NamedTuple):
    """A model with its columns, in the order own taps, partner's taps, terms."""

    model: Model
    own: Complex
    partner: Complex
    factor: Complex  # Cholesky factor of the Gram matrix


class Solution(NamedTuple):
    weights: Complex  # in the order of the columns
    partner: Complex  # the partner's fitted signal
    residual: Complex


class Fit(NamedTuple):
    model: Model
    columns: Design
    step: float  # the partner's offset from its template, rad/sample
    noise: float  # power per sample
    weights: Complex  # the partner's are as seen by the turned template
    partner: Complex
    residual: Complex
    slope: Complex  # how the fit changes with the offset, less what the other columns can imitate
    information: float  # the offset's error is Re(slope^H noise) / information


@portable
def usual_terms(rows: int, taps: int, ringing: bool) -> Complex:
    """A constant for DC and, for `ringing`, cosines that span the band at the Nyquist frequency.

    A fractional delay or a radio's filter rings there for longer than any tap window.
    """
    band = min(rows // NYQUIST_PART, (rows - taps) // 4, MAX_NYQUIST_COLUMNS) if ringing else 0
    terms = np.ones((1 + band if rows - taps >= SPARE_ROWS else 0, rows), np.complex128)
    for k in range(1, len(terms)):
        step = math.pi * (k - 1) / rows
        now, before, twice = math.cos(step / 2), math.cos(step / 2), 2 * math.cos(step)
        for n in range(rows):
            terms[k, n] = (1 - 2 * (n % 2)) * now
            now, before = twice * now - before, now
    return terms


@portable
def gram_matrix(own: Complex, partner: Complex, model: Model) -> Complex:
    """The products of the columns with each other; only the lower triangle is sure to be there."""
    own, partner, model = ops.borrowed((own, partner, model))
    terms, lo, hi, taps = model.terms, model.lo, model.hi, model.own_taps + model.partner_taps
    matrix = np.zeros((taps + len(terms), taps + len(terms)), np.complex128)
    groups = (
        (0, own, model.own_first, model.own_taps),
        (model.own_taps, partner, model.partner_first, model.partner_taps),
    )
    for i in range(2 + len(terms)):
        row, a, a_at, a_count = groups[i] if i < 2 else (taps + i - 2, terms[i - 2], lo, 1)
        for j in range(i + 1):
            column, b, b_at, b_count = groups[j] if j < 2 else (taps + j - 2, terms[j - 2], lo, 1)
            ops.gram(matrix, row, column, a, a_at, a_count, b, b_at, b_count, lo, hi)
    return matrix


@portable
def design(own: Complex, partner: Complex, model: Model, damping: Real) -> Design:
    """Factor a model's Gram matrix. `damping` is the noise over each weight's prior power."""
    matrix = gram_matrix(own, partner, model)
    for k in range(len(damping)):
        matrix[k, k] += damping[k]
    return Design(model, own, partner, ops.cholesky(matrix, RIDGE * (model.hi - model.lo)))


@portable
def products(x: Complex, own: Complex, partner: Complex, model: Model) -> Complex:
    """Return the product of each column with x."""
    x, own, partner, model = ops.borrowed((x, own, partner, model))
    lo, hi, split, taps = model.lo, model.hi, model.own_taps, model.own_taps + model.partner_taps
    out = np.empty(taps + len(model.terms), np.complex128)
    ops.correlate(out[:split], x, own, model.own_first, lo, hi)
    ops.correlate(out[split:taps], x, partner, model.partner_first, lo, hi)
    for k in range(len(model.terms)):
        out[taps + k] = ops.inner(model.terms[k], x[lo:hi])
    return out


@portable
def solve(x: Complex, columns: Design) -> Solution:
    x, columns = ops.borrowed((x, columns))
    model, own, partner = columns.model, columns.own, columns.partner
    weights = ops.cholesky_solve(columns.factor, products(x, own, partner, model))
    return with_weights(x, own, partner, model, weights)


@portable
def with_weights(
    x: Complex, own: Complex, partner: Complex, model: Model, weights: Complex
) -> Solution:
    x, own, partner, model = ops.borrowed((x, own, partner, model))
    lo, hi, split, taps = model.lo, model.hi, model.own_taps, model.own_taps + model.partner_taps
    fitted = np.zeros(len(x), np.complex128)
    ops.synthesise(fitted, 1.0, partner, model.partner_first, weights[split:taps], lo, hi)
    residual = ops.add_scaled(x, -1.0, fitted)
    ops.synthesise(residual, -1.0, own, model.own_first, weights[:split], lo, hi)
    for k in range(len(model.terms)):
        ops.synthesise(residual, -1.0, model.terms[k], lo, weights[taps + k : taps + k + 1], lo, hi)
    return Solution(weights, fitted, residual)


@portable
def without(
    x: Complex, template: Complex, first: int, taps: int, ringing: bool, lo: int, hi: int
) -> Complex:
    """x less the best fit of one template's taps to the rows from lo to hi that they reach."""
    template = ops.borrowed(template)
    top, bottom = max(lo, first), min(hi, first + taps - 1 + len(template))
    if bottom - top <= taps:
        return x
    terms = usual_terms(bottom - top, taps, ringing)
    # No partner taps; a literal 0 would make this a new type of Model to Numba.
    model = Model(first, taps, first, taps - taps, terms, top, bottom)
    return solve(x, design(template, template, model, np.zeros(0))).residual


@portable
def rank(columns: Design, damping: Real) -> float:
    """The degrees of freedom that the fit uses up. A damped column counts in part."""
    columns, damping = ops.borrowed((columns, damping))
    count, least = 0.0, 1e4 * RIDGE * (columns.model.hi - columns.model.lo)
    for k in range(len(columns.factor)):
        pivot = columns.factor[k, k].real ** 2
        if pivot > least:
            count += 1 - damping[k] / pivot if k < len(damping) else 1.0
    return count


@portable
def fit_offset(
    x: Complex, own: Complex, partner: Complex, model: Model, step: float, prior: Real, noise: float
) -> Fit:
    """Gauss-Newton on the offset from `step`, with the weights solved for each time.

    `prior` is empty, or the power expected of each weight; `noise` is then a first guess. The
    prior gives way to any weight that turns out larger, and fades as the noise does.
    """
    lo, hi, length = model.lo, model.hi, len(partner)
    centre, damping = model.partner_first + length / 2, np.zeros(len(prior))
    for _ in range(MAX_STEPS):
        assumed = noise
        for k in range(len(prior)):
            damping[k] = noise / prior[k]
        columns = design(own, ops.turned(partner, step, 0.0), model, damping)
        weights, fitted, residual = solve(x, columns)
        for k in range(len(prior)):
            prior[k] = max(prior[k], weights[k].real ** 2 + weights[k].imag ** 2)

        # Only the part of the derivative that no change of weights can imitate tells of the offset.
        derivative = ops.ramped(fitted, centre)
        imitation, _, slope = solve(derivative, columns)
        along = derivative[lo:hi] if len(prior) else slope[lo:hi]
        information = max(ops.inner(along, slope[lo:hi]).real, 1e-30)
        move = ops.inner(along, residual[lo:hi]).real / information
        move = max(-LONGEST_MOVE / length, min(LONGEST_MOVE / length, move))
        step += move

        residual = ops.add_scaled(residual, -move, slope)
        dof = max(hi - lo - rank(columns, damping) - 0.5, 0.5)
        noise = max(ops.energy(residual[lo:hi]) / dof, NOISE_FLOOR)
        is_small = move**2 < 4 * noise / information and abs(move) * length < LAST_MOVE
        if is_small and assumed < NOISE_SETTLED * noise:
            break

    weights = ops.add_scaled(weights, -move, imitation)
    taps = weights[model.own_taps : model.own_taps + model.partner_taps]
    turned = ops.turned(taps, move, move * (model.partner_first - centre))
    for k in range(len(taps)):
        taps[k] = turned[k]
    return Fit(model, columns, step, noise, weights, fitted, residual, slope, information)
