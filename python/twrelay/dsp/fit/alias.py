"""Which of the offsets 1 / L apart is the true one.

A chirp moved by 1 / L in frequency is the same chirp a few samples later, so the steady blocks
cannot tell the two apart. Only the burst's ends can: they come early or late by that much.

A burst that has lost samples at one end has a start that suits one alias and an end that suits
another. So each end is also tried alone, and the two have to agree.
"""

import math
from typing import NamedTuple

import numpy as np

from ..checks import Complex, Real
from ..kernels import plain as ops
from ..kernels.least_squares import NOISE_FLOOR, Fit, solve
from ..kernels.switch import portable
from ..preamble import wrap
from ..search.locate import Candidate
from ..search.matching import block_angle
from ..search.prepared_pair import PreparedPair
from .joint import edge_excess, tight_fit

# Residual power at the edges, under which only the nearest aliases past the range are tried.
# The nearest need not fit better when a far one is true, but trying these others takes time.
CLEAN_EDGES, FAR = 1.4, (2, 3, 4, 6, 8)
MAX_MOVES = 3
START, END, BOTH = 1, 2, 3
# The log-odds against a cut, before the samples are seen. Lower ones pass fewer cut bursts as
# another alias, and flag more whole ones at low SNR.
CUT_ODDS = 6.0
WORTH_SOLVING = 0.2  # of a shift's change in the residual; the true alias leaves over half


class Rival(NamedTuple):
    ratio: float  # of its likelihood to that of the fitted alias, as a logarithm
    step: float
    shift: int


class Choice(NamedTuple):
    burst: Candidate
    fit: Fit
    odds: float  # log-odds of this alias over the next best within the range
    doubt: float  # log-likelihood ratio of the best one past the range
    cut: float  # and of the best cut
    cut_len: int  # the samples which that lacks


@portable
def log_likelihood_ratio(fit: Fit, shift: int, ends: int, exact: bool, pair: PreparedPair) -> float:
    """Weigh the partner's `ends` lying `shift` samples later, with its steady blocks as they are.

    Each end and the middle has its own unknown noise level, so a payload misleads neither.
    Unless `exact`, a change that plainly suits neither end gets -inf, which saves a solve.
    """
    model, template, length = fit.model, fit.columns.partner, len(pair.partner)
    taps = fit.weights[model.own_taps : model.own_taps + model.partner_taps]
    first, lo, hi = model.partner_first + min(shift, 0), model.lo, model.hi
    whole = block_angle(template, pair.block_len) * (length // pair.block_len)  # from end to end
    piece = template[:shift] if shift > 0 else template[shift:]
    change = np.zeros(len(fit.residual), np.complex128)
    at_start, at_end = (math.pi, whole) if shift > 0 else (-whole, math.pi)
    if ends & START:
        ops.synthesise(change, 1.0, ops.turned(piece, 0.0, at_start), first, taps, lo, hi)
    if ends & END:
        ops.synthesise(change, 1.0, ops.turned(piece, 0.0, at_end), first + length, taps, lo, hi)
    cuts = (lo, max(lo, first + len(taps) + abs(shift)), min(hi, first + length), hi)
    for a, b in ((lo, cuts[1]), (cuts[2], hi)):
        along = ops.inner(change[a:b], fit.residual[a:b]).real
        exact = exact or along > WORTH_SOLVING * ops.energy(change[a:b])
    if not exact:
        return -np.inf

    other = ops.add_scaled(fit.residual, -1.0, solve(change, fit.columns).residual)
    ratio, dof = 0.0, 1 - len(fit.weights) / (hi - lo)
    for k in range(3):
        a, b = cuts[k], cuts[k + 1]
        if a < b:
            floor = 10 * NOISE_FLOOR * (b - a)
            now, then = ops.energy(fit.residual[a:b]) + floor, ops.energy(other[a:b]) + floor
            ratio += dof * (b - a) * math.log(now / then)
    return ratio


@portable
def best_rival(fit: Fit, pair: PreparedPair) -> Rival:
    """The best of the other aliases within the range."""
    fit = ops.borrowed(fit)
    size, spacing = pair.block_len, 2 * math.pi / pair.block_len
    best, best_step, best_shift, reach = -np.inf, fit.step, 0, int(2 * pair.max_step / spacing) + 1
    for k in range(-reach, reach + 1):
        step, later = fit.step + k * spacing, k * pair.alias_shift % size
        # The steady blocks fix the shift only up to a block. The search is seldom that far out.
        for shift in (later, later - size):
            if later and abs(shift) <= size - size // 4 and abs(step) <= pair.max_step:
                ratio = log_likelihood_ratio(fit, shift, int(BOTH), True, pair)
                if ratio > best:
                    best, best_step, best_shift = ratio, step, shift
    return Rival(best, best_step, best_shift)


@portable
def doubt_of_range(fit: Fit, clean: bool, pair: PreparedPair) -> float:
    fit = ops.borrowed(fit)
    size, doubt = pair.block_len, 0.0
    for k in range(-FAR[-1], FAR[-1] + 1):
        shift = (k * pair.alias_shift + size // 2) % size - size // 2
        past = abs(fit.step + k * 2 * math.pi / size) > pair.max_step
        if shift and past and (abs(k) == 1 or (abs(k) in FAR and not clean)):
            doubt = max(doubt, log_likelihood_ratio(fit, shift, int(BOTH), False, pair))
    return doubt


@portable
def best_cut(fit: Fit, clean: bool, pair: PreparedPair) -> tuple[float, int]:
    """The log-likelihood ratio of up to a block missing at either end, and how many samples."""
    fit = ops.borrowed(fit)
    best, best_len, lost = -np.inf, 0, 1
    while lost <= (1 if clean else pair.block_len):
        for shift, end in ((lost, START), (-lost, END)):
            ratio = log_likelihood_ratio(fit, shift, end, False, pair)
            if ratio > best:
                best, best_len = ratio, lost
        lost = lost + 1 if lost == pair.block_len else min(lost + 1 + lost // 3, pair.block_len)
    return best, best_len


@portable
def choose_alias(x: Complex, burst: Candidate, lo: int, hi: int, pair: PreparedPair) -> Choice:
    """Fit the burst, and move to another alias within the range for as long as one fits better."""
    start, step = burst.start, burst.step
    fit = tight_fit(x, burst, False, lo, hi, pair)
    rival = best_rival(fit, pair)
    for _ in range(MAX_MOVES):
        if rival.ratio <= 0 or abs(start + rival.shift - burst.start) > pair.block_len:
            break
        start, step = start + rival.shift, rival.step
        moved = Candidate(burst.found, start, burst.own_start, step)
        fit = tight_fit(x, moved, False, lo, hi, pair)
        rival = best_rival(fit, pair)
    chosen = Candidate(burst.found, start, burst.own_start, fit.step)
    clean = edge_excess(fit, chosen, pair) < CLEAN_EDGES
    odds, doubt = -rival.ratio, doubt_of_range(fit, clean, pair)
    cut, cut_len = -np.inf, 0
    # A cut matters where another alias is in question, or where the burst may be flagged anyway.
    if pair.alias_shift and (odds < np.inf or doubt > 0 or not clean):
        cut, cut_len = best_cut(fit, clean, pair)
    if odds < np.inf:
        odds = min(odds, CUT_ODDS - cut)
    return Choice(chosen, fit, odds, doubt, cut, cut_len)


def nearest_alias(steps: Real, joint: Real, pair: PreparedPair) -> Real:
    """The paper's methods cannot tell aliases apart, so in a wide range they follow `joint`."""
    if pair.max_step <= np.pi / pair.block_len:
        return steps
    return joint + wrap((steps - joint) * pair.block_len) / pair.block_len
