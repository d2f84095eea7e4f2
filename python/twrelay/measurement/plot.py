"""The figure of a measurement."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..outputs.plotting import figure, legend_above
from ..studies.sweep_plot import method_styles
from .layout import KINDS, LEVELS_DB

# By column: name, line and colour.
LINES = {
    "gcrb": ("GCRB, rotated", "-", "black"),
    "whole_burst_crb": ("Whole-burst bound, rotated", "--", "C3"),
    "reference_error": ("Error of the reference", "-.", "0.5"),
}


def plot_measurement(
    rows: Sequence[Mapping[str, Any]], methods: Sequence[str], title: str, path: Path
) -> None:
    """A panel for each source."""
    sources = sorted({row["source"] for row in rows})
    drawn: dict[str, Any] = {}
    with figure(path, len(sources), (7, 1.6 + 3.2 * len(sources))) as panels:
        for axes, source in zip(panels, sources, strict=True):
            drawn |= _draw(axes, [row for row in rows if row["source"] == source], methods)
        panels[-1].set_xlabel("SNR of the partner (dB)")
        legend_above(panels[0], drawn, 3 if max(map(len, drawn)) < 30 else 1, title)


def _draw(axes: Any, rows: Sequence[Mapping[str, Any]], methods: Sequence[str]) -> dict[str, Any]:
    columns, drawn = {name: np.array([row[name] for row in rows]) for name in rows[0]}, {}
    snr_db = columns["snr_db"]
    for kind in KINDS:
        for method, style in method_styles(methods).items():
            mse, margin = columns[f"{kind}_{method}_mse"], columns[f"{kind}_{method}_ci95"]
            look = {"ls": ":", "mfc": "none"} if kind == "periodic" else {}
            bars = np.minimum(margin, 0.9 * mse), margin  # a log axis has no zero
            drawn[f"{method}, {kind}"] = axes.errorbar(
                snr_db, mse, bars, fmt=style, ms=4, capsize=2, lw=1.2, **look
            )
    for name, (label, line, colour) in LINES.items():
        (drawn[label],) = axes.plot(snr_db, columns[name], line, color=colour, lw=1.2)
    half = abs(LEVELS_DB[1] - LEVELS_DB[0]) / 2
    for at in snr_db[~columns["trusted"]]:
        drawn["Reference too poor"] = axes.axvspan(at - half, at + half, color="0.87", lw=0)
    axes.set_yscale("log")
    axes.set_ylabel("MSE of the phase step (rad$^2$)")
    note = f"Source {rows[0]['source']}, {rows[0]['trials']} rounds"
    axes.text(0.98, 0.96, note, transform=axes.transAxes, ha="right", va="top")
    return drawn
