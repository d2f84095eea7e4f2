"""The offset and the SNR of a recording's bursts, against time."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from ..outputs.plotting import figure

MAX_BARS = 2000  # more error bars would hide the points
COLOURS = ("C0", "C1", "C2", "C4", "C5", "C6", "C8", "C9")  # of frequencies; red is for flags


def plot_bursts(found: dict[str, Any], groups: dict[str, Any], title: str, path: Path) -> None:
    """Draw the bursts. `found` has an array for each column, and `groups` share a colour."""
    times, trusted = found["time_s"], found["trusted"] > 0
    if len(groups) > len(COLOURS):
        groups = {f"trusted, at {len(groups)} frequencies": trusted}
    series = [
        (rows & trusted, label, f".{colour}")
        for (label, rows), colour in zip(groups.items(), COLOURS, strict=False)
    ]
    with figure(path, panels=2, size=(7, 5.5)) as (top, bottom):
        for rows, label, style in (*series, (~trusted, "flagged", "xC3")):
            if rows.any():
                bars = 1.96 * found["std_hz"][rows] if len(times) <= MAX_BARS else None
                offsets = found["cfo_hz"][rows]
                top.errorbar(times[rows], offsets, bars, fmt=style, lw=0.6, label=label)
                bottom.plot(times[rows], found["snr_db"][rows], style)
        if len(times):
            top.margins(y=0.3)  # room for the legend
            top.legend(title="bars are 95%" if len(times) <= MAX_BARS else None)
        _mark_rounds(top, times, found["round"])
        # A file's name is text, never mathematics, and need not be valid Unicode.
        top.set_title(title.encode(errors="replace").decode().replace("$", r"\$"))
        top.set_ylabel("Offset (Hz)")
        bottom.set(xlabel="Time (s)", ylabel="SNR (dB)")


def _mark_rounds(panel: Any, times: Any, rounds: Any) -> None:
    """Label bursts along the top. Rounds may start again, so they cannot be a scale of time."""
    known = np.isfinite(rounds)
    if not known.any():
        return
    marks: dict[float, str] = {}
    free_from, spacing = -math.inf, np.ptp(times) / 8
    for time, number in sorted(zip(times[known], rounds[known], strict=True)):
        if time >= free_from:
            marks[time], free_from = f"{number:.0f}", time + spacing
    axis = panel.secondary_xaxis("top")
    axis.set_xticks(list(marks), list(marks.values()))
    axis.set_xlabel("Round")
