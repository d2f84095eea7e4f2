"""From samples to one record for each burst. These are the entries that get compiled."""

from __future__ import annotations

import cmath
import math

import numpy as np
from numpy.typing import NDArray

from . import primitives as ops
from .accel import portable
from .checks import Complex, Real
from .joint import Fit, coarse_step, colour_factor, wrapped_step
from .ladder import WIDEST, fit_burst
from .locate import is_compact, locate, without_echo
from .plan import HOP, Plan

# Columns of a record. A record whose STEP is NaN holds no burst.
START, STEP, STD, SNR, ECHO, FLAGS, OWN_FIRST, PARTNER_FIRST, TAPS = range(9)
COLUMNS = 9

FLAG_NAMES = ("weak", "edge", "notch", "misfit", "unstable", "image")
WEAK, EDGE, NOTCH, MISFIT, UNSTABLE, IMAGE = (1 << bit for bit in range(len(FLAG_NAMES)))

MAX_UNEVEN = 8.0  # a block's residual power over the others'
CHANCE_WANDER = 4.5  # noise alone very rarely exceeds this
MAX_WANDER = 0.1**2  # of the partner's complex gain from block to block, in relative power


@portable
def context(plan: Plan) -> tuple[int, int]:
    """Samples read before a guess at a burst's start, and from it on."""
    before = plan.reach + max(len(plan.partner), len(plan.own)) // 2 + plan.margin
    before = max(before, 3 * len(plan.partner) // 2 + 2 * HOP)  # what the trigger reads
    return before, before + max(len(plan.partner), len(plan.own)) + plan.block_len


@portable
def notch_distance(step: float, plan: Plan) -> float:
    """From the partner to the echo, in widths of the burst's spectral line."""
    if len(plan.own) == 0:
        return np.inf
    apart = wrapped_step(
        step + (plan.partner_angle - plan.own_angle) / plan.block_len, plan.block_len
    )
    return abs(apart) * len(plan.partner) / (2 * math.pi)


@portable
def block_residuals(fit: Fit, plan: Plan) -> tuple[float, float]:
    """Two views of the residual, block by block, as ratios.

    The first is the worst block's power over the others'. The second is how far
    the partner's gain and phase wander, over what noise does on average.
    """
    lo, hi = fit.model.lo, fit.model.hi
    size = max(plan.block_len, 8)
    cells = (hi - lo) // size
    if cells < 4:
        return 0.0, 0.0
    worst = second = wander = 0.0
    for cell in range(cells):
        first, last = lo + cell * (hi - lo) // cells, lo + (cell + 1) * (hi - lo) // cells
        signal, residual = fit.partner[first:last], fit.residual[first:last]
        power = ops.energy(residual)
        worst, second = max(worst, power), max(second, min(worst, power))
        wander += abs(ops.inner(signal, residual)) ** 2 / (ops.energy(signal) + 1e-30)
    others = (ops.energy(fit.residual[lo:hi]) - worst - second) / (cells - 2) + 1e-12 * size
    noise = fit.noise * colour_factor(fit.partner[lo:hi], fit.residual[lo:hi], plan.block_len)
    return worst / others, wander / ((noise + 1e-12) * (cells - 1))


@portable
def is_mirror_of_echo(fit: Fit, step: float, echo_ratio: float, plan: Plan) -> bool:
    """IQ imbalance conjugates the echo, and `optimal_pair` are each other's conjugates."""
    if echo_ratio < 50 or len(plan.own) != len(plan.partner):
        return False
    mirror = -(plan.own_angle + plan.partner_angle) / plan.block_len
    return abs(wrapped_step(step - mirror, plan.block_len)) < 4 * fit.std + 1e-6


@portable
def write_record(
    record: Real, channels: Complex, fit: Fit, start: int, scale: float, plan: Plan
) -> None:
    model = fit.model
    step = wrapped_step(fit.step, plan.block_len)
    rows = min(model.hi - model.lo, len(plan.partner))
    captured = ops.energy(fit.partner) / fit.noise
    signal = max(captured - model.partner_taps, 0.01) / rows
    own = np.zeros(model.hi, np.complex128)
    own_taps = fit.weights[: model.own_taps]
    ops.synthesise(own, 1.0, plan.own, model.own_first, own_taps, model.lo, model.hi)
    echo = ops.energy(own) / (fit.noise * rows)
    uneven, wander = block_residuals(fit, plan)

    flags, std = 0, fit.std
    if captured < model.partner_taps + 5 * math.sqrt(model.partner_taps) + 10:
        flags |= WEAK
    if abs(step) + 4 * std > 0.97 * math.pi / plan.block_len:
        flags |= EDGE
    if notch_distance(step, plan) < 0.6:
        flags |= NOTCH
    if uneven > MAX_UNEVEN:
        flags |= MISFIT
    if wander > CHANCE_WANDER:
        # A random walk tilts the phase far more than it bends it, the more so the longer it is.
        std *= math.sqrt(1 + (wander - 1) * (rows / max(plan.block_len, 8)) ** 2 / 4)
        if wander > MAX_WANDER * signal * plan.block_len:
            flags |= UNSTABLE
    if is_mirror_of_echo(fit, step, echo / signal, plan):
        flags |= IMAGE

    record[START], record[STEP], record[STD] = start, step + plan.echo_step, std
    record[SNR], record[ECHO], record[FLAGS] = signal, echo / signal, flags
    record[OWN_FIRST], record[PARTNER_FIRST] = model.own_first - start, model.partner_first - start
    record[TAPS] = model.partner_taps
    # Each turned template starts at phase 0; the channels take their phase from `start`.
    for k in range(model.own_taps):
        phase = -plan.echo_step * (model.own_first + k - start)
        channels[0, k] = fit.weights[k] * cmath.rect(scale, phase)
    for k in range(model.partner_taps):
        phase = -(fit.step + plan.echo_step) * (model.partner_first + k - start)
        channels[1, k] = fit.weights[model.own_taps + k] * cmath.rect(scale, phase)


@portable
def is_phantom(x: Complex, record: Real, fit: Fit, start: int, plan: Plan) -> bool:
    """Whether the full fit shows that what the search found is not the partner after all."""
    if int(record[FLAGS]) & WEAK:
        return True
    # An echo that drifts leaves a remainder that fits as a partner beside the notch.
    if plan.separable and notch_distance(fit.step, plan) < 0.3:
        return True
    # The partner must be there from start to end: the flank of another burst is not, nor is a
    # partner imagined to cancel a misplaced echo where nothing was received.
    third = len(plan.partner) // 3
    for first in (max(start, fit.model.lo), min(start + len(plan.partner), fit.model.hi) - third):
        rows = slice(first, first + third)
        fitted = ops.energy(fit.partner[rows])
        missing = -ops.inner(fit.partner[rows], fit.residual[rows]).real
        if missing > 0.65 * fitted or (plan.separable and ops.energy(x[rows]) < 0.2 * fitted):
            return True
    # Any periodic signal fits the steady blocks through some long channel, and so does the
    # phase noise of a strong echo. Only the edges show that a long channel is real.
    return (fit.rung >= WIDEST or record[ECHO] > 16) and not is_compact(fit, start, plan)


@portable
def measure_one(
    record: Real, channels: Complex, samples: Complex, guess: int, exact: bool,
    lo: int, hi: int, plan: Plan,
) -> None:  # fmt: skip
    """Fill the record for the burst at, or if not `exact` near, `guess` in samples[lo:hi]."""
    x, scale = ops.normalised(samples)
    length, slack = len(plan.partner), plan.block_len // 2
    if scale == 0 or hi - lo < length - slack:
        return
    start, own_start = guess, guess
    if exact:
        cleaned = without_echo(x, start, lo, hi, plan) if plan.separable else x
        step = coarse_step(cleaned, start + plan.block_len, plan)
        slack = 0
    else:
        found, start, own_start, step = locate(x, guess, lo, hi, plan)
        if not found:
            return
    lo, hi = ops.finite_run(samples, start + length // 2, lo, hi)
    if start < lo - slack or start + length > hi + slack:
        return

    if min(start, own_start) < lo:
        # Filters along the way have smeared the cut, so the first samples fit nothing.
        lo += plan.span // 2
    # The fit makes many arrays as long as x, so it gets only the part that it can reach.
    base = max(0, min(start, own_start) - plan.margin)
    x = x[base : max(start + length, own_start + len(plan.own)) + plan.margin]
    lo, hi = max(lo - base, 0), min(hi - base, len(x))
    fit, start = fit_burst(x, step, own_start - base, start - base, exact, lo, hi, plan)
    write_record(record, channels, fit, start, scale, plan)
    record[START] += base
    if not exact and is_phantom(x, record, fit, start, plan):
        record[STEP] = np.nan


@portable
def measure(
    samples: Complex, guesses: NDArray[np.int64], exact: bool,
    los: NDArray[np.int64], his: NDArray[np.int64], plan: Plan,
) -> tuple[Real, Complex]:  # fmt: skip
    """Records and channels for each guess, which may use samples[los[k]:his[k]].

    `samples` must hold the whole `context` of every guess.
    """
    records = np.full((len(guesses), COLUMNS), np.nan)
    channels = np.zeros((len(guesses), 2, 3 * plan.span + 3), np.complex128)
    before, after = context(plan)
    for k in range(len(guesses)):
        base = guesses[k] - before
        lo, hi = max(los[k] - base, 0), min(his[k] - base, before + after)
        segment = samples[base : guesses[k] + after]
        measure_one(records[k], channels[k], segment, before, exact, lo, hi, plan)
        records[k, START] += base
    return records, channels
