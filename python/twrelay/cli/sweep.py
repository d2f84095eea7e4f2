"""Sweep MSE, bias and bounds over one setting, with our estimators or yours. Rerun to resume."""

from __future__ import annotations

import argparse
import math
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ..dsp import checks
from ..dsp.estimate import METHODS
from ..dsp.profiles import PROFILES
from ..outputs.files import check_outputs
from ..outputs.plotting import check_plot
from ..studies.sweep import Sweep
from ..studies.sweep_plot import plot_sweep
from ..studies.sweep_results import Results, Settings, read_results
from ..studies.trials import PAPER_OFFSET, Point
from ..studies.workers import local_cores
from .output import print_json, print_table, warn
from .progress import progress
from .values import add_force, hertz, hertz_list, number_list

# Option, and the setting that it gives.
AXES = {
    "snr": "snr_db",
    "offset": "offset",
    "num-blocks": "num_blocks",
    "block-len": "block_len",
    "angle": "angle",
    "linewidth": "linewidth",
    "image": "image_db",
}
HELP = {
    "snr": "per sample, in dB (default 20, or 0:30:5 if nothing else is swept)",
    "offset": "cycles/sample, or Hz with --rate (default -0.003 cycles/sample)",
    "num-blocks": "M (default 5)",
    "block-len": "L (default 16)",
    "angle": "difference of the two angles, in radians (default: the best)",
    "linewidth": "each source's phase noise, in cycles/sample, or Hz with --rate (default 0)",
    "image": "every mixer's IQ image, in dB, such as -30 (default: none)",
}
ALL_METHODS = ",".join(METHODS)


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
        kind = hertz_list if name in ("offset", "linewidth") else number_list
        axes.add_argument(f"--{option}", dest=name, type=kind, metavar="VALUES", help=HELP[option])
    parser.add_argument(
        "--profile",
        type=str.lower,
        choices=PROFILES,
        help="each hop's delay profile (default paper); those of 3GPP need --rate",
    )
    parser.add_argument("--rate", type=hertz, help="samples a second, such as 3.84M")
    parser.add_argument(
        "--methods",
        default=ALL_METHODS,
        help="default: %(default)s. Add your own as module:function; it is called with (samples, "
        "own, partner), and returns each row's offset in cycles/sample",
    )
    parser.add_argument(
        "--redraw",
        action="store_true",
        help="only make the table and plot of the sweep in --out, running no estimator",
    )
    add_run_options(parser)


def run(args: argparse.Namespace) -> None:
    results = _stored(args) if args.redraw else _swept(args)
    results.write_csv(args.out / "sweep.csv")
    plot_sweep(results, args.out / "sweep.png")
    report(results, args)


def _settings(args: argparse.Namespace) -> Settings:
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
    if args.rate is None and args.profile not in (None, "paper"):
        raise ValueError(f"--profile {args.profile} needs a sample rate, such as --rate 3.84M")
    rate = 1.0 if args.rate is None else args.rate
    if rate > 1 and 0 < max(map(abs, given.get("offset", [0]))) < 0.5:
        warn("with --rate, --offset is in Hz, and these values look like cycles/sample")
    base = {"offset": PAPER_OFFSET * rate, "profile": args.profile or "paper"} | base
    methods = tuple(dict.fromkeys(method.strip() for method in args.methods.split(",")))
    return Settings(swept[0], given[swept[0]], Point(**base, samp_rate=rate), methods, args.seed)


def _swept(args: argparse.Namespace) -> Results:
    settings = _settings(args)
    check_run(args, ["sweep"])
    sweep = Sweep(settings, args.trials, args.out / "sweep.json", force=args.force)
    if sum(sweep.done):
        print(f"Resuming after {sum(sweep.done)} trials.", file=sys.stderr)
    run_with_progress(sweep, args)
    return sweep


def _stored(args: argparse.Namespace) -> Results:
    names = (*AXES.values(), "profile", "rate")
    if args.methods != ALL_METHODS or any(getattr(args, name) is not None for name in names):
        raise ValueError("--redraw takes the settings and methods from the sweep; leave them out")
    results = read_results(path := args.out / "sweep.json")
    if not any(results.done):
        raise ValueError(f"{path} holds no trials yet")
    check_run(args, ["sweep"])
    if min(results.done) < results.trials:
        wanted = results.trials * len(results.done)
        warn(f"{path} is unfinished: it holds {sum(results.done)} of {wanted} trials")
    return results


def check_run(args: argparse.Namespace, figures: Iterable[str]) -> None:
    """Refuse now what would fail later. Each figure is a CSV and a PNG."""
    args.workers = checks.integer(
        "--workers", local_cores() if args.workers is None else args.workers, 1, 1024
    )
    outputs = [args.out / f"{name}.{kind}" for name in figures for kind in ("csv", "png")]
    check_outputs(outputs, force=args.force, maker=args.command)
    check_plot(outputs[-1])


def run_with_progress(sweep: Sweep, args: argparse.Namespace) -> None:
    with progress(sweep.trials * len(sweep.done), "trial", sum(sweep.done)) as advance:
        sweep.run(args.workers, args.scheduler, advance)


def report(results: Results, args: argparse.Namespace) -> None:
    over, methods, rows = results.settings.over, results.settings.methods, results.rows()
    if args.json:
        for row in rows:
            print_json(row)
        return
    # A channel that does not fit in a block has no bound to divide by.
    relative = not any(math.isnan(row["emcb"]) for row in rows)
    heading = "{} / EMCB" if relative else "{} (rad^2)"
    table = [[over, "EMCB (rad^2)", *map(heading.format, methods)]]
    for row in rows:
        mses = (row[f"{method}_mse"] for method in methods)
        cells = (f"{mse / row['emcb']:.2f}" if relative else f"{mse:.3g}" for mse in mses)
        table.append([f"{row[over]:g}", f"{row['emcb']:.3g}", *cells])
    print_table(table)
    print(f"Results are in {args.out}")
