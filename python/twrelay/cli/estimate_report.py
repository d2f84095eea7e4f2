"""For `twrelay estimate`: the table, the summary, and the CSV, plot and annotations."""

import array
import contextlib
import csv
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..dsp.burst import SUMMARY_FIELDS
from ..outputs.files import replacing
from ..recordings import Recording, sigmf_writer
from ..recordings.scan import Sighting
from ..report.burst_plot import plot_bursts
from .output import print_json, print_line

# The table's columns before the flags: width and format.
COLUMNS = {
    "sample": (12, "d"),
    "time_s": (12, ".6f"),
    "cfo_hz": (11, ".6g"),
    "std_hz": (8, ".3g"),
    "snr_db": (7, ".1f"),
    "round": (7, "d"),
    "frequency_hz": (13, ".12g"),
}
KEPT = ("time_s", "cfo_hz", "std_hz", "snr_db", "trusted", "round", "frequency_hz")

Found = dict[str, Any]  # an array for each of KEPT, with NaN for what is not known


class Report:
    def __init__(
        self,
        recording: Recording,
        rate: float,
        as_json: bool,
        table: Path | None,
        plot: Path | None,
        annotate: Path | None,
        method: str,
    ) -> None:
        self._recording, self._rate, self._as_json = recording, rate, as_json
        self._table, self._plot, self._annotate, self._method = table, plot, annotate, method
        self._fields = [*SUMMARY_FIELDS, "time_s"]
        if any(capture.round is not None for capture in recording.captures):
            self._fields.append("round")
        self._retuned = len({capture.frequency for capture in recording.captures}) > 1
        if self._retuned:
            self._fields.append("frequency_hz")
        self._columns = {name: COLUMNS[name] for name in COLUMNS if name in self._fields}
        self._kept = array.array("d")
        self._annotations: list[dict[str, Any]] = []

    @contextlib.contextmanager
    def writing(self, title: str) -> Iterator[None]:
        """Call `add` within this. The files appear at its end, unless it fails."""
        with contextlib.ExitStack() as stack:
            if self._table:
                partial = stack.enter_context(replacing(self._table))
                self._csv = csv.writer(stack.enter_context(partial.open("w", newline="")))
                self._csv.writerow(self._fields)
            yield
        if self._annotate:
            sigmf_writer.write_annotations(
                self._recording, self._rate, self._annotations, self._annotate, self._method
            )
        if self._plot:
            plot_bursts(self._found(), self._groups(), title, self._plot)

    def add(self, sighting: Sighting) -> None:
        burst = sighting.burst
        known: dict[str, Any] = burst.summary() | {
            "sample": sighting.sample,
            "time_s": round(sighting.time, 12),
            "round": sighting.capture.round,
            "frequency_hz": sighting.capture.frequency,
        }
        fields = {name: known[name] for name in self._fields}
        if self._as_json:
            print_json(fields)
        else:
            self._print_row(fields)
        self._kept.extend(np.array([known[name] for name in KEPT], float))  # None becomes NaN
        if self._table:
            self._csv.writerow((fields | {"flags": " ".join(burst.flags)}).values())
        if self._annotate:
            figures = {name: known[name] for name in SUMMARY_FIELDS if name != "sample"}
            label = f"CFO {burst.cfo_hz:.6g} Hz"
            self._annotations.append(
                sigmf_writer.annotation(sighting.sample, sighting.length, label, figures)
            )

    def summary(self) -> str | None:
        """Sum up the bursts with a line for each carrier, or return None if there were none."""
        if not self._kept:
            return None
        found, length, last = self._found(), len(self._recording), self._recording.captures[-1]
        duration = f"{length / self._rate:.4g} s"
        span = f"{(last.time or 0) + (length - last.start) / self._rate:.4g} s"
        if last.time is not None and span != duration:
            duration += f" of samples over {span}"
        trusted = found["trusted"] > 0
        text = f"{len(trusted)} burst(s) in {duration}, {trusted.sum()} trusted."
        if not self._retuned:
            return text + _statistics(found, trusted)
        for label, rows in self._groups().items():
            good = rows & trusted
            text += f"\nAt {label}: {rows.sum()} burst(s), {good.sum()} trusted."
            text += _statistics(found, good)
        return text

    def _print_row(self, fields: dict[str, Any]) -> None:
        if not self._kept:
            names = (name.rjust(width) for name, (width, _) in self._columns.items())
            print_line(" ".join(names) + "  flags")
        cells = (
            ("-" if fields[name] is None else format(fields[name], style)).rjust(width)
            for name, (width, style) in self._columns.items()
        )
        print_line(f"{' '.join(cells)}  {' '.join(fields['flags'])}".rstrip())

    def _found(self) -> Found:
        return dict(zip(KEPT, np.reshape(self._kept, (-1, len(KEPT))).T, strict=True))

    def _groups(self) -> dict[str, Any]:
        """The rows at each frequency, by its name. Without a retune there is one group."""
        tuned = self._found()["frequency_hz"]
        if not self._retuned:
            return {"trusted": np.ones(len(tuned), bool)}
        unstated = np.isnan(tuned)
        groups = {f"{hz / 1e6:.12g} MHz": tuned == hz for hz in np.unique(tuned[~unstated])}
        return groups | ({"an unstated frequency": unstated} if unstated.any() else {})


def _statistics(found: Found, rows: Any) -> str:
    if not rows.any():
        return ""
    offsets = found["cfo_hz"][rows]
    return (
        f" Median offset {np.median(offsets):.6g} Hz, standard deviation {offsets.std():.3g} Hz, "
        f"median SNR {np.median(found['snr_db'][rows]):.1f} dB."
    )
