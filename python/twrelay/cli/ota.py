"""Run the experiment over the air on USRPs, or on virtual ones: one role, or all three."""

from __future__ import annotations

import argparse
import contextlib
import dataclasses
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..outputs import interrupts
from ..outputs.files import check_outputs, make_folder
from ..radio.round.plan import RoundPlan
from ..radio.round.source_node import METHODS
from ..radio.slot_recording import SlotRecorder
from ..radio.usrp.opening import Frontend
from ..report.log_writer import Log
from . import radio_options
from .ota_report import Reporter, check_complete
from .output import reader_gone
from .values import add_force

if TYPE_CHECKING:
    from ..radio.usrp_node import usrp_node


def configure(parser: argparse.ArgumentParser) -> None:
    radio_options.add_options(parser, RoundPlan)
    add = parser.add_argument_group("the sources' receivers").add_argument
    add("--method", choices=METHODS, default="joint", help="the estimator (default joint)")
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
    devices, plan, frontends = radio_options.chosen(args, RoundPlan, watched=not args.rounds)
    recordings = {
        r: args.record / f"{r}.sigmf-data" for r in devices if args.record and r != "relay"
    }
    outputs = [args.log] if args.log else []
    for path in recordings.values():
        outputs += [path, path.with_suffix(".sigmf-meta")]
    check_outputs(outputs, force=args.force, maker="ota", repeatable=False)
    for path in outputs:
        make_folder(path.parent)  # before any file is begun, which would block a second try
    with contextlib.ExitStack() as stack:
        choices = {"method": args.method, "antennas": args.antennas}
        experiment = radio_options.open_experiment(devices, plan, frontends, args.rounds, **choices)
        stopped = stack.enter_context(interrupts.as_requests())
        for path in outputs if args.force else ():
            path.unlink(missing_ok=True)
        log = None
        if args.log:
            settings = {"devices": devices, **dataclasses.asdict(plan), **choices}
            settings |= _radio_settings(frontends, experiment.radios)
            log = stack.enter_context(contextlib.closing(Log(args.log, settings)))
        for role, path in recordings.items():
            recorder = stack.enter_context(
                contextlib.closing(SlotRecorder(path, plan, int(role[-1]), **choices))
            )
            experiment.nodes[role].listeners.append(recorder.add)
        reporter = Reporter(experiment, args.json, log)

        def should_stop() -> bool:
            # With nobody reading, go on only to complete files; an endless run's are complete.
            return bool(stopped) or (reader_gone() and not (outputs and args.rounds))

        try:
            finished = experiment.run_until(should_stop)
        except (RuntimeError, OSError):
            reporter.summarise(interrupted=True)  # what was measured until then still counts
            raise
        status = reporter.summarise(interrupted=not finished)
    if stopped and args.rounds and not finished:
        raise KeyboardInterrupt
    if finished:
        check_complete(experiment.nodes, args.rounds)
    return status


def _radio_settings(frontends: dict[str, Frontend], radios: dict[str, usrp_node]) -> dict[str, Any]:
    """What every role asked for alike, and under `gains` what each radio made of it."""
    first, *others = (
        dataclasses.asdict(frontends[role]) | {"lo_offset": radio.lo_offset}
        for role, radio in radios.items()
    )
    shared = {key: value for key, value in first.items() if all(o[key] == value for o in others)}
    return {**shared, "gains": {role: radio.usrp.gain_fields() for role, radio in radios.items()}}
