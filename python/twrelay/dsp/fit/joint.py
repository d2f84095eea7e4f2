"""The `joint` estimator: one least-squares fit to the whole burst.

    r = X_own h_own + diag(exp(j w n)) X_partner h_partner + dc + noise

X are convolution matrices. The paper discards the first block and the channel's tail, and
does not use the basis blocks; using them is what takes this fit below the paper's bound.

Few taps make the most of the burst's edges, and too few misfit them. So the fit tries wider
windows of taps until the edges look like noise. If they never do (a payload follows, or the
first block is distorted), it keeps to the steady blocks between them.
"""

import numpy as np

from ..checks import Complex, Real
from ..kernels import plain as ops
from ..kernels.least_squares import NOISE_FLOOR, Fit, Model, fit_offset, usual_terms
from ..kernels.switch import portable
from ..search.locate import Candidate
from ..search.prepared_pair import PreparedPair

TIGHT, WIDE, WIDEST, STEADY = range(4)  # the windows, in the order tried
# Residual power at the edges over that between them, above which the next window is taken. Lower,
# chance costs accuracy more often; higher, real misfit biases the offset.
MISFIT = 2.4
# A window that leaves under this share of the last one's residual power hints that the next one
# will gain too. That is then kept only if it leaves under the second share.
BIG_GAIN, WORTHWHILE = 0.2, 0.8
CROWDED = 0.1  # of the burst's power; a channel's own skirts stay far below it
# The prior of the wider windows, relative to the burst's power: of a tap one sample outside the
# channel, and of a column at the Nyquist frequency. Larger ones bias less and add more noise.
SINC_TAIL, RINGING = 0.1, 0.02


@portable
def taps_of(window: int, pair: PreparedPair) -> tuple[int, int]:
    """How many taps a window fits before the first path, and how many in all."""
    span = pair.span
    if window == WIDE:
        return 2 * pair.lead, span + span // 2
    if window == WIDEST:
        return span + span // 4 + 1, 2 * span + 3 * span // 4 + 3
    return pair.lead, span


@portable
def model_of(
    window: int, burst: Candidate, exact: bool, lo: int, hi: int, pair: PreparedPair
) -> Model:
    """The taps, terms and rows of one window. `exact` says that no path comes before the starts."""
    start, own_start = burst.start, burst.own_start
    lead, taps = taps_of(window, pair)
    if exact and taps == pair.span:
        lead = 0
    own_taps = taps if len(pair.own) else 0
    end = start + len(pair.partner)
    own_end = own_start + len(pair.own) if own_taps else end
    if window == STEADY:
        lo = max(lo, max(own_start, start) + pair.block_len)
        # A shorter own preamble ends inside the rows; its taps have to model that.
        hi = min(hi, (end if len(pair.own) < len(pair.partner) else min(own_end, end)) - lead)
    else:
        lo = max(lo, min(own_start, start) - lead)
        hi = min(hi, max(own_end, end) - lead + taps - 1)
    terms = usual_terms(max(hi - lo, 0), own_taps + taps, window != TIGHT and pair.span >= 8)
    return Model(own_start - lead, own_taps, start - lead, taps, terms, lo, hi)


@portable
def edge_excess(fit: Fit, burst: Candidate, pair: PreparedPair) -> float:
    """Residual power at the edges of the two preambles over that between them."""
    fit = ops.borrowed(fit)
    lo, hi = fit.model.lo, fit.model.hi
    length = min(len(pair.partner), len(pair.own)) if len(pair.own) else len(pair.partner)
    first = max(lo, max(burst.own_start, burst.start) + pair.block_len)
    last = min(hi, min(burst.own_start, burst.start) + length - pair.span // 4)
    if not 0 < last - first < hi - lo:
        return 0.0
    middle = ops.energy(fit.residual[first:last])
    edges = ops.energy(fit.residual[lo:first]) + ops.energy(fit.residual[last:hi])
    return edges / (hi - lo - (last - first)) / (middle / (last - first) + 10 * NOISE_FLOOR)


@portable
def expected_powers(
    model: Model, burst: Candidate, total: float, partner: float, pair: PreparedPair
) -> Real:
    """A prior for each weight: away from the channel, taps fall off as a sinc's tails do.

    With it, a weak partner does not pay for the wide window that a strong echo needs.
    """
    taps = model.own_taps + model.partner_taps
    powers = np.full(taps + len(model.terms), RINGING * total + 1e-30)
    for k in range(taps):
        delay = model.partner_first - burst.start + k % model.partner_taps
        share = 1.0
        if model.partner_taps > pair.span and not -1 <= delay <= pair.span // 2:
            share = SINC_TAIL / (delay if delay < 0 else delay - pair.span // 4) ** 2
        powers[k] = share * (total if k < model.own_taps else partner) + 1e-30
    if len(model.terms):
        powers[taps] = 1e6  # DC can be any size
    return powers


@portable
def is_crowded(x: Complex, model: Model, level: float, pair: PreparedPair) -> bool:
    """Whether signal runs up to a window's first row, as the packet before does. It cannot fit."""
    rows = max(pair.span // 2, 8)
    return model.lo >= rows and ops.variance(x[model.lo - rows : model.lo]) > level


@portable
def tight_fit(
    x: Complex, burst: Candidate, exact: bool, lo: int, hi: int, pair: PreparedPair
) -> Fit:
    model = model_of(int(TIGHT), burst, exact, lo, hi, pair)
    return fit_offset(x, pair.own, pair.partner, model, burst.step, np.zeros(0), 0.0)


@portable
def widened(
    x: Complex, fit: Fit, burst: Candidate, exact: bool, lo: int, hi: int, pair: PreparedPair
) -> tuple[Fit, int]:
    """From the tight fit to x[lo:hi]: the fit in the narrowest window that suits, and which."""
    chosen, promising, length, model = int(TIGHT), False, len(pair.partner), fit.model
    total, partner = ops.energy(x[model.lo : model.hi]) / length, ops.energy(fit.partner) / length
    for window in range(WIDE, STEADY + 1):
        misfit = edge_excess(fit, burst, pair) > MISFIT
        if not (misfit or (promising and window < STEADY)):
            break
        model = model_of(window, burst, exact, lo, hi, pair)
        if model.hi - model.lo <= model.own_taps + model.partner_taps:
            continue
        if window < STEADY and is_crowded(x, model, max(CROWDED * total, MISFIT * fit.noise), pair):
            continue
        prior = expected_powers(model, burst, total, partner, pair)
        wider = fit_offset(x, pair.own, pair.partner, model, burst.step, prior, fit.noise)
        if not misfit and wider.noise > WORTHWHILE * fit.noise:
            break
        promising = 100 * NOISE_FLOOR < wider.noise < BIG_GAIN * fit.noise
        fit, chosen = wider, window
    return fit, chosen
