"""Carry IP packets between the two sources through the relay, unencrypted, on TUN devices."""

from __future__ import annotations

import argparse
import contextlib
import dataclasses
import math
import sys
import time
from collections.abc import Mapping
from typing import TYPE_CHECKING

from ..dsp import checks
from ..experiments.radios import open_experiment
from ..link import bundle, frame
from ..link.modulation import BITS_PER_SYMBOL
from ..outputs import interrupts
from ..radio.round.plan import PipelinedPlan
from ..radio.tun import Tun, check_name
from . import radio_options
from .advice_terms import name_flags
from .ota_report import say_turnaround
from .output import print_json, print_line, warn
from .values import sample_count, seconds

if TYPE_CHECKING:
    from ..radio.experiment import Experiment

ROUNDS = (
    "{time_s:7.1f} s {role:8} {ok} of {rounds} rounds, late {late_bursts}, overflows {overflows}, "
    "shed {shed_rounds}"
)
SPARE = ", {spare_ms:.1f} ms to spare"
PACKETS = (
    "; packets queued {queued}, dropped {dropped}, refused {refused}, received {received}, "
    "unwritten {unwritten}; bad frames {bad_frames}, shed frames {shed_frames}; "
    "echo left {echo_left_db:.0f} dB"
)
LEAST_MTU, USUAL_MTU = 68, 1500  # bytes; the first is the least that IPv4 allows
MOST_PAYLOAD = 1 << 20  # samples


def configure(parser: argparse.ArgumentParser) -> None:
    add = radio_options.add_options(parser, PipelinedPlan).add_argument
    text = "the room in a slot; longer slots spare the hosts work (default %(default)s)"
    usual = PipelinedPlan.payload_len
    add("--payload-len", type=sample_count, default=usual, metavar="SAMPLES", help=text)
    add = parser.add_argument_group("the tunnel", "A source needs CAP_NET_ADMIN.").add_argument
    for k in (1, 2):
        add(f"--tun{k}", metavar="NAME", help=f"source {k}'s device (default twr{k})")
    text = "of the frames that this host sends; 16qam carries twice as much (default qpsk)"
    add("--modulation", choices=BITS_PER_SYMBOL, default="qpsk", help=text)
    add("--duration", type=seconds, help="stop after this long (default: at Ctrl-C)")
    add("--interval", type=seconds, default=5.0, help="between lines of counts (default 5s)")
    add("--json", action="store_true", help="print the counts as one JSON object a line")


def run(args: argparse.Namespace) -> int:
    least = _payload_len_for(LEAST_MTU, args.modulation)
    checks.integer(f"--payload-len, in {args.modulation},", args.payload_len, least, MOST_PAYLOAD)
    plan, devices = radio_options.chosen(
        args, PipelinedPlan, watched=True, payload_len=args.payload_len
    )
    frontends = radio_options.frontends(args)
    names = _device_names(args, devices)
    checks.real("--interval (s)", args.interval, 0.1, 1e6)
    duration = math.inf if args.duration is None else checks.positive("--duration", args.duration)
    for name in names.values():
        Tun(name, warn).close()  # a refusal should not wait for the radios, or for the compiler
    with contextlib.ExitStack() as stack:
        experiment = open_experiment(plan, devices, frontends, modulation=args.modulation)
        name_flags(node.adviser for node in experiment.nodes.values())
        # Only now, since scripts take a device to mean that the tunnel is ready.
        tuns = {r: stack.enter_context(contextlib.closing(Tun(n, warn))) for r, n in names.items()}
        stopped = stack.enter_context(interrupts.as_requests())
        for role, tun in tuns.items():
            node = experiment.sources[role]
            node.packet_listeners.append(tun.write)
            tun.read_into(node.outbox.put)
            print(
                f"{role} is on {tun.name}; give that device an IP address, and bring it up with "
                f"`ip link set {tun.name} up`",
                file=sys.stderr,
            )
            _check_mtu(tun.name, node.outbox.most, args)
        longest = _payload_len_for(frame.MAX_BYTES - bundle.OVERHEAD, args.modulation)
        if tuns and args.payload_len > longest:
            warn(f"no frame in {args.modulation} fills more than --payload-len {longest}")
        began, reported = time.monotonic(), 0.0

        def should_stop() -> bool:
            nonlocal reported
            elapsed = time.monotonic() - began
            if stopped or elapsed >= duration or any(tun.error for tun in tuns.values()):
                return True
            if elapsed >= reported + args.interval:
                reported = elapsed
                _report(experiment, tuns, elapsed, args.json)
            return False

        try:
            experiment.run_until(should_stop)
        finally:
            _report(experiment, tuns, time.monotonic() - began, args.json)
            say_turnaround(experiment.nodes, sys.stderr if args.json else sys.stdout)
        for tun in tuns.values():
            if tun.error:
                raise tun.error
    return 0 if stopped or all(node.counts.ok for node in experiment.nodes.values()) else 1


def _payload_len_for(size: int, modulation: str) -> int:
    """Return the samples that a slot needs for one packet of `size` bytes."""
    return frame.payload_len(frame.header_for(size + bundle.OVERHEAD, modulation))


def _check_mtu(device: str, most: int, args: argparse.Namespace) -> None:
    """Warn if a slot, which holds a packet of `most` bytes, is too short for a usual one."""
    if args.payload_len < (usual := _payload_len_for(USUAL_MTU, args.modulation)):
        warn(
            f"a slot holds a packet of only {most} bytes: run `ip link set {device} mtu {most}`, "
            f"or give every host --payload-len {usual} or more"
        )


def _device_names(args: argparse.Namespace, devices: Mapping[str, str]) -> dict[str, str]:
    names = {}
    for source, name in (1, args.tun1), (2, args.tun2):
        if (role := f"source{source}") in devices:
            names[role] = check_name(f"twr{source}" if name is None else name)
        elif name is not None and not args.role:
            raise ValueError(f"--tun{source} goes with --{role}, on the host that has that radio")
    if len(set(names.values())) < len(names):
        raise ValueError("--tun1 and --tun2 must differ")
    return names


def _report(experiment: Experiment, tuns: Mapping[str, Tun], elapsed: float, as_json: bool) -> None:
    for role, node in experiment.nodes.items():
        fields = {"time_s": round(elapsed, 3), "role": role, **dataclasses.asdict(node.counts)}
        fields |= node.usrp.gain_fields()
        if (spare := node.deadlines.take_least()) is not None:
            fields |= {"spare_ms": spare, "turnaround_ms": node.deadlines.turnaround_ms}
        if tun := tuns.get(role):
            link = (source := experiment.sources[role]).link_counts
            fields |= dataclasses.asdict(source.traffic) | {
                "device": tun.name,
                "refused": link.refused,
                "unwritten": tun.unwritten,
                "bad_frames": link.crc_failures + link.header_failures,
                "shed_frames": link.shed,
                "echo_left_db": round(source.echo_left_db, 1),
            }
        if as_json:
            print_json(fields)
        else:
            form = ROUNDS + SPARE * (spare is not None) + (PACKETS if tun else "")
            print_line(form.format(**fields))
