"""Sweep MSE, bias and bounds over SNR, offset, M, L or angle. Run it again to resume."""

from __future__ import annotations

import argparse
import signal
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ..dsp import checks
from ..dsp.estimate import METHODS
from ..files import check_outputs
from ..plotting import check_plot
from ..studies.sweep import Settings, Sweep
from ..studies.sweep_plot import plot_sweep
from ..studies.trials import Point
from ..studies.workers import local_cores
from .output import print_json, print_table
from .progress import progress
from .values import add_force, number_list

# Option, and the setting that it gives.
AXES = {
    "snr": "snr_db",
    "offset": "offset",
    "num-blocks": "num_blocks",
    "block-len": "block_len",
    "angle": "angle",
}
HELP = {
    "snr": "per sample, in dB (default 20, or 0:30:5 if nothing else is swept)",
    "offset": "cycles/sample (default -0.003)",
    "num-blocks": "M (default 5)",
    "block-len": "L (default 16)",
    "angle": "difference of the two angles, in radians (default: the best)",
}


def add_run_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="for the results")
    add_force(parser)
    parser.add_argument("--trials", type=float, default=2000, help="for each point (default 2000)")
    parser.add_argument("--seed", type=int, default=1, help="default 1")
    parser.add_argument("--workers", type=int, help="local processes (default: one for each core)")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="use this Dask scheduler instead")
    parser.add_argument("--json", action="store_true", help="print one JSON object a point")


def configure(parser: argparse.ArgumentParser) -> None:
    axes = parser.add_argument_group(
        "settings", "Give one of these several values, as 3,5,7 or as FIRST:LAST:STEP."
    )
    for option, name in AXES.items():
        axes.add_argument(
            f"--{option}", dest=name, type=number_list, metavar="VALUES", help=HELP[option]
        )
    parser.add_argument("--methods", default=",".join(METHODS), help="default: %(default)s")
    add_run_options(parser)


def run(args: argparse.Namespace) -> None:
    given = {name: values for name in AXES.values() if (values := getattr(args, name))}
    swept = [name for name, values in given.items() if len(values) > 1] or ["snr_db"]
    if len(swept) > 1:
        raise ValueError(
            f"only one setting can be swept, but {' and '.join(swept)} have several values"
        )
    given.setdefault(swept[0], number_list("0:30:5"))
    base: dict[str, Any] = {name: values[0] for name, values in given.items()}
    for name in {"num_blocks", "block_len"} & set(base):
        base[name] = checks.integer(name, base[name])
    methods = tuple(dict.fromkeys(method.strip() for method in args.methods.split(",")))
    settings = Settings(swept[0], given[swept[0]], Point(**base), methods, args.seed)

    check_run(args, ["sweep"])
    sweep = Sweep(settings, args.trials, args.out / "sweep.json", force=args.force)
    if sum(sweep.done):
        print(f"Resuming after {sum(sweep.done)} trials.", file=sys.stderr)
    run_with_progress(sweep, args)
    sweep.write_csv(args.out / "sweep.csv")
    plot_sweep(sweep, args.out / "sweep.png")
    report(sweep, args)


def check_run(args: argparse.Namespace, figures: Iterable[str]) -> None:
    """Refuse now what would fail later. Each figure is a CSV and a PNG."""
    args.workers = checks.integer(
        "--workers", local_cores() if args.workers is None else args.workers, 1, 1024
    )
    outputs = [args.out / f"{name}.{kind}" for name in figures for kind in ("csv", "png")]
    check_outputs(outputs, force=args.force, maker=args.command)
    check_plot(outputs[-1])


def run_with_progress(sweep: Sweep, args: argparse.Namespace) -> None:
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with progress(sweep.trials * len(sweep.done), "trial", sum(sweep.done)) as advance:
            sweep.run(args.workers, args.scheduler, advance)
    finally:
        signal.signal(signal.SIGTERM, previous)


def report(sweep: Sweep, args: argparse.Namespace) -> None:
    over, methods = sweep.settings.over, sweep.settings.methods
    if args.json:
        for row in sweep.rows():
            print_json(row)
        return
    table = [[over, "EMCB (rad^2)", *(f"{method} / EMCB" for method in methods)]]
    for row in sweep.rows():
        ratios = (f"{row[f'{method}_mse'] / row['emcb']:.2f}" for method in methods)
        table.append([f"{row[over]:g}", f"{row['emcb']:.3g}", *ratios])
    print_table(table)
    print(f"Results are in {args.out}")
