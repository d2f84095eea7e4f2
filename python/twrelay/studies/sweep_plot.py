"""The plot of a sweep."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from ..plotting import figure
from .sweep import Sweep

AXIS_LABELS = {
    "snr_db": "SNR per sample (dB)",
    "offset": "Carrier offset (cycles/sample)",
    "num_blocks": "Blocks kept, M",
    "block_len": "Block length, L",
    "angle": "Difference of the angles (rad)",
}
BOUND_STYLES = {
    "emcb_periodic": ("EMCB, periodic preambles", "-.", "0.5"),
    "emcb": ("EMCB", "-", "black"),
    "emcb_one_way": ("EMCB, one-way", ":", "black"),
    "whole_burst_crb": ("Whole-burst bound", "--", "C3"),
}
METHOD_STYLES = {"correlator": "sC0", "ml": "^C1", "ga-ml": "oC2", "joint": "DC3"}


def _columns(sweep: Sweep) -> dict[str, Any]:
    rows = sorted(sweep.rows(), key=lambda row: row[sweep.settings.over])
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def draw_mse(axes: Any, sweep: Sweep, relative: bool = False) -> None:
    columns = _columns(sweep)
    x, unit = columns[sweep.settings.over], columns["emcb"] if relative else 1.0
    for name, (label, line, colour) in BOUND_STYLES.items():
        if not (relative and name == "emcb_periodic"):
            marker = "_" if len(x) == 1 else None
            axes.plot(
                x, columns[name] / unit, line, color=colour, label=label, lw=1.2, marker=marker
            )
    for method in sweep.settings.methods:
        mse, margin = columns[f"{method}_mse"] / unit, columns[f"{method}_ci95"] / unit
        bars = (np.minimum(margin, 0.9 * mse), margin)
        axes.errorbar(x, mse, bars, fmt=METHOD_STYLES[method], mfc="none", capsize=2, label=method)
    axes.set_yscale("log")
    axes.set_ylabel("MSE / EMCB" if relative else r"MSE of $\phi_{21}$ (rad$^2$)")


def plot_sweep(sweep: Sweep, path: Path) -> None:
    columns, over = _columns(sweep), sweep.settings.over
    with figure(path, panels=2, size=(7, 7)) as (top, bottom):
        draw_mse(top, sweep)
        top.legend(ncol=2, fontsize="small")
        top.set_title(f"{sweep.trials} trials a point, seed {sweep.settings.seed}; bars are 95%")
        for method in sweep.settings.methods:
            bottom.plot(
                columns[over], columns[f"{method}_bias"], METHOD_STYLES[method] + "-", mfc="none"
            )
        bottom.set(xlabel=AXIS_LABELS[over], ylabel="Bias (rad)")
