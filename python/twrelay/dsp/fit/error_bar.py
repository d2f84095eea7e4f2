"""How far out an offset may be: a model of noise, phase noise and leakage.

    variance = noise + walk * (variance of the phase's step) + leak * (level of leakage)
             + (chance that this burst's phase jumped) * (what that jump would do)^2

The fit gives the three coefficients. The two levels belong to the radios, and one burst says
little about them. So each burst gives a likelihood over `LEVELS`, which `learning` accumulates.
docs/reference/theory.md has the derivation.
"""

import math
from typing import NamedTuple

import numpy as np

from ..checks import Complex, Real
from ..kernels import plain as ops
from ..kernels.least_squares import NOISE_FLOOR, Fit, Model, solve
from ..kernels.switch import portable
from ..search.locate import Candidate
from ..search.matching import path_powers
from ..search.prepared_pair import PreparedPair
from .jumps import likeliest_jumps

LEVELS = np.r_[0.0, 2.0 ** np.arange(-35, 4)]
# Phase noise is a random walk's, or levels off below a corner, as within a synthesiser's loop.
# Corners are in half cycles over the burst.
CORNERS = (0.0, 2.0, 5.0)
# A burst's log-likelihoods have a row for each corner of the partner's walk, and then these.
ECHO_WALK, LEAK, ROWS = len(CORNERS), len(CORNERS) + 1, len(CORNERS) + 2
MODES = (2, 3, 4)  # half cycles over the burst. The offset hides the first; later ones are faint
COLOUR_LAGS = 3  # more would follow finer colour, and scatter more
MAX_TAP_NOISE = 0.6  # bounds the correction for it, where the partner is all but noise


class Budget(NamedTuple):
    """The coefficients of one offset's variance."""

    noise: float
    walk: float
    leak: float
    colour: float  # of the noise


class Evidence(NamedTuple):
    """The partner's budget and the echo's, whose own offset should be 0."""

    noise: float
    walk: float
    leak: float
    echo_noise: float
    echo_walk: float
    echo_leak: float
    echo_turn: float
    turn_gain: float  # what each unit of that turn adds to the partner's offset
    power: float  # of both signals; the level of leakage is relative to it
    jump: float  # log-likelihood ratio of the likeliest jump in the partner's phase
    jump_error: float  # what that would have added to the offset
    shared_jump: float  # the same, of a jump in the phase of both signals
    shared_jump_error: float


@portable
def colour_factor(signal: Complex, residual: Complex, block_len: int) -> float:
    """How much stronger the noise is where the signal's spectrum lies than on average.

    The relay's noise shares the second hop with the signal, so it is not white.
    """
    signal, residual = ops.borrowed((signal, residual))
    scale, factor = ops.energy(signal) * ops.energy(residual) + 1e-300, 1.0
    for lag in range(1, min(COLOUR_LAGS, block_len // 4) + 1):
        of_signal = ops.inner(signal[:-lag], signal[lag:])
        of_noise = ops.inner(residual[:-lag], residual[lag:])
        factor += 2 * (of_signal * of_noise.conjugate()).real / scale
    return max(factor, 0.5)


@portable
def add_observation(
    log_likelihood: Real, power: float, floor: float, unit: float, dof: float
) -> None:
    """Add what `power` shows, as a mean of `dof` squares of variance floor + unit * level."""
    for k in range(len(LEVELS)):
        variance = floor + unit * LEVELS[k]
        log_likelihood[k] -= dof / 2 * (math.log(variance) + power / variance)


@portable
def observe_walk(
    log_likelihood: Real, observed: Real, floors: Real, units: Real, corner: float
) -> None:
    """As `add_observation` for each mode, but with one logarithm for them all, which is slow."""
    for level in range(len(LEVELS)):
        product, misfit = 1.0, 0.0
        for k in range(len(MODES)):
            # Relative to mode 1, which is about what the offset's error is.
            flatter = MODES[k] ** 2 * (1 + corner**2) / (MODES[k] ** 2 + corner**2)
            variance = floors[k] + units[k] * flatter * LEVELS[level]
            product, misfit = product * variance, misfit + observed[k] ** 2 / variance
        log_likelihood[level] -= (math.log(product) + misfit) / 2


@portable
def unimitated(change: Complex, fit: Fit) -> Complex:
    """The part of a change in the samples that no change of the weights or the offset follows."""
    change, fit = ops.borrowed((change, fit))
    lo, hi = fit.model.lo, fit.model.hi
    shared = ops.inner(fit.slope[lo:hi], change[lo:hi]).real / fit.information
    return ops.add_scaled(solve(change, fit.columns).residual, -shared, fit.slope)


@portable
def budget(
    fit: Fit,
    signal: Complex,
    slope: Complex,
    information: float,
    rows: slice,
    likelihood: Real,
    pair: PreparedPair,
) -> Budget:
    """Return the budget of one fitted signal's offset, with error Re(slope^H e) / information.

    The slowest bends in the signal's phase over `rows` show its walk, and go to `likelihood`. The
    echo's has one row and only has to be rough, so what the fit hides of the bends is ignored.
    """
    fit, signal, slope = ops.borrowed((fit, signal, slope))
    lo, hi = fit.model.lo, fit.model.hi
    colour = colour_factor(slope[lo:hi], fit.residual[lo:hi], pair.block_len)
    observed, floors, units = np.empty(len(MODES)), np.empty(len(MODES)), np.empty(len(MODES))
    for k, mode in enumerate(MODES):
        bend = ops.bent(signal, rows.start, max(rows.stop - rows.start, 1), mode, lo, hi)
        seen = unimitated(bend, fit)[lo:hi] if len(likelihood) > 1 else bend[lo:hi]
        observed[k] = ops.inner(bend[lo:hi], fit.residual[lo:hi]).real
        floors[k] = colour * fit.noise / 2 * abs(ops.inner(bend[lo:hi], seen).real) + 1e-100
        units[k] = ops.walk_gain(signal[lo:hi], seen)
    for row in range(len(likelihood)):
        observe_walk(likelihood[row], observed, floors, units, CORNERS[row])
    # Noise in the fitted taps passes for signal, and adds an error of its own.
    tap_noise = fit.model.partner_taps * fit.noise / (ops.energy(signal) + 1e-30)
    gain = colour / (2 * information) / (1 - min(MAX_TAP_NOISE, tap_noise)) ** 2
    walk = ops.walk_gain(signal[lo:hi], slope[lo:hi]) / information**2
    return Budget(gain * fit.noise, walk, gain, colour)


@portable
def with_echo_free(fit: Fit, echo: Complex) -> tuple[Fit, float, float, Complex, float]:
    """Let the echo turn too, to first order, or an echo that does would pass for poor radios.

    Returns that fit, the turn, its gain into the offset, its slope and its information.
    """
    model, lo, hi = fit.model, fit.model.lo, fit.model.hi
    derivative = ops.ramped(echo, model.own_first + len(fit.columns.own) / 2)
    slope = unimitated(derivative, fit)
    information = max(ops.inner(derivative[lo:hi], slope[lo:hi]).real, 1e-30)
    turn = ops.inner(derivative[lo:hi], fit.residual[lo:hi]).real / information
    rest = ops.add_scaled(fit.residual, -turn, slope)
    left = min(1.0, ops.energy(rest[lo:hi]) / (ops.energy(fit.residual[lo:hi]) + 1e-300))
    noise = max(fit.noise * left, NOISE_FLOOR)
    _, columns, step, _, weights, partner, _, its_slope, its_information = fit
    free = Fit(model, columns, step, noise, weights, partner, rest, its_slope, its_information)
    gain = ops.inner(fit.slope[lo:hi], derivative[lo:hi]).real / fit.information
    return free, turn, gain, slope, information


@portable
def observe_leak(log_likelihood: Real, fit: Fit, power: float, pair: PreparedPair) -> None:
    """Add what the change of each of the partner's paths over the burst shows of the leakage.

    Images and intermodulation that bias the offset change the paths in other ways just as much.
    """
    fit = ops.borrowed(fit)
    model, taps = fit.model, fit.model.partner_taps
    ramp = ops.ramped(fit.residual, model.partner_first + pair.lead + len(pair.partner) / 2)
    changes = np.empty(taps, np.complex128)
    ops.correlate(changes, ramp, fit.columns.partner, model.partner_first, model.lo, model.hi)
    # From a matched filter. A basis with empty lines leaves the fitted taps mostly noise.
    paths = path_powers(fit.partner, fit.columns.partner, model.partner_first, taps, pair.block_len)
    total, observed, concentration = paths.sum() + 1e-300, 0.0, 0.0
    for k in range(taps):
        observed += paths[k] / total * (changes[k].real ** 2 + changes[k].imag ** 2)
        concentration += (paths[k] / total) ** 2
    # One of the 2 / concentration real directions is the offset itself.
    signal = ops.energy(fit.partner) / len(pair.partner)
    observed *= signal / (fit.information * (1 - concentration / 2))
    add_observation(log_likelihood, observed, fit.noise, power, 2 / max(concentration, 0.1) - 1)


@portable
def rows_of(start: int, length: int, model: Model) -> slice:
    first = min(max(start, model.lo), model.hi)
    return slice(first, max(first, min(start + length, model.hi)))


@portable
def weigh(
    fit: Fit, echo: Complex, burst: Candidate, likelihoods: Real, pair: PreparedPair
) -> Evidence:
    """Return the error bar's evidence, and fill `likelihoods`. `echo` is as it was fitted."""
    fit, echo = ops.borrowed((fit, echo))
    model, length = fit.model, len(pair.partner)
    energy = ops.energy(echo[model.lo : model.hi]) + ops.energy(fit.partner)
    power = energy / min(model.hi - model.lo, length) + 1e-30
    free, turn, gain, echo_slope, information = with_echo_free(fit, echo)
    rows = rows_of(burst.start, length, model)
    own_rows = rows_of(burst.own_start, len(pair.own), model)
    walks, echo_walks = likelihoods[:ECHO_WALK], likelihoods[ECHO_WALK:LEAK]
    ours = budget(free, fit.partner, fit.slope, fit.information, rows, walks, pair)
    own = budget(free, echo, echo_slope, information, own_rows, echo_walks, pair)
    observe_leak(likelihoods[LEAK], free, power, pair)
    jumps = likeliest_jumps(free, echo, rows, ours.colour, own.colour)
    return Evidence(*(ours[:3] + own[:3] + (turn, gain, power) + jumps))
