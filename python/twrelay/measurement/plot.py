"""The figure of a measurement."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..outputs.plotting import COLUMN, figure, titled_legend
from ..studies.sweep_plot import method_styles
from .layout import LEVELS_DB, kinds_in

LOOKS: dict[str, dict[str, Any]] = {
    "rotated": {},
    "periodic": {"ls": ":", "mfc": "none"},
    "own": {"ls": "-.", "mfc": "black"},
}
DEPTH = 100  # the reference is drawn if it is within this factor of the lowest bound
# By column: name, line and colour.
LINES = {
    "gcrb": ("GCRB, rotated", "-", "black"),
    "whole_burst_crb": ("Whole-burst CRB, rotated", "--", "C3"),
    "own_gcrb": ("GCRB, own", "-", "C9"),
    "own_whole_burst_crb": ("Whole-burst CRB, own", "--", "C9"),
    "reference_error": ("Error of the reference", "-.", "0.5"),
}


def plot_measurement(
    rows: Sequence[Mapping[str, Any]], methods: Sequence[str], title: str, path: Path
) -> None:
    """Draw the PNG at `path`, and a PDF for one column of a paper. Each source has a panel."""
    sources = sorted({row["source"] for row in rows})
    forms = (path, 7, 3.2, None), (path.with_suffix(".pdf"), COLUMN, 1.9, "measure")
    for target, width, height, maker in forms:
        drawn: dict[str, Any] = {}
        with figure(target, len(sources), (width, 0.4 + height * len(sources)), maker) as panels:
            for axes, source in zip(panels, sources, strict=True):
                drawn |= _draw(axes, [row for row in rows if row["source"] == source], methods)
            panels[-1].set_xlabel("SNR of the partner (dB)")
            titled_legend(panels[0], drawn, title)


def _draw(axes: Any, rows: Sequence[Mapping[str, Any]], methods: Sequence[str]) -> dict[str, Any]:
    columns = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    drawn: dict[str, Any] = {}
    snr_db = columns["snr_db"]
    for kind in kinds_in(rows[0]):
        for method, style in method_styles(methods).items():
            mse, margin = columns[f"{kind}_{method}_mse"], columns[f"{kind}_{method}_ci95"]
            bars = np.minimum(margin, 0.9 * mse), margin  # a log axis has no zero
            handle = axes.errorbar(
                snr_db, mse, bars, fmt=style, ms=4, capsize=2, lw=1.2, **LOOKS[kind]
            )
            drawn.setdefault(method, handle)
    # The legend names each method and each kind once, or it would be taller than a panel.
    for kind in kinds_in(rows[0]):
        (drawn[f"{kind.capitalize()} pair"],) = axes.plot([], "o", c="0.5", ms=4, **LOOKS[kind])
    # A reference far below the bounds would take up half of the panel.
    in_sight = columns["reference_error"].max() * DEPTH > columns["whole_burst_crb"].min()
    for name, (label, line, colour) in LINES.items():
        if name in columns and (in_sight or name != "reference_error"):
            (drawn[label],) = axes.plot(snr_db, columns[name], line, color=colour, lw=1.2)
    half = abs(LEVELS_DB[1] - LEVELS_DB[0]) / 2
    for at in snr_db[~columns["trusted"]]:
        drawn["Reference too poor"] = axes.axvspan(at - half, at + half, color="0.87", lw=0)
    axes.set_yscale("log")
    axes.set_ylabel("MSE of the phase step (rad$^2$)")
    note = f"Source {rows[0]['source']}, {rows[0]['trials']} rounds"
    axes.text(0.98, 0.96, note, transform=axes.transAxes, ha="right", va="top")
    return drawn
