"""Each estimator's errors in a measurement, and the bounds for its channels and noise."""

from __future__ import annotations

import math
import warnings
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from .. import theory
from ..dsp import channel
from ..dsp.checks import Complex, Real
from ..dsp.estimate import estimate_cfo
from ..dsp.preamble import Preamble, wrap
from ..radio.round.plan import RoundPlan
from ..radio.round.source_node import METHODS
from ..studies.own_estimator import OwnEstimator
from ..studies.sweep_results import Z_95
from .layout import KINDS, LEVELS_DB, Layout
from .reference import find_reference, reference_mse
from .slots import Slots

Estimator = Callable[[Complex, Preamble, Preamble], Real]
BOUNDS = ("gcrb", "whole_burst_crb")
# A point is trusted if each estimator's RMS error, and each bound, is this many times the
# reference's. The bounds count because phase noise raises the estimators' errors along with it.
CLEARANCE = 5


def _reach(plan: RoundPlan) -> float | None:
    return plan.max_offset_hz and plan.max_offset_hz / plan.samp_rate


def estimator(name: str, plan: RoundPlan) -> Estimator:
    """One of ours, or a user's as module:function."""
    if name not in METHODS:
        if ":" not in name:
            raise ValueError(
                f"a method must be one of {', '.join(METHODS)}, or your own as module:function; "
                f"got {name!r}"
            )
        return OwnEstimator.named(name)
    # The paper's estimators need no range, since the errors are wrapped as their estimates are.
    reach = _reach(plan) if name == "joint" else None

    def estimate(rows: Complex, own: Preamble, partner: Preamble) -> Real:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "own and partner have equal angles")  # on purpose
            return estimate_cfo(rows, own, partner, name, max_offset=reach)

    return estimate


def curve(
    slots: Slots, methods: Sequence[str], advance: Callable[[int], Any] = lambda rounds: None
) -> list[dict[str, Any]]:
    """A row for each level, with errors and bounds in rad^2. Empty if no round is usable."""
    estimators = {name: estimator(name, slots.plan) for name in methods}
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
        row |= {name: float(np.mean(found[name])) * 10 ** (-level_db / 10) for name in BOUNDS}
        for kind in KINDS:
            for method in methods:
                squares = found[level_db, kind, method] ** 2
                margin = Z_95 * np.std(squares, ddof=1) / trials**0.5 if trials > 1 else math.nan
                row[f"{kind}_{method}_mse"] = float(np.mean(squares))
                row[f"{kind}_{method}_ci95"] = float(margin)
        best = min(value for name, value in row.items() if name.endswith(("_mse", *BOUNDS)))
        rows.append(
            row | {"reference_error": own_error, "trusted": own_error * CLEARANCE**2 <= best}
        )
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

    (own, partner), usual = layout.test_pairs["rotated"], float(np.median(cfo))
    second = slice(block_len, 2 * block_len)
    r21 = (channel.convolve(partner.samples, taps)[:, second]) * channel.oscillator(
        usual, block_len
    )
    phi21, blocks = partner.angle + 2 * np.pi * block_len * usual, len(partner) - block_len
    found: dict[Any, Real] = {
        "snr": np.mean(np.abs(r21) ** 2, axis=1),
        "bend": reference.bend[usable],
        "gcrb": theory.gcrb(phi21, own.angle, r21, cov[:blocks, :blocks]),
        "whole_burst_crb": theory.whole_burst_crb(own, partner, usual, taps, cov),
    }
    for (level_db, kind), at in layout.tests.items():
        for method, estimate in estimators.items():
            offsets = estimate(bursts[:, at : at + len(cov)], *layout.test_pairs[kind])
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
