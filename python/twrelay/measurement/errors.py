"""Each estimator's errors in a measurement, and the bounds for its channels and noise."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .. import theory
from ..dsp import checks
from ..dsp.checks import Complex, Real
from ..dsp.estimate import estimate_cfo
from ..dsp.own_estimator import OwnEstimator
from ..dsp.preamble import Preamble, wrap
from ..radio.round.plan import RoundPlan
from ..studies.sweep_results import Z_95
from ..studies.trials import second_block
from .layout import LEVELS_DB, Layout
from .reference import find_reference, reference_mse
from .slots import Slots

Estimator = Callable[[Complex, Preamble, Preamble], Real]
BOUNDS = ("gcrb", "whole_burst_crb", "own_gcrb", "own_whole_burst_crb")
BOUNDED = {"rotated": "", "own": "own_"}  # the kinds that have bounds, and those columns' prefix
# A point is trusted if each estimator's RMS error, and each bound, is this many times the
# reference's. The bounds count because phase noise raises the estimators' errors along with it.
CLEARANCE = 5


def _reach(plan: RoundPlan) -> float | None:
    return plan.max_offset_hz and plan.max_offset_hz / plan.samp_rate


def estimator(method: str | OwnEstimator, plan: RoundPlan) -> Estimator:
    """Return a function of rows that each hold a test preamble and one more block."""
    # The paper's estimators need no range, since the errors are wrapped as their estimates are.
    reach = _reach(plan) if method == "joint" else None

    def estimate(rows: Complex, own: Preamble, partner: Preamble) -> Real:
        with checks.periodic_on_purpose():
            if not isinstance(method, str):
                return method(rows, own, partner)
            # L taps reach no further than L - 1 samples past the preamble.
            return estimate_cfo(rows[:, :-1], own, partner, method, max_offset=reach)

    return estimate


def curve(
    slots: Slots,
    methods: Mapping[str, str | OwnEstimator],
    advance: Callable[[int], Any] = lambda rounds: None,
) -> list[dict[str, Any]]:
    """A row for each level, with errors and bounds in rad^2. Empty if no round is usable."""
    estimators = {name: estimator(method, slots.plan) for name, method in methods.items()}
    parts: dict[Any, list[Real]] = defaultdict(list)
    for bursts in slots.batches():
        for name, values in _trials(bursts, slots, estimators).items():
            parts[name].append(values)
        advance(len(bursts))
    if not (found := {name: np.concatenate(values) for name, values in parts.items()}):
        return []

    own_error, trials = reference_mse(found["bend"], found["snr"], slots.layout), len(found["snr"])
    rows = []
    for level_db in LEVELS_DB:
        snr_db = 10 * math.log10(np.mean(found["snr"])) + level_db
        row: dict[str, Any] = {"source": slots.source, "snr_db": snr_db, "trials": trials}
        for name in filter(found.__contains__, BOUNDS):
            row[name] = float(np.mean(found[name])) * 10 ** (-level_db / 10)
        for kind in slots.layout.test_pairs:
            for method in methods:
                squares = found[level_db, kind, method] ** 2
                margin = Z_95 * np.std(squares, ddof=1) / trials**0.5 if trials > 1 else math.nan
                row[f"{kind}_{method}_mse"] = float(np.mean(squares))
                row[f"{kind}_{method}_ci95"] = float(margin)
        best = min(value for name, value in row.items() if name.endswith(("_mse", *BOUNDS)))
        trusted = own_error * CLEARANCE**2 <= best
        rows.append(row | {"reference_error": own_error, "trusted": trusted})
    return rows


def _trials(bursts: Complex, slots: Slots, estimators: Mapping[str, Estimator]) -> dict[Any, Real]:
    """For each usable round: its SNR, bend and bounds, and by (level, kind, method) its error."""
    layout, block_len = slots.layout, slots.layout.block_len
    reference = find_reference(bursts, layout, _reach(slots.plan))
    if not (usable := reference.usable).any():
        return {}
    bursts, cfo = bursts[usable], reference.cfo[usable]
    noise, cov = _noise(bursts, layout)
    taps = reference.taps[usable] / np.sqrt(noise)[:, None]

    found: dict[Any, Real] = {"bend": reference.bend[usable]}
    usual = float(np.median(cfo))
    for kind, prefix in BOUNDED.items():
        if kind in layout.test_pairs:
            own, partner = layout.test_pairs[kind]
            r21 = second_block(partner, taps, usual)
            phi21 = partner.angle + 2 * np.pi * block_len * usual
            kept, whole = len(own) - block_len, len(own) + block_len - 1
            found.setdefault("snr", np.mean(np.abs(r21) ** 2, axis=1))
            found[f"{prefix}gcrb"] = theory.gcrb(phi21, own.angle, r21, cov[:kept, :kept])
            found[f"{prefix}whole_burst_crb"] = theory.whole_burst_crb(
                own, partner, usual, taps, cov[:whole, :whole]
            )
    for (level_db, kind), at in layout.tests.items():
        own, partner = layout.test_pairs[kind]
        for method, estimate in estimators.items():
            offsets = estimate(bursts[:, at : at + len(own) + block_len], own, partner)
            found[level_db, kind, method] = wrap(2 * np.pi * block_len * (offsets - cfo))
    return found


def _noise(bursts: Complex, layout: Layout) -> tuple[Real, Complex]:
    """From the gaps: each round's power, and the covariance at unit power over a test preamble."""
    block_len, starts = layout.block_len, np.array(list(layout.tests.values()))
    quiet = layout.test_len + np.arange(2 * block_len, layout.gap - block_len)  # clear of tails
    gaps = bursts[:, starts[:, None] + quiet]
    gaps -= gaps.mean(axis=(1, 2), keepdims=True)
    noise = np.mean(np.abs(gaps) ** 2, axis=(1, 2)) + 1e-30
    size = layout.test_len + block_len - 1
    spectra = np.abs(np.fft.fft(gaps, 2 * size)) ** 2 / noise[:, None, None]
    lags = np.fft.ifft(spectra.mean(axis=(0, 1))) / len(quiet)
    return noise, lags[np.subtract.outer(np.arange(size), np.arange(size))] + 1e-9 * np.eye(size)
