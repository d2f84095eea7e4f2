"""Run the experiment over the air on USRPs, or on virtual ones: one role, or all three."""

import argparse
from pathlib import Path

from ..experiments.rounds import LoggedRun
from ..radio.round.plan import RoundPlan
from . import radio_options
from .ota_report import Reporter
from .output import reader_gone
from .values import add_force, add_method


def configure(parser: argparse.ArgumentParser) -> None:
    radio_options.add_options(parser, RoundPlan)
    receivers = parser.add_argument_group("the sources' receivers")
    add_method(receivers)
    add = receivers.add_argument
    add("--antennas", type=int, choices=(1, 2), default=1, help="2 uses both channels of a B210")
    results = parser.add_argument_group("results")
    add = results.add_argument
    add("--rounds", type=int, default=0, help="stop after this many (default: at Ctrl-C)")
    add("--json", action="store_true", help="print one JSON object an estimate")
    add("--log", type=Path, metavar="FILE", help="write every round to a new JSON-lines file")
    add("--record", type=Path, metavar="DIR", help="write the forwarded slots as new SigMF files")
    add_force(results)


def run(args: argparse.Namespace) -> int:
    # An endless run is for watching.
    plan, devices = radio_options.chosen(args, RoundPlan, watched=not args.rounds)
    choices = args.method, args.antennas, args.log, args.record, args.force
    rounds = LoggedRun(plan, devices, radio_options.frontends(args), args.rounds, *choices)
    # With nobody reading, go on only to complete files; an endless run's are complete.
    needs_reader = not (rounds.outputs and args.rounds)
    return Reporter(rounds, args.json).follow(lambda: needs_reader and reader_gone())
