"""Run the experiment over the air on USRPs, or on virtual ones: one role, or all three."""

from __future__ import annotations

import argparse
import contextlib
import dataclasses
import os
import signal
from pathlib import Path
from typing import Any

from ..files import check_outputs, make_folder
from ..radio import virtual_usrp
from ..radio.devices import Frontend, usrp_address
from ..radio.records import Log, SlotRecorder
from ..radio.round_plan import RoundPlan
from .ota_report import Reporter
from .output import reader_gone, warn
from .values import add_force, hertz, number_list, seconds

ROLES = ("relay", "source1", "source2")
POSITIONS = (0, -30, 45)  # of the virtual radios, in metres


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "radios", "Name one, two or all three, or use --virtual."
    ).add_argument
    add("--freq", type=hertz, help="carrier, such as 915M; you must be allowed to transmit there")
    for role in ROLES:
        add(f"--{role}", metavar="ARGS", help="its UHD address; with --virtual, extra arguments")
    add("--rate", type=hertz, default=RoundPlan.samp_rate, help="sample rate (default 1M)")
    for side, gain in ("tx", Frontend.tx_gain), ("rx", Frontend.rx_gain):
        add(
            f"--{side}-gain",
            type=_gains,
            default=gain,
            metavar="DB",
            help="one for all, or R,S1,S2 for each role (default %(default)g)",
        )
    add("--tx-antenna", default=Frontend.tx_antenna, help="default %(default)s")
    add("--rx-antenna", default=Frontend.rx_antenna, help="default %(default)s")
    add("--lo-offset", type=hertz, metavar="HZ", help="moves DC out of band (default: the rate)")
    add(
        "--lead",
        type=seconds,
        default=RoundPlan.lead,
        help="zeros before each burst, while the amplifier switches on (default 100us)",
    )

    add = parser.add_argument_group("virtual radios").add_argument
    add("--virtual", action="store_true", help="run all three nodes with no hardware")
    add("--ppm", type=number_list, metavar="R,S1,S2", help="oscillator errors; positive is fast")
    add("--snr", type=float, metavar="DB", help="of a hop, at the default gains (default 30)")
    add("--seed", type=int, help="of channels, noise and clocks (default 1)")

    add = parser.add_argument_group(
        "the round", "These must be the same on every host."
    ).add_argument
    add(
        "--tolerance",
        type=float,
        default=RoundPlan.tolerance_ppm,
        metavar="PPM",
        help="between radios (default 10)",
    )
    add(
        "--block-len",
        type=int,
        default=RoundPlan.block_len,
        metavar="L",
        help="default %(default)s",
    )
    add(
        "--num-blocks",
        type=int,
        default=RoundPlan.num_blocks,
        metavar="M",
        help="default %(default)s",
    )
    add("--turnaround", type=seconds, default=RoundPlan.turnaround, help="to react (default 50ms)")
    add(
        "--latency",
        type=int,
        default=RoundPlan.latency,
        metavar="SAMPLES",
        help="most round-trip delay (default %(default)s)",
    )

    results = parser.add_argument_group("results")
    add = results.add_argument
    add("--rounds", type=int, default=0, help="stop after this many (default: at Ctrl-C)")
    add("--json", action="store_true", help="print one JSON object an estimate")
    add("--log", type=Path, metavar="FILE", help="write every round to a new JSON-lines file")
    add("--record", type=Path, metavar="DIR", help="write the forwarded slots as new SigMF files")
    add_force(results)


def run(args: argparse.Namespace) -> int:
    if args.freq is None:
        raise ValueError("give the carrier, as in --freq 915M; there is no default to transmit on")
    devices = _virtual_devices(args) if args.virtual else _real_devices(args)
    if args.virtual and (spread := max(args.ppm) - min(args.ppm)) > args.tolerance:
        warn(f"these radios need --tolerance {spread:g}; using that, but real ones must be told")
        args.tolerance = spread
    plan = RoundPlan(
        args.rate,
        args.freq,
        args.tolerance,
        args.block_len,
        args.num_blocks,
        turnaround=args.turnaround,
        latency=args.latency,
        lead=args.lead,
    )
    frontends = {role: _frontend(args, role) for role in devices}
    recordings = {
        r: args.record / f"{r}.sigmf-data" for r in devices if args.record and r != "relay"
    }
    outputs = [args.log] if args.log else []
    for path in recordings.values():
        outputs += [path, path.with_suffix(".sigmf-meta")]
    check_outputs(outputs, force=args.force, maker="ota", repeatable=False)
    for path in outputs:
        make_folder(path.parent)  # before any file is begun, which would block a second try
    os.environ.setdefault("UHD_LOG_CONSOLE_LEVEL", "warning")
    for address in devices.values():
        usrp_address(address, args.freq)
    from ..radio.experiment import Experiment

    with contextlib.ExitStack() as stack:
        experiment = Experiment(devices, plan, frontends, args.rounds)
        stopped = _catch_signals(stack)
        for path in outputs if args.force else ():
            path.unlink(missing_ok=True)
        log = None
        if args.log:
            settings = {"devices": devices, **dataclasses.asdict(plan)}
            settings |= _radio_settings(frontends, experiment.nodes)
            log = stack.enter_context(contextlib.closing(Log(args.log, settings)))
        for role, path in recordings.items():
            recorder = stack.enter_context(
                contextlib.closing(SlotRecorder(path, plan, int(role[-1])))
            )
            experiment.nodes[role].listeners.append(recorder.add)
        reporter = Reporter(experiment.nodes, args.json, log)

        def should_stop() -> bool:
            reporter.check_in()
            # With nobody reading, go on only to complete files; an endless run's are complete.
            return bool(stopped) or (reader_gone() and not (outputs and args.rounds))

        try:
            finished = experiment.run_until(should_stop)
        except RuntimeError:
            reporter.summarise(interrupted=True)  # what was measured until then still counts
            raise
        status = reporter.summarise(interrupted=not finished)
    if stopped and args.rounds and not finished:
        raise KeyboardInterrupt
    for role, node in experiment.nodes.items():
        if finished and node.rounds_left and node.counts.rounds:
            raise RuntimeError(
                f"{role} lost the relay after {node.counts.rounds} of {args.rounds} rounds"
            )
    return status


def _gains(text: str) -> float | tuple[float, ...]:
    gains = () if ":" in text else number_list(text)
    if len(gains) not in (1, len(ROLES)):
        raise argparse.ArgumentTypeError(
            f"{text!r} is neither one gain nor three, for the relay, source 1 and source 2"
        )
    return gains if len(gains) > 1 else gains[0]


def _frontend(args: argparse.Namespace, role: str) -> Frontend:
    tx_gain, rx_gain = (
        gain[ROLES.index(role)] if isinstance(gain, tuple) else gain
        for gain in (args.tx_gain, args.rx_gain)
    )
    lo_offset = args.rate if args.lo_offset is None else args.lo_offset
    return Frontend(tx_gain, rx_gain, args.tx_antenna, args.rx_antenna, lo_offset)


def _radio_settings(frontends: dict[str, Frontend], nodes: dict[str, Any]) -> dict[str, Any]:
    """What every role asked for alike, and under `gains` what each radio made of it."""
    first, *others = map(dataclasses.asdict, frontends.values())
    shared = {key: value for key, value in first.items() if all(o[key] == value for o in others)}
    gains = {
        role: {f"{side.lower()}_gain": gain for side, gain in node.usrp.gains.items()}
        for role, node in nodes.items()
    }
    return {**shared, "gains": gains}


def _real_devices(args: argparse.Namespace) -> dict[str, str]:
    if (args.ppm, args.snr, args.seed) != (None, None, None):
        raise ValueError(
            "--ppm, --snr and --seed go with --virtual; for real radios see --tolerance"
        )
    devices = {role: getattr(args, role) for role in ROLES if getattr(args, role) is not None}
    if not devices:
        raise ValueError("name a device with --relay, --source1 or --source2, or use --virtual")
    return devices


def _virtual_devices(args: argparse.Namespace) -> dict[str, str]:
    args.ppm = args.ppm or (3.1, -1.7, 2.6)
    if len(args.ppm) != 3:
        raise ValueError("--ppm takes three values, for the relay, source 1 and source 2")
    shared = {
        name: getattr(args, name) for name in ("snr", "seed") if getattr(args, name) is not None
    }
    shared["speed"] = 0 if args.rounds else 1  # an endless run is for watching
    devices = {}
    for role, ppm, position in zip(ROLES, args.ppm, POSITIONS, strict=True):
        extra = getattr(args, role) or ""
        if any(key in extra for key in ("type", "serial", "addr")):
            raise ValueError(f"--{role} names a device, which does not go with --virtual")
        devices[role] = (
            f"{virtual_usrp.address(role, ppm=ppm, pos=position, **shared)},{extra}".rstrip(",")
        )
    return devices


def _catch_signals(stack: contextlib.ExitStack) -> list[Any]:
    """Ctrl-C asks for an orderly stop, so that the files are complete."""
    caught: list[Any] = []
    for number in (signal.SIGINT, signal.SIGTERM):
        previous = signal.signal(number, lambda *details: caught.append(details))
        stack.callback(signal.signal, number, previous)
    return caught
