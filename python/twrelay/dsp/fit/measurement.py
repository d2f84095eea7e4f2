"""What the fit shows of a burst, as the named figures that the verdict judges."""

from __future__ import annotations

import cmath
import math
from typing import NamedTuple

import numpy as np

from ..checks import Complex
from ..kernels import plain as ops
from ..kernels.switch import portable
from ..least_squares import Fit
from ..plan import Plan
from ..search.matching import path_powers, wrapped_step

COLOUR_LAGS = 3  # more would follow finer colour, and scatter more
MAX_TAP_NOISE = 0.6  # bounds the correction below, for a partner that is all but noise
MIN_CELL, MIN_CELLS = 8, 4  # samples and cells; with fewer, chance would pass for unevenness


class Measurement(NamedTuple):
    start: int
    step: float  # the offset from the echo's, rad/sample
    std: float  # its standard error
    snr: float
    echo: float  # its power over the partner's
    captured: float  # energy in the partner's taps, in noise variances
    window: int  # of `joint`
    unevenness: float  # residual power of the worst block over that of the others
    wander: float  # of the partner's gain from block to block, over what noise gives
    missing: float  # the share of the partner's amplitude that its first or last third lacks
    scattered: float  # the share of the partner's channel beyond its best half block of taps
    own_channel: Complex
    partner_channel: Complex
    own_first_tap: int
    partner_first_tap: int


@portable
def colour_factor(signal: Complex, residual: Complex, block_len: int) -> float:
    """How much stronger the noise is where the signal's spectrum lies than on average.

    The relay's noise shares the second hop with the signal, so it is not white.
    """
    scale, factor = ops.energy(signal) * ops.energy(residual) + 1e-300, 1.0
    for lag in range(1, min(COLOUR_LAGS, block_len // 4) + 1):
        of_signal = ops.inner(signal[:-lag], signal[lag:])
        of_noise = ops.inner(residual[:-lag], residual[lag:])
        factor += 2 * (of_signal * of_noise.conjugate()).real / scale
    return max(factor, 0.5)


@portable
def standard_error(fit: Fit, plan: Plan) -> float:
    lo, hi = fit.model.lo, fit.model.hi
    noise = fit.noise * colour_factor(fit.slope[lo:hi], fit.residual[lo:hi], plan.block_len)
    # Noise in the fitted taps passes for signal, and adds an error of its own.
    tap_noise = fit.model.partner_taps * fit.noise / (ops.energy(fit.partner) + 1e-30)
    std = math.sqrt(noise / (2 * fit.information)) / (1 - min(MAX_TAP_NOISE, tap_noise))
    return min(std, math.pi / math.sqrt(3) / plan.block_len)


@portable
def unevenness_and_wander(fit: Fit, plan: Plan) -> tuple[float, float]:
    lo, hi, size = fit.model.lo, fit.model.hi, max(plan.block_len, MIN_CELL)
    cells = (hi - lo) // size
    if cells < MIN_CELLS:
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
def missing_share(fit: Fit, start: int, plan: Plan) -> float:
    third, most = len(plan.partner) // 3, 0.0
    for first in (max(start, fit.model.lo), min(start + len(plan.partner), fit.model.hi) - third):
        fitted, residual = fit.partner[first : first + third], fit.residual[first : first + third]
        most = max(most, -ops.inner(fitted, residual).real / (ops.energy(fitted) + 1e-30))
    return most


@portable
def scattered_share(fit: Fit, start: int, plan: Plan) -> float:
    """Three times what noise puts into those taps is not counted."""
    span, half = plan.span, (plan.span + 1) // 2
    template = ops.turned(plan.partner, fit.step, 0.0)
    paths = path_powers(fit.partner, template, start - span // 4, span, plan.block_len)
    gathered, total = ops.moving_sum(paths, half), paths.sum() + 1e-30
    noise = (span - half) * fit.noise * len(template)
    return (total - gathered[np.argmax(gathered)] - 3 * noise) / total


@portable
def referred_to_start(taps: Complex, first: int, step: float, scale: float) -> Complex:
    """Each turned template starts at phase 0; the reported channels take theirs from the start."""
    channel = np.empty(len(taps), np.complex128)
    for k in range(len(taps)):
        channel[k] = taps[k] * cmath.rect(scale, -step * (first + k))
    return channel


@portable
def measure(
    fit: Fit, window: int, start: int, origin: int, scale: float, plan: Plan
) -> Measurement:
    """The fitted samples are those from `origin` on, divided by `scale`."""
    model, weights, split = fit.model, fit.weights, fit.model.own_taps
    rows = min(model.hi - model.lo, len(plan.partner))
    captured = ops.energy(fit.partner) / fit.noise
    snr = max(captured - model.partner_taps, 0.01) / rows
    echo = np.zeros(model.hi, np.complex128)
    ops.synthesise(echo, 1.0, plan.own, model.own_first, weights[:split], model.lo, model.hi)
    unevenness, wander = unevenness_and_wander(fit, plan)
    own_first, partner_first = model.own_first - start, model.partner_first - start
    partner_taps = weights[split : split + model.partner_taps]
    return Measurement(
        start=origin + start,
        step=wrapped_step(fit.step, plan.block_len),
        std=standard_error(fit, plan),
        snr=snr,
        echo=ops.energy(echo) / (fit.noise * rows * snr),
        captured=captured,
        window=window,
        unevenness=unevenness,
        wander=wander,
        missing=missing_share(fit, start, plan),
        scattered=scattered_share(fit, start, plan),
        own_channel=referred_to_start(weights[:split], own_first, plan.echo_step, scale),
        partner_channel=referred_to_start(
            partner_taps, partner_first, fit.step + plan.echo_step, scale
        ),
        own_first_tap=own_first,
        partner_first_tap=partner_first,
    )
