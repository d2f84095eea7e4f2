"""The `joint` estimator: one least-squares fit to the whole burst.

    r = X_own h_own + diag(exp(j w n)) X_partner h_partner + dc + noise

X are convolution matrices. The paper discards the first block and the channel's tail, and
does not use the basis blocks; using them is what takes this fit below the paper's bound.
Few taps make the most of the burst's edges, and too few misfit them. So the fit climbs a
ladder of wider tap windows until the edges look like noise, and if they never do (a payload
follows, or the first block is distorted) it falls back on the steady blocks.
"""

from __future__ import annotations

import cmath
import math
from typing import NamedTuple

import numpy as np

from . import primitives as ops
from . import regression
from .accel import portable
from .checks import Complex
from .plan import Plan
from .regression import Model

TIGHT, WIDE, WIDEST, STEADY = range(4)
# How much more residual power a rung's edges may hold than its middle. Leaving a rung
# costs little accuracy at first and more later, so the bar rises.
EDGE_LIMITS = (1.6, 1.8, 2.4)
NOISE_FLOOR = 1e-14  # of the input's power; float32 rounding lies below it
NYQUIST_LIMIT = 1.7  # the same for the residual's power next to the Nyquist frequency
RINGING = 0.02  # most power expected in one column of that band, relative to the burst
WORTHWHILE = 0.82  # of the residual power, which the second rung must get below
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
def window_of(rung: int, span: int) -> tuple[int, int]:
    """How many taps a rung fits before the first path, and how many in all."""
    if rung == WIDE:
        return 3 * span // 8, span + span // 2
    if rung == WIDEST:
        return span + span // 4 + 1, 2 * span + 3 * span // 4 + 3
    return 3 * span // 16, span


@portable
def ladder_model(
    rung: int, own_start: int, start: int, exact: bool, lo: int, hi: int, plan: Plan
) -> Model:
    """The taps and rows of one rung. `exact` says that no path comes before the starts."""
    lead, taps = window_of(rung, plan.span)
    if exact and taps == plan.span:
        lead = 0
    elif rung == WIDEST:
        # Taps whose leading edge is cut off could absorb anything at the trailing edge.
        unseen = max(0, lead - max(min(own_start, start) - lo, window_of(WIDE, plan.span)[0]))
        lead, taps = lead - unseen, taps - unseen
    own_taps = taps if len(plan.own) else 0
    own_end = own_start + len(plan.own) if own_taps else start + len(plan.partner)
    end = start + len(plan.partner)
    if rung == STEADY:
        lo = max(lo, max(own_start, start) + plan.block_len)
        # A shorter own preamble ends inside the rows; its taps have to model that.
        hi = min(hi, (end if len(plan.own) < len(plan.partner) else min(own_end, end)) - lead)
    else:
        lo = max(lo, min(own_start, start) - lead)
        hi = min(hi, max(own_end, end) - lead + taps - 1)
    extras = regression.count_extras(hi - lo, own_taps + taps, rung != TIGHT and plan.span >= 8)
    return Model(own_start - lead, own_taps, start - lead, taps, extras, lo, hi)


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
def refine(x: Complex, step: float, model: Model, rung: int, damping: float, plan: Plan) -> Fit:
    """Gauss-Newton on the offset, with the taps solved for at each step."""
    lo, hi = model.lo, model.hi
    centre = model.partner_first + len(plan.partner) / 2
    longest_move = 3.0 / len(plan.partner)
    for _ in range(MAX_STEPS):
        columns = regression.design(plan.own, ops.turned(plan.partner, step, 0.0), model, damping)
        weights, wanted, residual = regression.solve(x, columns)

        # The part of the derivative that no change of taps can imitate.
        imitation, _, slope = regression.solve(ops.ramped(wanted, centre), columns)
        information = ops.energy(slope[lo:hi]) + 1e-30
        move = ops.inner(slope[lo:hi], residual[lo:hi]).real / information
        move = max(-longest_move, min(longest_move, move))
        step += move

        residual = ops.add_scaled(residual, -move, slope)
        dof = max(hi - lo - regression.rank(columns) - 0.5, 0.5)
        noise = max(ops.energy(residual[lo:hi]) / dof, NOISE_FLOOR)
        # The next move would be a small fraction of this one, so the noise hides it.
        if move**2 < 2 * noise / information and abs(move) < 0.05 * longest_move:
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


@portable
def edge_excess(fit: Fit, own_start: int, start: int, plan: Plan) -> float:
    """Residual power at the edges of the two bursts over that between them."""
    lo, hi = fit.model.lo, fit.model.hi
    length = min(len(plan.partner), len(plan.own)) if len(plan.own) else len(plan.partner)
    first = max(lo, max(own_start, start) + plan.block_len)
    last = min(hi, min(own_start, start) + length - plan.span // 4)
    if not 0 < last - first < hi - lo:
        return 0.0
    middle = ops.energy(fit.residual[first:last])
    edges = ops.energy(fit.residual[lo:first]) + ops.energy(fit.residual[last:hi])
    excess = edges / (hi - lo - (last - first)) / (middle / (last - first) + 10 * NOISE_FLOOR)
    # A short burst's ratio scatters more, so it has to go further to mean the same.
    return excess ** min(1.0, math.sqrt((last - first) / 64))


@portable
def nyquist_excess(fit: Fit) -> float:
    """The residual's power density next to the Nyquist frequency over its mean."""
    residual = fit.residual[fit.model.lo : fit.model.hi]
    band, smooth = 0.0, 0j
    for value in residual:
        smooth = value - 0.85 * smooth
        band += smooth.real**2 + smooth.imag**2
    return band * (1 - 0.85**2) / (ops.energy(residual) + 10 * NOISE_FLOOR * len(residual))


@portable
def has_room(model: Model) -> bool:
    return model.hi - model.lo > model.own_taps + model.partner_taps


@portable
def first_path(taps: Complex, first: int, default: int, noise: float, plan: Plan) -> int:
    """Where fitted taps begin to matter, or `default` if they are all noise."""
    paths = ops.power(taps)
    for k in range(len(taps) - 1):  # ringing alternates in sign, and is no path
        paths[k] = min(paths[k], 2 * abs(taps[k] + taps[k + 1]) ** 2)
    peak = int(np.argmax(paths))
    # Taps a block apart differ only at the burst's edges, so they are this noisy.
    level = max(0.08 * paths[peak], 10 * noise / plan.block_len)
    for k in range(max(0, peak - plan.span + 1), peak + 1):
        if paths[k] > level:
            return first + k
    return default


@portable
def fit_burst(
    x: Complex, step: float, own_start: int, start: int, exact: bool, lo: int, hi: int, plan: Plan
) -> tuple[Fit, int]:
    """Fit the burst in x[lo:hi] on the lowest rung that suits it, and return its start too."""
    rung, may_move = int(TIGHT), not exact and plan.flat
    fit = refine(
        x, step, ladder_model(rung, own_start, start, exact, lo, hi, plan), rung, 0.0, plan
    )
    level = ops.energy(x[fit.model.lo : fit.model.hi]) / len(plan.partner) + NOISE_FLOOR
    first_guess = start
    while rung < STEADY:
        ringing = rung == TIGHT and plan.span >= 8 and fit.noise < 0.008 * level
        ringing = ringing and nyquist_excess(fit) > NYQUIST_LIMIT
        # A partner far stronger than the input is only there to cancel an invented echo.
        overfitted = rung == WIDEST and ops.energy(fit.partner) > 2 * level * len(plan.partner)
        excess = edge_excess(fit, own_start, start, plan)
        mild = excess < EDGE_LIMITS[WIDEST]
        if ringing or overfitted or excess > EDGE_LIMITS[rung]:
            rung += 1
        elif fit.rung == WIDEST and may_move:
            # The widest rung shows where the paths really are. Start again from there.
            model, may_move = fit.model, False
            own_taps = fit.weights[: model.own_taps]
            taps = fit.weights[model.own_taps : model.own_taps + model.partner_taps]
            moved = first_path(taps, model.partner_first, start, fit.noise, plan)
            own_moved = moved
            if model.own_taps:
                own_moved = first_path(own_taps, model.own_first, moved, fit.noise, plan)
            if max(abs(moved - start), abs(own_moved - own_start)) <= plan.span // 8:
                break
            rung, start, own_start = TIGHT, moved, own_moved
        else:
            break
        model = ladder_model(rung, own_start, start, exact, lo, hi, plan)
        if has_room(model):
            wider = refine(x, step, model, rung, fit.noise / (RINGING * level), plan)
            if rung == WIDE and wider.noise > WORTHWHILE * fit.noise and mild:
                break  # the misfit was chance, and the narrower model is more accurate
            fit = wider
    return fit, start if fit.rung < WIDEST else first_guess
