"""The `joint` estimator: one least-squares fit to the whole burst.

    r = X_own h_own + diag(exp(j w n)) X_partner h_partner + dc + noise

X are convolution matrices. The paper discards the first block and the channel's tail, and
does not use the basis blocks; using them is what takes this fit below the paper's bound.
`ladder` chooses the taps and rows.
"""

from __future__ import annotations

import cmath
import math
from typing import NamedTuple

import numpy as np

from . import primitives as ops
from . import regression
from .accel import portable
from .checks import Complex, Real
from .plan import Plan
from .regression import Model

NOISE_FLOOR = 1e-14  # of the input's power; float32 rounding lies below it
MAX_STEPS = 20


class Fit(NamedTuple):
    model: Model
    rung: int
    step: float  # the partner's offset from its template, rad/sample
    std: float  # rad/sample
    noise: float  # power per sample
    weights: Complex  # own taps, then the partner's as seen by the turned template, then DC
    partner: Complex  # the partner's fitted signal
    residual: Complex


@portable
def wrapped_step(step: float, block_len: int) -> float:
    return ((step * block_len + math.pi) % (2 * math.pi) - math.pi) / block_len


@portable
def coarse_step(x: Complex, first: int, plan: Plan) -> float:
    """The offset in rad/sample by the `ml` search on the blocks from `first`, refined once."""
    powers = ops.beam_powers(x, first, plan.block_len, plan.beams)
    size = len(powers)
    best = int(np.argmax(powers))
    left, right = powers[best - 1], powers[(best + 1) % size]
    between = (right - left) / (2 * (2 * powers[best] - left - right) + 1e-30)
    angle = 2 * math.pi * (best + between) / size - math.pi
    return wrapped_step((angle - plan.partner_angle) / plan.block_len, plan.block_len)


@portable
def colour_factor(signal: Complex, residual: Complex, block_len: int) -> float:
    """How much stronger the noise is where the signal's spectrum lies than on average."""
    scale = ops.energy(signal) * ops.energy(residual) + 1e-300
    factor = 1.0
    for lag in range(1, min(3, block_len // 4) + 1):
        of_signal = ops.inner(signal[:-lag], signal[lag:])
        of_noise = ops.inner(residual[:-lag], residual[lag:])
        factor += 2 * (of_signal * of_noise.conjugate()).real / scale
    return max(factor, 0.5)


@portable
def refine(
    x: Complex, step: float, model: Model, rung: int, prior: Real, noise: float, plan: Plan
) -> Fit:
    """Gauss-Newton on the offset, with the taps solved for at each step.

    `prior` is empty, or the power expected of each weight; `noise` is then a first guess. The
    prior gives way to any weight that turns out larger, and fades as the noise does.
    """
    lo, hi = model.lo, model.hi
    centre = model.partner_first + len(plan.partner) / 2
    longest_move = 3.0 / len(plan.partner)
    damping = np.zeros(len(prior))
    for _ in range(MAX_STEPS):
        assumed = noise
        for k in range(len(prior)):
            damping[k] = noise / prior[k]
        columns = regression.design(plan.own, ops.turned(plan.partner, step, 0.0), model, damping)
        weights, wanted, residual = regression.solve(x, columns)
        for k in range(len(prior)):
            prior[k] = max(prior[k], weights[k].real ** 2 + weights[k].imag ** 2)

        # Only the part of the derivative that no change of taps can imitate tells of the offset.
        derivative = ops.ramped(wanted, centre)
        imitation, _, slope = regression.solve(derivative, columns)
        along = derivative[lo:hi] if len(prior) else slope[lo:hi]
        information = max(ops.inner(along, slope[lo:hi]).real, 1e-30)
        move = max(
            -longest_move, min(longest_move, ops.inner(along, residual[lo:hi]).real / information)
        )
        step += move

        residual = ops.add_scaled(residual, -move, slope)
        dof = max(hi - lo - regression.rank(columns, damping) - 0.5, 0.5)
        noise = max(ops.energy(residual[lo:hi]) / dof, NOISE_FLOOR)
        # The next move would be a small fraction of this one, so the noise hides it.
        if (
            move**2 < 4 * noise / information
            and abs(move) < 0.05 * longest_move
            and assumed < 1.5 * noise
        ):
            break

    weights = ops.add_scaled(weights, -move, imitation)
    for k in range(model.partner_taps):
        weights[model.own_taps + k] *= cmath.rect(1.0, move * (model.partner_first + k - centre))
    variance = noise * colour_factor(slope[lo:hi], residual[lo:hi], plan.block_len)
    variance /= 2 * information
    # Noise in the fitted taps passes for signal, and adds an error of its own.
    tap_noise = min(0.6, model.partner_taps * noise / (ops.energy(wanted) + 1e-30))
    std = min(math.sqrt(variance) / (1 - tap_noise), math.pi / math.sqrt(3) / plan.block_len)
    return Fit(model, rung, step, std, noise, weights, wanted, residual)
