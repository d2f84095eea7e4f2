"""The compiled part of a burst's way: from a guess, through the search and the fit."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .checks import Complex, Real
from .fit.alias import Choice, choose_alias
from .fit.error_bar import LEVELS, ROWS
from .fit.joint import WIDEST, taps_of, tight_fit, widened
from .fit.measurement import Measurement, measure
from .kernels import plain as ops
from .kernels.switch import fastest, portable
from .plan import Plan
from .search.locate import Candidate, at_known_start, locate
from .search.matching import wrapped_step

Indices = NDArray[np.int64]


class Fitted(NamedTuple):
    measurement: Measurement
    channels: Complex  # the echo's and the partner's, each `measurement.taps` long and then zero
    likelihoods: Real  # of the radios' levels
    traces: Complex  # if asked for, the fit's slope and residual, from `plan.span` before the start


def fit_all(
    samples: Complex,
    guesses: Indices,
    exact: bool,
    los: Indices,
    his: Indices,
    plan: Plan,
    traced: bool = False,
) -> list[Fitted]:
    """The bursts at, or if not `exact` near, each guess, which may use samples[los[k]:his[k]].

    `samples` must reach `plan.before` and `plan.after` each guess.
    """
    # Compiled code takes microseconds to hand over each array, so all bursts share these.
    channels = np.zeros((len(guesses), 2, taps_of(WIDEST, plan)[1]), complex)
    likelihoods = np.zeros((len(guesses), ROWS, len(LEVELS)))
    traces = np.zeros((len(guesses), 2, traced * (len(plan.partner) + 2 * plan.span)), complex)
    outputs = channels, likelihoods, traces
    found = fastest(_measure_all)(samples, guesses, exact, los, his, *outputs, plan)
    return list(map(Fitted, found, *outputs))


@portable
def _measure_all(
    samples: Complex,
    guesses: Indices,
    exact: bool,
    los: Indices,
    his: Indices,
    channels: Complex,
    likelihoods: Real,
    traces: Complex,
    plan: Plan,
) -> list[Measurement]:
    samples, channels, likelihoods, plan = ops.borrowed((samples, channels, likelihoods, plan))
    measurements, row, length = [], 0, len(plan.partner)
    slack = 0 if exact else plan.block_len // 2  # the stream may cut off this much of a burst
    for k in range(len(guesses)):
        base = guesses[k] - plan.before
        raw = samples[base : guesses[k] + plan.after]
        lo, hi = max(los[k] - base, 0), min(his[k] - base, len(raw))
        x, scale = ops.normalised(raw)
        if scale == 0 or hi - lo < length - slack:
            continue
        if exact:
            burst = at_known_start(x, plan.before, lo, hi, plan)
        else:
            burst = locate(x, plan.before, lo, hi, plan)
        start = plan.before if exact else burst.start
        lo, hi = ops.finite_run(raw, start + length // 2, lo, hi)
        if not (burst.found and lo - slack <= start <= hi + slack - length):
            continue

        # The fit makes many arrays as long as x, so it gets only the part that it can reach.
        spare = plan.margin + (plan.block_len if plan.alias_shift else 0)
        cut = max(0, min(burst.start, burst.own_start) - spare)
        x = x[cut : max(burst.start + length, burst.own_start + len(plan.own)) + spare]
        lo, hi, known = max(lo - cut, 0), min(hi - cut, len(x)), plan.before - cut
        burst = Candidate(burst.found, burst.start - cut, burst.own_start - cut, burst.step)
        odds, doubt, coarse = np.inf, 0.0, burst.step
        if plan.tells_aliases or not exact:
            burst, fit, odds, doubt = choose_alias(x, burst, lo, hi, plan)
        if exact:
            # Only the alias is taken from that fit, since it did not use the known start.
            step = burst.step + wrapped_step(coarse - burst.step, plan.block_len)
            burst = Candidate(burst.found, known, known, step)
            fit = tight_fit(x, burst, exact, lo, hi, plan)
        fit, window = widened(x, fit, burst, exact, lo, hi, plan)
        choice = Choice(burst, fit, odds, doubt)
        measurements.append(
            measure(x, choice, window, base + cut, scale, channels[row], likelihoods[row], plan)
        )
        first = burst.start - plan.span
        for n in range(max(first, fit.model.lo), min(first + traces.shape[2], fit.model.hi)):
            traces[row, 0, n - first], traces[row, 1, n - first] = fit.slope[n], fit.residual[n]
        row += 1
    return measurements
