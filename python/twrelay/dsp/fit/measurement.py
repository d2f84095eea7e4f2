"""What the fit shows of a burst, as the named figures that the verdict judges."""

from __future__ import annotations

import cmath
import math
from typing import NamedTuple

import numpy as np

from ..checks import Complex
from ..kernels import plain as ops
from ..kernels.switch import portable
from ..least_squares import NOISE_FLOOR, Fit, Model
from ..plan import Plan
from ..search.matching import block_angle, path_powers, wrapped_step
from .alias import Choice
from .error_bar import Evidence, budget, colour_factor, leak_likelihood, with_echo_free

MIN_CELL, MIN_CELLS = 8, 4  # samples and cells; with fewer, chance would pass for unevenness
MIN_FLOOR = 32  # samples from which a noise level is measured


class Measurement(NamedTuple):
    start: int
    step: float  # the offset from the echo's, rad/sample
    evidence: Evidence  # for its error bar
    alias_odds: float  # log-odds of this alias over the next best within the range
    range_doubt: float  # log-likelihood ratio of the best alias past the range
    snr: float
    echo: float  # its power over the partner's
    captured: float  # energy in the partner's taps, in noise variances
    window: int  # of `joint`
    unevenness: float  # residual power of the worst block over that of the others
    wander: float  # of the partner's gain from block to block, over what noise gives
    missing: float  # the share of the partner's amplitude that its first or last third lacks
    wrong_length: float  # evidence, in standard errors, of a block too many or too few
    scattered: float  # the share of the partner's channel beyond its best half block of taps
    periodic: float  # the largest share of the residual that repeats at one angle
    over_floor: float  # the residual's power over the least noise in or beside the burst
    weakest_axis: float  # the samples' least variance in any direction, over the noise's
    on_rails: int  # I and Q values that repeat their highest or lowest
    near_rails: int  # and those just short of it
    own_channel: Complex
    partner_channel: Complex
    own_first_tap: int
    partner_first_tap: int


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
def wrong_length(x: Complex, fit: Fit, start: int, plan: Plan) -> float:
    """How surely the partner has over half its strength just outside its ends, or under half inside.

    x is without the echo.
    """
    size, blocks = plan.block_len, len(plan.partner) // plan.block_len
    steady = fit.partner[start + 2 * size : start + 3 * size]
    energy, angle, most = ops.energy(steady), block_angle(fit.columns.partner, size), 0.0
    for block in (-1, 0, blocks - 1, blocks):
        heard = x[max(0, start + block * size) : max(0, start + (block + 1) * size)]
        if len(heard) == len(steady) == size and heard[0] != 0 and energy > 0:
            along = (ops.inner(steady, heard) * cmath.rect(1.0, (2 - block) * angle)).real
            rest = max(ops.variance(heard) - along**2 / (energy * size), fit.noise)
            excess = (along - energy / 2) / math.sqrt(energy * rest / 2)
            most = max(most, -excess if 0 <= block < blocks else excess)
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
def periodic_share(fit: Fit, start: int, plan: Plan) -> float:
    first, rows = start + plan.block_len, plan.block_beams.shape[1] * plan.block_len
    if first < fit.model.lo or first + rows > len(fit.residual):
        return 0.0
    residual = fit.residual.copy()
    residual[fit.model.hi :] = 0
    powers = ops.beam_powers(residual, first, plan.block_len, plan.block_beams)
    return powers[np.argmax(powers)] / (ops.energy(residual[first : first + rows]) + 1e-300)


@portable
def noise_floor(x: Complex, fit: Fit, plan: Plan) -> float:
    """The least of the power on either side, and of what does not repeat in any part of it."""
    lo, hi, lag = fit.model.lo, fit.model.hi, plan.block_len
    size, floor = max(2 * lag, MIN_FLOOR), fit.noise
    for side in (x[max(0, lo - size) : lo], x[hi : hi + size]):
        if len(side) == size and side[0] != 0 and side[-1] != 0:  # else it was not received
            floor = min(floor, ops.variance(side))
    for first in range(lo, hi - size - lag + 1, size // 2):
        early, late = (
            fit.residual[first : first + size],
            fit.residual[first + lag : first + lag + size],
        )
        unrepeated = (ops.energy(early) + ops.energy(late)) / 2 - abs(ops.inner(early, late))
        floor = min(floor, unrepeated / size)
    return max(floor, NOISE_FLOOR)


@portable
def rows_of(start: int, length: int, model: Model) -> slice:
    first = min(max(start, model.lo), model.hi)
    return slice(first, max(first, min(start + length, model.hi)))


@portable
def measure(
    x: Complex, choice: Choice, window: int, origin: int, scale: float, plan: Plan
) -> Measurement:
    """x holds the samples from `origin` on, divided by `scale`."""
    fit, start = choice.fit, choice.burst.start
    model, weights, split = fit.model, fit.weights, fit.model.own_taps
    rows = min(model.hi - model.lo, len(plan.partner))
    captured = ops.energy(fit.partner) / fit.noise
    snr = max(captured - model.partner_taps, 0.01) / rows
    echo = np.zeros(len(x), np.complex128)
    ops.synthesise(echo, 1.0, plan.own, model.own_first, weights[:split], 0, len(x))
    unevenness, wander = unevenness_and_wander(fit, plan)
    own_first, partner_first = model.own_first - start, model.partner_first - start
    partner_taps = weights[split : split + model.partner_taps]
    echo_energy = ops.energy(echo[model.lo : model.hi])
    power = (echo_energy + ops.energy(fit.partner)) / rows + 1e-30
    free, turn, echo_slope, information = with_echo_free(fit, echo)
    own_rows = rows_of(choice.burst.own_start, len(plan.own), model)
    heard = rows_of(start, len(plan.partner), model)
    evidence = Evidence(
        partner=budget(free, fit.partner, fit.slope, fit.information, heard, True, plan),
        echo=budget(free, echo, echo_slope, information, own_rows, False, plan),
        echo_turn=turn,
        power=power,
        leak_likelihood=leak_likelihood(free, power, plan),
    )
    on_rails, near_rails = ops.at_the_rails(x[model.lo : model.hi], math.sqrt(fit.noise))
    step = fit.step if plan.tells_aliases else wrapped_step(fit.step, plan.block_len)
    return Measurement(
        start=origin + start,
        step=step,
        evidence=evidence,
        alias_odds=choice.odds,
        range_doubt=choice.doubt,
        snr=snr,
        echo=echo_energy / (fit.noise * rows * snr),
        captured=captured,
        window=window,
        unevenness=unevenness,
        wander=wander,
        missing=missing_share(fit, start, plan),
        wrong_length=wrong_length(ops.add_scaled(x, -1.0, echo), fit, start, plan),
        scattered=scattered_share(fit, start, plan),
        periodic=periodic_share(fit, start, plan),
        over_floor=fit.noise / noise_floor(x, fit, plan),
        weakest_axis=ops.weakest_axis(x[model.lo : model.hi]) / (fit.noise / 2),
        on_rails=on_rails,
        near_rails=near_rails,
        own_channel=referred_to_start(weights[:split], own_first, plan.echo_step, scale),
        partner_channel=referred_to_start(
            partner_taps, partner_first, fit.step + plan.echo_step, scale
        ),
        own_first_tap=own_first,
        partner_first_tap=partner_first,
    )
