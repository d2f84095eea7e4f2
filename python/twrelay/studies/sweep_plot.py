"""The plot of a sweep."""

import itertools
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from ..outputs.plotting import COLUMN, figure, titled_legend
from .sweep_results import Z_95, Results

AXIS_LABELS = {
    "snr_db": "SNR per sample (dB)",
    "offset": "Carrier offset (cycles/sample)",
    "num_blocks": "Blocks kept, M",
    "block_len": "Block length, L",
    "angle": "Difference of the angles (rad)",
    "linewidth": "Linewidth (cycles/sample)",
    "image_db": "IQ image (dB)",
}
# Name, line, colour, and the marker for a bound at one value alone.
BOUND_STYLES = {
    "emcb_periodic": ("EMCB, periodic preambles", "-.", "0.5", "_"),
    "emcb": ("EMCB", "-", "black", "_"),
    "emcb_one_way": ("EMCB, one-way", ":", "black", "x"),
    "whole_burst_crb": ("Whole-burst bound", "--", "C3", "_"),
}
METHOD_STYLES = {"correlator": "sC0", "ml": "^C1", "ga-ml": "oC2", "joint": "DC3"}
OWN_MARKERS, OWN_COLOURS = "vPX*<>p", ("C4", "C9", "C5", "C6", "C8")
APART = 4  # points between the methods' bars at one value, which would hide each other


def _columns(results: Results) -> dict[str, Any]:
    rows = sorted(results.rows(), key=lambda row: row[results.settings.over])
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def method_styles(methods: Iterable[str]) -> dict[str, str]:
    """Each one's marker and colour."""
    spare = map(str.__add__, itertools.cycle(OWN_MARKERS), itertools.cycle(OWN_COLOURS))
    return {method: METHOD_STYLES.get(method) or next(spare) for method in methods}


def draw_bars(axes: Any, x: Any, curves: dict[str, tuple[Any, Any]], apart: float) -> list[Any]:
    """Draw each method's values, with their intervals."""
    from matplotlib.transforms import offset_copy

    drawn, styles, apart = [], method_styles(curves), apart * min(1, 5 / len(curves))
    for index, (method, (y, bars)) in enumerate(curves.items()):
        style = styles[method]
        drawn.append(axes.errorbar(x, y, bars, fmt=style, ms=4, mfc="none", capsize=2, lw=1.2))
        shift = apart * (index - (len(curves) - 1) / 2)
        for part in drawn[-1].get_children():
            part.set_transform(offset_copy(axes.transData, axes.figure, shift, units="points"))
    return drawn


def draw_mse(axes: Any, results: Results, relative: bool = False) -> dict[str, Any]:
    """Returns what was drawn, by its name in a legend."""
    columns, drawn = _columns(results), {}
    x, unit = columns[results.settings.over], columns["emcb"] if relative else 1.0
    unit = np.where(np.isfinite(unit), unit, np.nan)
    for name, (label, line, colour, alone) in BOUND_STYLES.items():
        bound = columns[name] / unit
        if np.isfinite(bound).any() and not (relative and name == "emcb_periodic"):
            marker = alone if np.isfinite(bound).sum() == 1 else None
            (drawn[label],) = axes.plot(x, bound, line, color=colour, lw=1.2, marker=marker, ms=12)
    curves = {}
    for method in results.settings.methods:
        mse, margin = columns[f"{method}_mse"] / unit, columns[f"{method}_ci95"] / unit
        curves[method] = mse, (np.minimum(margin, 0.9 * mse), margin)  # a log axis has no zero
    # Beside a sloping bound, a marker that was moved sideways would seem nearer or farther.
    apart = APART if relative or not drawn else 0
    drawn.update(zip(curves, draw_bars(axes, x, curves, apart), strict=True))
    axes.set_yscale("log")
    axes.set_ylabel("MSE / EMCB" if relative else r"MSE of $\phi_{21}$ (rad$^2$)")
    if relative:
        plain_ticks(axes)
    return drawn


def plain_ticks(axes: Any) -> None:
    """Number an axis of ratios as 0.5, 1 and 2, and not in powers of ten."""
    from matplotlib.ticker import LogLocator, NullFormatter

    low, high = axes.get_ylim()
    axes.set_ylim(min(low, 0.45), max(high, 2.2))
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 200 * low else (1,)))
    axes.yaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_minor_formatter(NullFormatter())


def _draw_bias(axes: Any, results: Results) -> None:
    columns, curves = _columns(results), {}
    for method in results.settings.methods:
        bias, mse = columns[f"{method}_bias"], columns[f"{method}_mse"]
        curves[method] = bias, Z_95 * np.sqrt(np.maximum(mse - bias**2, 0) / columns["trials"])
    axes.axhline(0, color="black", lw=0.8)
    draw_bars(axes, columns[results.settings.over], curves, APART)
    axes.set_ylabel("Bias (rad)")


def _label_setting(axes: Any, results: Results) -> None:
    settings, label = results.settings, AXIS_LABELS[results.settings.over]
    axes.set_xlabel(label if settings.base.samp_rate == 1 else label.replace("cycles/sample", "Hz"))
    positive = [value for value in settings.values if value > 0]
    if settings.over == "linewidth" and positive and max(positive) > 20 * min(positive):
        if 0 in settings.values:
            decade = 10 ** np.floor(np.log10(min(positive)))
            axes.set_xscale("symlog", linthresh=decade)
            axes.set_xlim(-0.3 * decade, 2 * max(positive))
        else:
            axes.set_xscale("log")
    elif settings.over in ("num_blocks", "block_len"):
        axes.locator_params("x", integer=True)


def _title(results: Results) -> str:
    settings, base = results.settings, results.settings.base
    fewest, most = min(filter(None, results.done)), max(results.done)
    trials = str(most) if fewest == most else f"{fewest} to {most}"
    unit = "cycles/sample" if base.samp_rate == 1 else "Hz"
    fixed = {
        "pair": base.own_pair and f"Own pair, L = {base.block_len}, M = {base.num_blocks}",
        "snr_db": f"SNR {base.snr_db:g} dB",
        "profile": base.profile != "paper" and base.profile.upper(),
        "samp_rate": base.samp_rate != 1 and f"{base.samp_rate / 1e6:g} MS/s",
        "linewidth": base.linewidth and f"linewidth {base.linewidth:g} {unit}",
        "image_db": base.image_db is not None and f"image {base.image_db:g} dB",
    }
    fixed.pop(settings.over, None)
    conditions = ", ".join(map(str, filter(None, fixed.values())))
    counts = f"{trials} trials a point, seed {settings.seed}; bars are 95% intervals"
    return f"{conditions}\n{counts}".strip()


def plot_sweep(results: Results, path: Path) -> None:
    """Draw the PNG at `path`, and beside it a PDF for one column of a paper.

    Over decades of MSE an interval is smaller than its marker, so ratios get a panel too.
    """
    has_bound = bool(np.isfinite(_columns(results)["emcb"]).any())
    forms = (path, (7, 6.2), None), (path.with_suffix(".pdf"), (COLUMN, 4.2), "sweep")
    for target, size, maker in forms:
        with figure(target, 2 + has_bound, size, maker) as panels:
            drawn = draw_mse(panels[0], results)
            if has_bound:
                draw_mse(panels[1], results, relative=True)
            _draw_bias(panels[-1], results)
            _label_setting(panels[-1], results)
            titled_legend(panels[0], drawn, _title(results))
