"""What the fit shows of a burst, as the named figures that the verdict judges."""

import math
from typing import NamedTuple

import numpy as np

from ..checks import Complex, Real
from ..kernels import plain as ops
from ..kernels.switch import portable
from ..search.matching import wrapped_step
from ..search.prepared_pair import PreparedPair
from . import residuals
from .alias import Choice
from .error_bar import Evidence, weigh
from .length import other_length

POOR_FIT = 12.0  # fitted power over the residual's; a saturating relay still gives more


class Measurement(NamedTuple):
    start: int
    step: float  # the offset from the echo's, rad/sample
    evidence: Evidence  # for its error bar
    alias_odds: float  # log-odds of this alias over the next best within the range
    range_doubt: float  # log-likelihood ratio of the best alias past the range
    cut: float  # and of samples missing at one end
    cut_len: int  # how many
    snr: float
    echo: float  # its power over the partner's
    captured: float  # energy in the partner's taps that DC could not give, in noise variances
    window: int  # of `joint`
    unevenness: float  # residual power of the worst block over that of the others
    wander: float  # of the partner's gain from block to block, over what noise gives
    missing: float  # the share of the partner's amplitude that its first or last third lacks
    other_length: float  # log-odds that the partner's signal has more or fewer blocks
    scattered: float  # the share of the partner's channel beyond its best half block of taps
    # These two are only measured where the echo alone would be a POOR_FIT.
    periodic: float  # the largest share of the residual that repeats at one angle
    over_floor: float  # the residual's power over the least noise in or beside the burst
    weakest_axis: float  # the samples' least variance in any direction, over the noise's
    on_rails: int  # I and Q values that repeat their highest or lowest
    near_rails: int  # and those just short of it
    taps: int  # of each channel
    own_first_tap: int
    partner_first_tap: int


@portable
def refer_to_start(channel: Complex, taps: Complex, first: int, step: float, scale: float) -> None:
    """Fill `channel` with the taps, scaled, and with their phase as at the burst's start."""
    turned = ops.turned(taps, -step, -step * first)
    for k in range(len(taps)):
        channel[k] = scale * turned[k]


@portable
def measure(
    x: Complex,
    choice: Choice,
    window: int,
    origin: int,
    scale: float,
    channels: Complex,
    likelihoods: Real,
    pair: PreparedPair,
) -> Measurement:
    """Measure a fit and fill both arrays. x has the samples from `origin` on, over `scale`."""
    x, choice = ops.borrowed((x, choice))
    fit, start = choice.fit, choice.burst.start
    model, weights, split = fit.model, fit.weights, fit.model.own_taps
    rows = min(model.hi - model.lo, len(pair.partner))
    captured = ops.energy(fit.partner) / fit.noise
    snr = max(captured - model.partner_taps, 0.01) / rows
    if len(model.terms):
        # Where one of the partner's lines falls on DC, noise can make both large and opposite.
        varying = ops.variance(fit.partner[model.lo : model.hi])
        captured = varying * (model.hi - model.lo) / fit.noise
    echo = np.zeros(len(x), np.complex128)
    ops.synthesise(echo, 1.0, pair.own, model.own_first, weights[:split], 0, len(x))
    unevenness, wander = residuals.unevenness_and_wander(fit, pair)
    own_first, partner_first = model.own_first - start, model.partner_first - start
    partner_taps = weights[split : split + model.partner_taps]
    echo_energy = ops.energy(echo[model.lo : model.hi])
    on_rails, near_rails = ops.at_the_rails(x[model.lo : model.hi], math.sqrt(fit.noise))
    step = fit.step if pair.tells_aliases else wrapped_step(fit.step, pair.block_len)
    refer_to_start(channels[0], weights[:split], own_first, pair.echo_step, scale)
    refer_to_start(channels[1], partner_taps, partner_first, fit.step + pair.echo_step, scale)
    echo_share = echo_energy / (fit.noise * rows * snr)
    periodic, over_floor = 0.0, 1.0
    if snr * echo_share < POOR_FIT:
        periodic = residuals.periodic_share(fit, start, pair)
        over_floor = fit.noise / residuals.noise_floor(x, fit, pair)
    return Measurement(
        start=origin + start,
        step=step,
        evidence=weigh(fit, echo, choice.burst, likelihoods, pair),
        alias_odds=choice.odds,
        range_doubt=choice.doubt,
        cut=choice.cut,
        cut_len=choice.cut_len,
        snr=snr,
        echo=echo_share,
        captured=captured,
        window=window,
        unevenness=unevenness,
        wander=wander,
        missing=residuals.missing_share(fit, start, pair),
        other_length=other_length(x, echo, fit, start, pair),
        scattered=residuals.scattered_share(fit, start, pair),
        periodic=periodic,
        over_floor=over_floor,
        weakest_axis=ops.weakest_axis(x[model.lo : model.hi]) / (fit.noise / 2),
        on_rails=on_rails,
        near_rails=near_rails,
        taps=model.partner_taps,
        own_first_tap=own_first,
        partner_first_tap=partner_first,
    )
