"""The figure of a measurement."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..outputs.plotting import COLUMN, figure, titled_legend
from ..studies.sweep_plot import APART, draw_bars, method_styles, plain_ticks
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
    """Draw the PNG at `path`, and a PDF for one column of a paper.

    Each source has a panel, and a second that compares an own pair with the rotated one.
    """
    sources, each = sorted({row["source"] for row in rows}), 1 + ("own" in kinds_in(rows[0]))
    forms = (path, 7, 2.2 + each, None), (path.with_suffix(".pdf"), COLUMN, 0.9 + each, "measure")
    for target, width, height, maker in forms:
        drawn: dict[str, Any] = {}
        size = width, 0.4 + height * len(sources)
        with figure(target, each * len(sources), size, maker) as panels:
            for index, source in enumerate(sources):
                its = [row for row in rows if row["source"] == source]
                columns = {name: np.array([row[name] for row in its]) for name in its[0]}
                drawn |= _draw(panels[each * index], columns, methods)
                if each == 2:
                    _compare(panels[each * index + 1], columns, methods)
            panels[-1].set_xlabel("SNR of the partner (dB)")
            titled_legend(panels[0], drawn, title)


def _compare(axes: Any, columns: Mapping[str, Any], methods: Sequence[str]) -> None:
    """Draw each method's MSE with the own pair over that with the rotated, and the same of GCRB."""
    curves = {}
    for method in methods:
        (own, own_ci), (rotated, rotated_ci) = (
            (columns[f"{kind}_{method}_mse"], columns[f"{kind}_{method}_ci95"])
            for kind in ("own", "rotated")
        )
        ratio, spread = own / rotated, np.hypot(own_ci / own, rotated_ci / rotated)
        curves[method] = ratio, (ratio * spread / (1 + spread), ratio * spread)
    axes.axhline(1, color="black", lw=1.2)
    axes.plot(columns["snr_db"], columns["own_gcrb"] / columns["gcrb"], color="C9", lw=1.2)
    draw_bars(axes, columns["snr_db"], curves, APART)
    axes.set_yscale("log")
    axes.set_ylabel("MSE, own / rotated")
    plain_ticks(axes)


def _draw(axes: Any, columns: Mapping[str, Any], methods: Sequence[str]) -> dict[str, Any]:
    drawn: dict[str, Any] = {}
    snr_db = columns["snr_db"]
    for kind in kinds_in(columns):
        for method, style in method_styles(methods).items():
            mse, margin = columns[f"{kind}_{method}_mse"], columns[f"{kind}_{method}_ci95"]
            bars = np.minimum(margin, 0.9 * mse), margin  # a log axis has no zero
            looks = {"fmt": style, "ms": 4, "capsize": 2, "lw": 1.2, **LOOKS[kind]}
            drawn.setdefault(method, axes.errorbar(snr_db, mse, bars, **looks))
    # The legend names each method and each kind once, or it would be taller than a panel.
    for kind in kinds_in(columns):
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
    axes.set_ylabel(r"MSE of $\phi_{21}$ (rad$^2$)")
    note = f"Source {columns['source'][0]}, {columns['trials'][0]} rounds"
    axes.text(0.98, 0.96, note, transform=axes.transAxes, ha="right", va="top")
    return drawn
