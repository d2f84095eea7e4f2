"""Turn the logs of `twrelay ota` into figures and tables."""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ..outputs.files import check_outputs, write_csv
from ..outputs.plotting import check_plot
from ..outputs.progress import progress
from ..report.analysis import analyse, summary
from ..report.figures import FIGURES, draw, with_error
from ..report.log_reader import LogReader
from ..report.tables import tables
from ..report.timeline import join
from .output import print_json, print_line
from .values import add_force

SUFFIXES = ("csv", "png", "pdf")


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("logs", type=Path, nargs="+", metavar="LOG", help="from `twrelay ota --log`, of any hosts")
    add("--out", type=Path, required=True, metavar="DIR", help="for the CSV, PNG and PDF files")
    add("--json", action="store_true", help="print the summary as one JSON object")
    add_force(parser)


def run(args: argparse.Namespace) -> int:
    outputs = [args.out / f"{name}.{suffix}" for name in FIGURES for suffix in SUFFIXES]
    size = sum(path.stat().st_size for path in args.logs)
    if args.out.exists() and not args.out.is_dir():
        raise ValueError(f"{args.out} is a file, and --out needs a folder")
    check_outputs(outputs, args.logs, args.force, "report")
    check_plot(outputs[-1])
    with progress(size, "B") as advance:
        reader = LogReader(advance)
        for path in args.logs:
            reader.read(path)
    analysis = analyse(join(reader.logs), reader.statuses)
    numbers = tables(analysis)
    for path in outputs:
        if path.suffix == ".csv":
            write_csv(path, *numbers[path.stem])
        else:
            draw(path, analysis)
    if args.json:
        print_json(summary(analysis) | {"files": list(map(str, outputs))})
    else:
        for line in _describe(summary(analysis)):
            print_line(line)
        print_line(f"wrote {', '.join(FIGURES)} (.{', .'.join(SUFFIXES)}) in {args.out}")
    return 0


def _describe(facts: dict[str, Any]) -> Iterator[str]:
    runs = f", in {facts['runs']} runs of the relay" if facts["runs"] > 1 else ""
    yield f"{facts['duration_s']:.1f} s at {facts['freq'] / 1e6:g} MHz{runs}"
    for role, node in facts["roles"].items():
        lost = ", ".join(f"{count} {cause}" for cause, count in node["lost"].items())
        yield f"{role}: {node['ok']} of {node['rounds']} rounds" + (lost and f"; lost: {lost}")
        if "offset_hz" not in node:
            continue
        text = f"  offset {with_error(node['offset_hz'], node['offset_std_hz'])} Hz"
        text += " ({ppm:+.4f} ppm)"
        if node["drift_hz_per_s"] is not None:
            text += f", drift {with_error(node['drift_hz_per_s'], node['drift_std_hz_per_s'])} Hz/s"
        text += "\n  median SNR {median_snr_db:.1f} dB"
        if node["least_allan_hz"]:
            text += ", least Allan deviation {least_allan_hz:.3g} Hz at {least_allan_tau_s:.4g} s"
        yield text.format(**node)
    if facts["mismatch"]:
        yield (
            "mismatch in {rounds} rounds: RMS {rms_hz:.1f} Hz, "
            "predicted {predicted_rms_hz:.1f} Hz; {within_95:.1%} within the 95% interval"
        ).format(**facts["mismatch"])
