"""The numbers behind each figure of the report."""

from collections.abc import Iterator, Sequence
from typing import Any

from .analysis import Analysis, Columns

CHUNK = 10_000  # rows that are Python objects at one time
WHEN = ("run", "round", "time_s")


def tables(analysis: Analysis) -> dict[str, tuple[Sequence[str], Iterator[Sequence[Any]]]]:
    """The header and the rows of each, by its figure's name."""
    period, freq = analysis.timeline.period, analysis.timeline.plan.freq

    def by_source(*names: str) -> tuple[Sequence[str], Iterator[Sequence[Any]]]:
        rows = (
            (role, *row)
            for role, source in analysis.sources.items()
            for row in _rows(source.estimates, (*WHEN, *names))
        )
        return ("role", *WHEN, *names), rows

    allan = (
        (
            role,
            round(point.length * period, 9),
            point.deviation / freq,
            point.deviation,
            point.error,
            float(source.predicted_allan(point.length)),
            point.pairs,
        )
        for role, source in analysis.sources.items()
        for point in source.allan
    )
    lost = (
        (role, cause, count, count / analysis.rounds[role])
        for role, causes in analysis.lost.items()
        for cause, count in causes.most_common()
    )
    return {
        "offset": by_source("cfo_hz", "std_hz"),
        "allan": (("role", "tau_s", "adev", "adev_hz", "std_hz", "predicted_hz", "pairs"), allan),
        "mismatch": (list(analysis.mismatch), _rows(analysis.mismatch, list(analysis.mismatch))),
        "snr": by_source("snr_db"),
        "lost": (("role", "cause", "rounds", "share"), lost),
    }


def _rows(columns: Columns, names: Sequence[str]) -> Iterator[Sequence[Any]]:
    for start in range(0, len(columns["round"]), CHUNK):
        chunk = (columns[name][start : start + CHUNK].round(6).tolist() for name in names)
        yield from zip(*chunk, strict=True)
