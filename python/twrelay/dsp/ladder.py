"""Which taps and rows the joint fit uses.

Few taps make the most of the burst's edges, and too few misfit them. So the fit climbs a
ladder of wider tap windows until the edges look like noise, and if they never do (a payload
follows, or the first block is distorted) it falls back on the steady blocks.
"""

from __future__ import annotations

import math

import numpy as np

from . import primitives as ops
from . import regression
from .accel import portable
from .checks import Complex, Real
from .joint import NOISE_FLOOR, Fit, refine
from .plan import Plan
from .regression import Model

TIGHT, WIDE, WIDEST, STEADY = range(4)
# Residual power at a fit's edges over that in its middle.
DOUBT = 1.7  # above this the next rung is tried
MISFIT = 2.4  # above this it is taken
WORTHWHILE = 0.8  # a rung that is only tried must leave less than this of the residual power
NYQUIST_LIMIT = 1.7  # residual density next to the Nyquist frequency that casts doubt too
RINGING_SHOWS = 0.005  # noise, relative to the burst, below which ringing there can matter
RINGING = 0.02  # most power expected in one column of that band, relative to the burst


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
def expected_powers(
    model: Model, own_start: int, start: int, total: float, partner: float, plan: Plan
) -> Real:
    """A prior for the upper rungs: away from the channel, taps fall off as a sinc's tails do.

    With it, a weak partner does not pay for the wide window that a strong echo needs.
    """
    taps = model.own_taps + model.partner_taps
    powers = np.full(taps + model.extras, RINGING * total + 1e-30)
    for k in range(taps):
        own = k < model.own_taps
        delay = (
            model.own_first + k - own_start
            if own
            else model.partner_first + k - model.own_taps - start
        )
        share = 1.0
        if model.partner_taps > plan.span and not -1 <= delay <= plan.span // 2:
            share = 0.1 / (delay if delay < 0 else delay - plan.span // 4) ** 2
        powers[k] = share * (total if own else partner) + 1e-30
    if model.extras:
        powers[taps] = 1e6  # DC can be any size
    return powers


@portable
def climb(
    x: Complex, step: float, own_start: int, start: int, exact: bool, lo: int, hi: int, plan: Plan
) -> Fit:
    """The fit on the lowest rung that suits the burst."""
    model = ladder_model(int(TIGHT), own_start, start, exact, lo, hi, plan)
    fit = refine(x, step, model, int(TIGHT), np.zeros(0), 0.0, plan)
    total, wanted = ops.energy(x[model.lo : model.hi]), ops.energy(fit.partner) + 1e-30
    length = len(plan.partner)
    doubtful = plan.span >= 8 and fit.noise * length < RINGING_SHOWS * total
    doubtful = doubtful and nyquist_excess(fit) > NYQUIST_LIMIT
    for rung in range(WIDE, STEADY + 1):
        excess = edge_excess(fit, own_start, start, plan)
        # A partner far stronger than the input is only there to cancel an invented echo.
        misfit = excess > MISFIT or (fit.rung == WIDEST and ops.energy(fit.partner) > 2 * total)
        if not (misfit or (rung < STEADY and (doubtful or excess > DOUBT))):
            break
        model = ladder_model(rung, own_start, start, exact, lo, hi, plan)
        if not has_room(model):
            continue
        prior = expected_powers(model, own_start, start, total / length, wanted / length, plan)
        wider = refine(x, step, model, rung, prior, fit.noise, plan)
        if not misfit and wider.noise > WORTHWHILE * fit.noise:
            break  # it was chance, and the narrower model is more accurate
        doubtful, fit = wider.noise < 0.2 * fit.noise and wider.noise > 100 * NOISE_FLOOR, wider
    return fit


@portable
def fit_burst(
    x: Complex, step: float, own_start: int, start: int, exact: bool, lo: int, hi: int, plan: Plan
) -> tuple[Fit, int]:
    """Fit the burst in x[lo:hi] from a coarse offset, and return its start too."""
    fit = climb(x, step, own_start, start, exact, lo, hi, plan)
    if fit.rung != WIDEST or exact or not plan.flat:
        return fit, start
    # The widest rung shows where the paths really are, and a lower rung may do from there.
    own_taps, taps = fit.weights[: fit.model.own_taps], fit.weights[fit.model.own_taps :]
    moved = first_path(
        taps[: fit.model.partner_taps], fit.model.partner_first, start, fit.noise, plan
    )
    own_moved = moved
    if len(own_taps):
        own_moved = first_path(own_taps, fit.model.own_first, moved, fit.noise, plan)
    if max(abs(moved - start), abs(own_moved - own_start)) > plan.span // 8:
        again = climb(x, step, own_moved, moved, exact, lo, hi, plan)
        if again.rung < WIDEST and WORTHWHILE**2 * again.noise < fit.noise:
            return again, moved
    return fit, start
