"""From guesses to fitted bursts: each is located, fitted and measured in one compiled call."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..checks import Complex, Real
from ..kernels import plain as ops
from ..kernels.switch import fastest, portable
from ..search.locate import Candidate, at_known_start, locate
from ..search.matching import wrapped_step
from ..search.prepared_pair import PreparedPair
from .alias import Choice, choose_alias
from .error_bar import LEVELS, ROWS
from .joint import WIDEST, taps_of, tight_fit, widened
from .measurement import Measurement, measure

Indices = NDArray[np.int64]


class Fitted(NamedTuple):
    measurement: Measurement
    channels: Complex  # the echo's and the partner's, each `measurement.taps` long and then zero
    likelihoods: Real  # of the radios' levels
    traces: Complex  # if asked for, the fit's slope and residual, from `pair.span` before the start


def fit_all(
    samples: Complex,
    guesses: Indices,
    exact: bool,
    los: Indices,
    his: Indices,
    pair: PreparedPair,
    traced: bool = False,
) -> list[Fitted]:
    """The bursts at, or if not `exact` near, each guess, which may use samples[los[k]:his[k]].

    `samples` must reach `pair.before` and `pair.after` each guess.
    """
    # Compiled code takes microseconds to hand over each array, so all bursts share these.
    channels = np.zeros((len(guesses), 2, taps_of(WIDEST, pair)[1]), complex)
    likelihoods = np.zeros((len(guesses), ROWS, len(LEVELS)))
    traces = np.zeros((len(guesses), 2, traced * (len(pair.partner) + 2 * pair.span)), complex)
    outputs = channels, likelihoods, traces
    found = fastest(_measure_all)(samples, guesses, exact, los, his, *outputs, pair)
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
    pair: PreparedPair,
) -> list[Measurement]:
    samples, channels, likelihoods, pair = ops.borrowed((samples, channels, likelihoods, pair))
    measurements, row, length = [], 0, len(pair.partner)
    slack = 0 if exact else pair.block_len // 2  # the stream may cut off this much of a burst
    for k in range(len(guesses)):
        base = guesses[k] - pair.before
        raw = samples[base : guesses[k] + pair.after]
        lo, hi = max(los[k] - base, 0), min(his[k] - base, len(raw))
        x, scale = ops.normalised(raw)
        if scale == 0 or hi - lo < length - slack:
            continue
        if exact:
            burst = at_known_start(x, pair.before, lo, hi, pair)
        else:
            burst = locate(x, pair.before, lo, hi, pair)
        start = pair.before if exact else burst.start
        lo, hi = ops.finite_run(raw, start + length // 2, lo, hi)
        if not (burst.found and lo - slack <= start <= hi + slack - length):
            continue

        # The fit makes many arrays as long as x, so it gets only the part that it can reach.
        spare = pair.margin + (pair.block_len if pair.alias_shift else 0)
        cut = max(0, min(burst.start, burst.own_start) - spare)
        x = x[cut : max(burst.start + length, burst.own_start + len(pair.own)) + spare]
        lo, hi, known = max(lo - cut, 0), min(hi - cut, len(x)), pair.before - cut
        burst = Candidate(burst.found, burst.start - cut, burst.own_start - cut, burst.step)
        odds, doubt, short, lost, coarse = np.inf, 0.0, -np.inf, 0, burst.step
        if pair.tells_aliases or not exact:
            burst, fit, odds, doubt, short, lost = choose_alias(x, burst, lo, hi, pair)
        if exact:
            # Only the alias is taken from that fit, since it did not use the known start.
            step = burst.step + wrapped_step(coarse - burst.step, pair.block_len)
            burst = Candidate(burst.found, known, known, step)
            fit = tight_fit(x, burst, exact, lo, hi, pair)
        fit, window = widened(x, fit, burst, exact, lo, hi, pair)
        choice = Choice(burst, fit, odds, doubt, short, lost)
        measurements.append(
            measure(x, choice, window, base + cut, scale, channels[row], likelihoods[row], pair)
        )
        first = burst.start - pair.span
        for n in range(max(first, fit.model.lo), min(first + traces.shape[2], fit.model.hi)):
            traces[row, 0, n - first], traces[row, 1, n - first] = fit.slope[n], fit.residual[n]
        row += 1
    return measurements
