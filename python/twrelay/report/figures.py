"""The figures of `twrelay report`."""

import math
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ..outputs.plotting import figure
from .analysis import Z95, Analysis, Columns

MOST_POINTS = 200  # in a panel; more rounds than this are averaged
FEWEST = 10  # rounds in such an average, or its range and RMS say little
MOST_CAUSES = 10  # bars for each role
# Told apart without colour vision, and by marker in grey print.
COLOURS = {"relay": "#999999", "source1": "#0072B2", "source2": "#D55E00"}
DOTS = {
    role: {"marker": marker, "markersize": 2.5, "linestyle": "", "color": COLOURS[role]}
    for role, marker in (("source1", "o"), ("source2", "s"))
}
NAMES = {"relay": "Relay", "source1": "Source 1", "source2": "Source 2"}
STYLE = {
    "pdf.fonttype": 42,  # publishers refuse the default, Type 3
    "axes.formatter.useoffset": False,
    "axes.axisbelow": True,
    "legend.fontsize": 9,
    "legend.frameon": False,
}
RESTART = "Restart"
NO_ESTIMATES = "No source has an estimate"


class _TimeAxis:
    def __init__(self, analysis: Analysis) -> None:
        self._runs, self._period = analysis.timeline.runs, analysis.timeline.period
        end = max((s.estimates["time_s"][-1] for s in analysis.sources.values()), default=0)
        self._unit = "h" if end > 7200 else "min" if end > 300 else "s"
        self._scale = {"h": 3600, "min": 60, "s": 1}[self._unit]

    def __call__(self, time_s: Any) -> Any:
        return time_s / self._scale

    def label(self, panels: list[Any]) -> None:
        panels[-1].set_xlabel(f"Time ({self._unit})")
        for panel in panels:
            for index, run in enumerate(self._runs[1:]):
                first = min(rows["round"][0] for rows in run.rows.values())
                label = RESTART if index == 0 else None
                at = self(run.start + first * self._period)
                panel.axvline(at, color="0.3", linestyle=":", linewidth=1, label=label)


class _Groups:
    """Neighbouring rounds of one run that share a point of a figure."""

    def __init__(self, columns: Columns, period: float) -> None:
        time, count = columns["time_s"], len(columns["time_s"])
        same_run = np.diff(columns["run"]) == 0
        span = np.diff(columns["round"])[same_run].sum() + 1
        self.rounds = 1 if count <= MOST_POINTS else max(-(-int(span) // MOST_POINTS), FEWEST)
        seconds = f"{self.rounds * period:.0f} s"
        self.each = f"{self.rounds} rounds" if self.rounds < 1000 else seconds
        new = ~same_run | (np.diff(columns["round"] // self.rounds) != 0)
        self._starts = np.r_[0, np.flatnonzero(new) + 1]
        self.time_s, self._runs = self.mean(time), columns["run"][self._starts]
        places = columns["round"][self._starts] // self.rounds
        self._breaks = np.flatnonzero((np.diff(self._runs) != 0) | (np.diff(places) > 3)) + 1

    def total(self, values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values, self._starts)

    def mean(self, values: np.ndarray) -> np.ndarray:
        return self.total(values) / self.total(np.ones(len(values)))

    def broken(self, points: np.ndarray) -> np.ndarray:
        """Put NaN between points, so that no line crosses a time without estimates."""
        return np.insert(points, self._breaks, np.nan)

    def shade_range(self, panel: Any, x: np.ndarray, values: np.ndarray, **style: Any) -> None:
        if self.rounds > 1:
            low, high = (f.reduceat(values, self._starts) for f in (np.minimum, np.maximum))
            panel.fill_between(*map(self.broken, (x, low, high)), alpha=0.2, linewidth=0, **style)


def _legend(panel: Any, columns: int = 2) -> None:
    entries = zip(*panel.get_legend_handles_labels(), strict=True)
    ordered = zip(*sorted(entries, key=lambda entry: entry[1] == RESTART), strict=True)
    panel.legend(*ordered, loc="lower left", bbox_to_anchor=(0, 1), ncol=columns, borderaxespad=0.1)


def with_error(value: float, error: float) -> str:
    """Write a value and its error, both to the error's second digit.

    >>> with_error(-0.28993, 0.171), with_error(3950.08, 13.2)
    ('-0.29 +- 0.17', '+3950 +- 13')
    """
    places = max(0, 1 - math.floor(math.log10(error)))
    return f"{value:+.{places}f} +- {error:.{places}f}"


def _number_if_short(axis: Any) -> None:
    """Number a logarithmic axis of under two decades, which would have one number or none."""
    from matplotlib.ticker import LogLocator, NullFormatter

    low, high = axis.get_view_interval()
    if high < 100 * low:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(NullFormatter())


def _say(panel: Any, text: str) -> None:
    """Write a text in place of a plot, so that an earlier report's figure does not remain."""
    panel.set_axis_off()
    panel.text(0.5, 0.5, text, ha="center", transform=panel.transAxes)


def _offset(path: Path, analysis: Analysis) -> None:
    count = max(len(analysis.sources), 1)
    with figure(path, count, (7, 1 + 2.1 * count)) as panels:
        if not analysis.sources:
            return _say(panels[0], NO_ESTIMATES)
        axis = _TimeAxis(analysis)
        axis.label(panels)
        for panel, (role, source) in zip(panels, analysis.sources.items(), strict=True):
            columns, line, colour = source.estimates, source.line, COLOURS[role]
            groups, weights = _Groups(columns, analysis.timeline.period), columns["std_hz"] ** -2.0
            x, total = axis(groups.time_s), groups.total(weights)
            groups.shade_range(panel, x, columns["cfo_hz"], color=colour, label="Range of rounds")
            what = "Each round" if groups.rounds == 1 else f"Mean of {groups.each}"
            means, bars = groups.total(weights * columns["cfo_hz"]) / total, Z95 / np.sqrt(total)
            label = f"{what}, with 95% interval"
            panel.errorbar(x, means, bars, elinewidth=0.6, label=label, **DOTS[role])
            if np.isfinite(line.drift_hz_per_s):
                ends = columns["time_s"][[0, -1]]
                label = f"Drift {with_error(line.drift_hz_per_s, line.drift_std_hz_per_s)} Hz/s"
                label = label.replace("+-", "±").replace("-", "\N{MINUS SIGN}")
                panel.plot(axis(ends), line.at(ends), "k", linewidth=1, label=label, zorder=3)
            panel.set_ylabel(f"{NAMES[role]} offset (Hz)")
            _legend(panel)
        panels[0].figure.align_ylabels()


def _allan(path: Path, analysis: Analysis) -> None:
    freq, period = analysis.timeline.plan.freq, analysis.timeline.period
    with figure(path, size=(7, 4)) as (panel,):
        sources = {role: source for role, source in analysis.sources.items() if source.allan}
        if not sources:
            return _say(panel, "Too few estimates for an Allan deviation")
        for role, source in sources.items():
            points = [(p.length, p.deviation / freq, p.error / freq) for p in source.allan]
            lengths, deviations, errors = np.transpose(points)
            style = {"color": COLOURS[role], "linewidth": 1}
            marks = {"marker": DOTS[role]["marker"], "markersize": 4, "capsize": 2, **style}
            label = f"{NAMES[role]}, with standard error"
            panel.errorbar(lengths * period, deviations, errors, label=label, **marks)
            label = f"{NAMES[role]}, predicted by its error bars"
            predicted = source.predicted_allan(lengths) / freq
            panel.plot(lengths * period, predicted, "--", label=label, **style)
        panel.set(xscale="log", yscale="log", xlabel=r"Averaging time $\tau$ (s)")
        panel.set_ylabel(r"Allan deviation $\sigma_y(\tau)$")
        panel.grid(which="minor", alpha=0.1)
        _number_if_short(panel.xaxis)
        low, high = np.log10(panel.get_ylim())
        if high - low < 2:
            panel.set_ylim(10 ** np.floor(low), 10 ** np.ceil(high))
        in_hz = panel.secondary_yaxis("right", functions=(lambda y: y * freq, lambda y: y / freq))
        in_hz.set_ylabel(f"At {freq / 1e6:g} MHz (Hz)")
        _legend(panel)


def _mismatch(path: Path, analysis: Analysis) -> None:
    sums, predicted = analysis.mismatch["mismatch_hz"], analysis.mismatch["predicted_std_hz"]
    with figure(path, size=(7, 3.3)) as (panel,):
        if not len(sums):
            return _say(panel, "No round has an estimate from both sources")
        axis, groups = _TimeAxis(analysis), _Groups(analysis.mismatch, analysis.timeline.period)
        axis.label([panel])
        x, expected = axis(groups.time_s), np.sqrt(groups.mean(predicted**2))
        dots = DOTS["source1"]
        if groups.rounds == 1:
            band = map(groups.broken, (x, -Z95 * expected, Z95 * expected))
            panel.fill_between(*band, color="0.82", linewidth=0, label="Predicted 95% interval")
            panel.plot(x, sums, label="Each round", **dots)
            panel.set_ylabel("Mismatch (Hz)")
        else:
            panel.plot(x, np.sqrt(groups.mean(sums**2)), label=f"Over {groups.each}", **dots)
            panel.plot(*map(groups.broken, (x, expected)), "k", linewidth=1, label="Predicted")
            panel.set_ylabel("RMS mismatch (Hz)")
            panel.set_ylim(0, 1.1 * panel.get_ylim()[1])
        _legend(panel, 1)
        left, right = panel.get_subplotspec().subgridspec(1, 2, width_ratios=(3, 2))
        panel.set_subplotspec(left)
        _histogram(panel.figure.add_subplot(right), sums / predicted)


def _histogram(panel: Any, scores: np.ndarray) -> None:
    """The outermost bars hold everything beyond them."""
    reach = float(np.clip(np.quantile(np.abs(scores), 0.99), 4, 20))
    edges = np.linspace(-reach, reach, int(np.clip(2 * len(scores) ** 0.4, 9, 61)) + 1)
    style = {"color": COLOURS["source1"], "alpha": 0.6, "histtype": "stepfilled", "linewidth": 0}
    panel.hist(np.clip(scores, -reach, reach), edges, density=True, label="Measured", **style)
    x = np.linspace(-reach, reach, 400)
    panel.plot(x, np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi), "k", linewidth=1, label="Unit normal")
    panel.set(xlabel="Mismatch / predicted std", ylabel="Density")
    _legend(panel, 1)


def _snr(path: Path, analysis: Analysis) -> None:
    with figure(path, size=(7, 3.3)) as (panel,):
        if not analysis.sources:
            return _say(panel, NO_ESTIMATES)
        axis = _TimeAxis(analysis)
        axis.label([panel])
        for role, source in analysis.sources.items():
            groups, colour = _Groups(source.estimates, analysis.timeline.period), COLOURS[role]
            x, snr = axis(groups.time_s), source.estimates["snr_db"]
            groups.shade_range(panel, x, snr, color=colour)
            label = NAMES[role] + f", mean and range of {groups.each}" * (groups.rounds > 1)
            panel.plot(x, groups.mean(snr), label=label, **DOTS[role])
        panel.set_ylabel("SNR (dB)")
        _legend(panel, 3 if groups.rounds == 1 else 1)


def _lost(path: Path, analysis: Analysis) -> None:
    totals: Counter[str] = sum(analysis.lost.values(), Counter())
    causes = [cause for cause, _ in totals.most_common()]
    bars = {cause.replace("$", r"\$"): [cause] for cause in causes[:MOST_CAUSES]}
    if causes[MOST_CAUSES:]:
        bars["other causes"] = causes[MOST_CAUSES:]
    with figure(path, size=(7, 1.3 + 0.55 * max(len(bars), 1))) as (panel,):
        if not bars:
            return _say(panel, "No round was lost")
        height = 0.8 / len(analysis.lost)
        for index, (role, lost) in enumerate(analysis.lost.items()):
            counts = np.array([sum(lost[cause] for cause in group) for group in bars.values()])
            drawn = panel.barh(
                np.arange(len(bars)) - 0.4 + (index + 0.5) * height,
                100 * counts / analysis.rounds[role],
                height,
                color=COLOURS[role],
                label=f"{NAMES[role]} ({analysis.rounds[role]:,} rounds)",
            )
            panel.bar_label(drawn, [f"{n:,}" if n else "" for n in counts], padding=3, fontsize=8)
        panel.set_yticks(range(len(bars)), list(bars))
        panel.invert_yaxis()
        panel.margins(x=0.12)
        panel.grid(False, axis="y")
        for between in range(1, len(bars)):
            panel.axhline(between - 0.5, color="0.8", linewidth=0.6)
        panel.set_xlabel("Rounds lost (%)")
        _legend(panel)


FIGURES: dict[str, Callable[[Path, Analysis], None]] = {
    "offset": _offset,
    "allan": _allan,
    "mismatch": _mismatch,
    "snr": _snr,
    "lost": _lost,
}


def draw(path: Path, analysis: Analysis) -> None:
    """Draw the figure that the file's name chooses, in the format of its suffix."""
    import matplotlib

    with matplotlib.rc_context(STYLE):
        FIGURES[path.stem](path, analysis)
