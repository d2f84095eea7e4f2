"""Sweep MSE, bias and bounds over one setting, with our estimators or yours. Rerun to resume."""

import argparse
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ..dsp.estimate import METHODS
from ..dsp.profiles import PROFILES
from ..studies.run_sweep import sweep
from .output import print_json, print_table
from .values import add_force, add_pair, hertz, hertz_list, number_list

AXES = {
    "snr": "per sample, in dB (default 20, or 0:30:5 if nothing else is swept)",
    "offset": "cycles/sample, or Hz with --rate (default -0.003 cycles/sample)",
    "num_blocks": "M (default 5)",
    "block_len": "L (default 16)",
    "angle": "difference of the two angles, in radians (default: the best)",
    "linewidth": "each source's phase noise, in cycles/sample, or Hz with --rate (default 0)",
    "image": "every mixer's IQ image, in dB, such as -30 (default: none)",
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
    for name, text in AXES.items():
        kind = hertz_list if name in ("offset", "linewidth") else number_list
        axes.add_argument(f"--{name}".replace("_", "-"), type=kind, metavar="VALUES", help=text)
    add_pair(parser, "in place of the paper's")
    text = "each hop's delay profile (default paper); those of 3GPP need --rate"
    parser.add_argument("--profile", type=str.lower, choices=PROFILES, help=text)
    parser.add_argument("--rate", type=hertz, help="samples a second, such as 3.84M")
    parser.add_argument(
        "--methods",
        default=",".join(METHODS),
        help="default: %(default)s. Add your own as module:function; it is called with (samples, "
        "own, partner), and returns each row's offset in cycles/sample",
    )
    text = "only make the table and plot of the sweep in --out, running no estimator"
    parser.add_argument("--redraw", action="store_true", help=text)
    add_run_options(parser)


def run(args: argparse.Namespace) -> None:
    names = (*AXES, "profile", "pair", "methods", "trials", "seed", "out", "force", "redraw")
    asked = {name: getattr(args, name) for name in (*names, "workers", "scheduler")}
    report(sweep(**asked, samp_rate=args.rate), args)


def report(rows: Sequence[Mapping[str, Any]], args: argparse.Namespace) -> None:
    over, *columns = rows[0]
    methods = [name.removesuffix("_mse") for name in columns if name.endswith("_mse")]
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
