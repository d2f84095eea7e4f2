"""Measure the paper's figure of MSE against SNR over the air, on USRPs or on virtual ones."""

import argparse
import functools
from pathlib import Path

from ..measurement.layout import NUM_BLOCKS, kinds_in
from ..measurement.run import Measurement
from ..measurement.table import Rows, Table
from ..radio.round.plan import RoundPlan
from . import radio_options
from .ota_report import Reporter
from .output import print_json, print_line, print_table, warn


def configure(parser: argparse.ArgumentParser) -> None:
    radio_options.add_options(parser, RoundPlan, "to test beside the rotated and periodic ones")
    add = parser.add_argument_group("the measurement").add_argument
    add("--rounds", type=int, default=200, help="trials for each point (default %(default)s)")
    text = "for the recordings, mse.csv, mse.png and mse.pdf (default %(default)s)"
    add("--out", type=Path, default=Path("measurement"), metavar="DIR", help=text)
    text = "default: %(default)s. Add your own as module:function, as in `twrelay sweep`"
    add("--methods", default="correlator,ml,joint", help=text)
    text = "of the rotated and periodic test preambles (default %(default)s)"
    add("--test-blocks", type=int, default=NUM_BLOCKS, metavar="M", help=text)
    add("--redraw", action="store_true", help="apply --methods to DIR's recordings, with no radio")
    add("--json", action="store_true", help="print one JSON object a point")
    add("--force", action="store_true", help="replace the table and figures, but never a recording")


def run(args: argparse.Namespace) -> int:
    table = Table(args.out, args.methods, args.force)
    show = functools.partial(_print, args, list(table.methods))
    if args.redraw:
        show(table.redraw())
        return 0
    plan, devices = radio_options.chosen(args, RoundPlan, watched=False)
    if args.num_blocks not in (RoundPlan.num_blocks, args.test_blocks) and not args.pair:
        warn(
            f"--num-blocks sets only the round's own preamble. The test preambles have M = "
            f"{args.test_blocks}, which --test-blocks sets"
        )
    frontends = radio_options.frontends(args)
    measurement = Measurement(plan, devices, frontends, args.rounds, args.test_blocks, table)
    with measurement.then_draw(show):
        return Reporter(measurement, args.json, each_round=False).follow()


def _print(args: argparse.Namespace, methods: list[str], rows: Rows) -> None:
    if args.json:
        for row in rows:
            print_json(row)
        return
    kinds = kinds_in(rows[0])
    counts = " and ".join(map(str, {row["source"]: row["trials"] for row in rows}.values()))
    print_line(
        f"Each MSE over {counts} rounds, divided by the paper's bound (GCRB) for rotated pairs:"
    )
    blank, bound = [""] * (len(methods) - 1), ["its GCRB"] * ("own" in kinds)
    names = [f"{kind}_{name}_mse" for kind in kinds for name in methods] + ["own_gcrb"] * len(bound)
    table = [
        ["", "", "", *(cell for kind in kinds for cell in (f"{kind}:", *blank)), ""],
        ["source", "SNR (dB)", "GCRB (rad^2)", *methods * len(kinds), *bound, "reference"],
    ]
    table[0] += [""] * len(bound)
    for row in rows:
        ratios = (row[name] / row["gcrb"] for name in names)
        cells = [str(row["source"]), f"{row['snr_db']:.1f}", f"{row['gcrb']:.3g}"]
        table.append(
            [*cells, *map("{:.2f}".format, ratios), "good" if row["trusted"] else "too poor"]
        )
    print_table(table)
    print_line(f"Wrote {args.out / 'mse.png'} and {args.out / 'mse.csv'}, and mse.pdf for a paper.")
