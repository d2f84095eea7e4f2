"""The options that name and set up the radios, for every command that runs the round."""

import argparse
from typing import Any

from ..experiments.radios import frontends_for
from ..radio import virtual_usrp
from ..radio.round.plan import ROLES, RoundPlan
from ..radio.usrp.opening import AUTO, Frontend
from .output import warn
from .values import add_pair, hertz, number_list, seconds


def add_options(
    parser: argparse.ArgumentParser,
    kind: type[RoundPlan],
    pair_use: str = "in place of the paper's",
) -> argparse._ArgumentGroup:
    """Add them, and return the group of those that must be the same on every host."""
    add = parser.add_argument_group(
        "radios", "Name one, two or all three, or use --virtual."
    ).add_argument
    add("--freq", type=hertz, help="carrier, such as 915M; you must be allowed to transmit there")
    for role in ROLES:
        add(f"--{role}", metavar="ARGS", help="its UHD address; with --virtual, extra arguments")
    add("--rate", type=hertz, default=kind.samp_rate, help="sample rate (default 1M)")
    for side, gain, also in ("tx", Frontend.tx_gain, ""), ("rx", Frontend.rx_gain, "; or auto"):
        text = f"one for all, or R,S1,S2 for each role{also} (default %(default)g)"
        add(f"--{side}-gain", type=_gains, default=gain, metavar="DB", help=text)
    add("--tx-antenna", default=Frontend.tx_antenna, help="default %(default)s")
    add("--rx-antenna", default=Frontend.rx_antenna, help="default %(default)s")
    text = "moves DC out of band (default: the rate, or less)"
    add("--lo-offset", type=hertz, metavar="HZ", help=text)
    text = "zeros before each burst, while the amplifier switches on (default 100us)"
    add("--lead", type=seconds, default=kind.lead, help=text)

    add = parser.add_argument_group("virtual radios").add_argument
    add("--virtual", action="store_true", help="run all three nodes with no hardware")
    add("--real-time", action="store_true", help="use the wall clock, so that a slow host is late")
    add("--air", metavar="DIR", help="hear other processes by this folder; implies --real-time")
    add("--role", choices=ROLES, help="with --air: run only this node")
    add("--ppm", type=number_list, metavar="R,S1,S2", help="oscillator errors; positive is fast")
    add("--snr", type=float, metavar="DB", help="of a 30 m hop at default gains (default 30)")
    add("--seed", type=int, help="of channels, noise and clocks (default 1)")

    agreed = parser.add_argument_group("the round", "These must be the same on every host.")
    add = agreed.add_argument
    add_pair(agreed, pair_use)
    text = "keeps your nodes apart from others on the carrier; up to 64 characters, case counts"
    add("--group", default=kind.group, metavar="NAME", help=text)
    text = "the largest frequency difference between two radios (default 10)"
    add("--tolerance", type=float, default=kind.tolerance_ppm, metavar="PPM", help=text)
    text = "samples in a block (default %(default)s)"
    add("--block-len", type=int, default=kind.block_len, metavar="L", help=text)
    text = "blocks after the first (default %(default)s)"
    add("--num-blocks", type=int, default=kind.num_blocks, metavar="M", help=text)
    text = f"a host's time from hearing a burst to answering (default {1e3 * kind.turnaround:g}ms)"
    add("--turnaround", type=seconds, default=kind.turnaround, help=text)
    text = "the most delay that the radios' filters add to a round trip (default %(default)s)"
    add("--latency", type=int, default=kind.latency, metavar="SAMPLES", help=text)
    return agreed


def chosen(
    args: argparse.Namespace, kind: type[RoundPlan], watched: bool, **more: Any
) -> tuple[RoundPlan, dict[str, str]]:
    """Return the plan, and the addresses by role. Nothing is opened.

    Virtual radios that are `watched` do not outrun the wall clock. `more` goes to the plan.
    """
    if args.freq is None:
        raise ValueError("give the carrier, as in --freq 915M; there is no default to transmit on")
    devices = _virtual_devices(args, watched) if args.virtual else _real_devices(args)
    if args.virtual and (spread := max(args.ppm) - min(args.ppm)) > args.tolerance:
        warn(
            f"these virtual radios need --tolerance {spread:g}, so that is used. With real radios, "
            "give it yourself"
        )
        args.tolerance = spread
    names = "freq", "block_len", "num_blocks", "turnaround", "latency", "lead", "group", "pair"
    more |= {name: getattr(args, name) for name in names}
    return kind(args.rate, tolerance_ppm=args.tolerance, **more), devices


def frontends(args: argparse.Namespace) -> dict[str, Frontend]:
    return frontends_for(ROLES, **{name: getattr(args, name) for name in vars(Frontend())})


def _gains(text: str) -> float | str | tuple[float | str, ...]:
    parts = [] if ":" in text else text.split(",")
    gains = tuple(AUTO if part.strip() == AUTO else number_list(part)[0] for part in parts)
    if len(gains) not in (1, len(ROLES)):
        raise argparse.ArgumentTypeError(
            f"{text!r} is neither one gain nor three, for the relay, source 1 and source 2"
        )
    return gains if len(gains) > 1 else gains[0]


def _real_devices(args: argparse.Namespace) -> dict[str, str]:
    if (args.ppm, args.snr, args.seed) != (None, None, None):
        raise ValueError(
            "--ppm, --snr and --seed go with --virtual; for real radios see --tolerance"
        )
    if args.real_time or args.air is not None or args.role:
        raise ValueError(
            "--real-time, --air and --role go with --virtual; a real node is named by its "
            "address, as in --relay serial=31A2B3C"
        )
    devices = {role: getattr(args, role) for role in ROLES if getattr(args, role) is not None}
    if not devices:
        raise ValueError("name a device with --relay, --source1 or --source2, or use --virtual")
    return devices


def _virtual_devices(args: argparse.Namespace, watched: bool) -> dict[str, str]:
    args.ppm = args.ppm or virtual_usrp.USUAL_PPM
    shared = {name: it for name in ("snr", "seed") if (it := getattr(args, name)) is not None}
    if args.air == "" or (args.role and args.air is None):
        raise ValueError("give the folder through which the nodes hear each other, as --air DIR")
    if args.air:
        shared["air"] = args.air
    else:
        shared |= {"real_time": 1} if args.real_time else {"speed": int(watched)}
    devices = virtual_usrp.addresses(args.ppm, **shared)
    for role in ROLES:
        extra = getattr(args, role) or ""
        if any(key in extra for key in ("type", "serial", "addr")):
            raise ValueError(f"--{role} names a device, which does not go with --virtual")
        devices[role] = f"{devices[role]},{extra}".rstrip(",")
    return {args.role: devices[args.role]} if args.role else devices
