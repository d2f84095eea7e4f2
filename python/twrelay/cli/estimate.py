"""Find the bursts in a recording, and estimate the carrier offset of each."""

import argparse
import contextlib
import math
import sys
from pathlib import Path

from ..dsp import checks
from ..dsp.estimate import UNAIDED_METHODS
from ..dsp.preamble import Preamble, optimal_pair, wifi_stf
from ..dsp.receiver import Receiver
from ..dsp.resample import Resampler
from ..dsp.search.prepared_pair import offset_limit
from ..dsp.stream.advice import Adviser
from ..dsp.stream.diversity import MAX_ANTENNAS
from ..experiments.slot_recording import recorded_plan, timed_slots
from ..outputs.files import check_outputs
from ..outputs.plotting import check_plot
from ..outputs.progress import progress
from ..outputs.spelling import option
from ..own.named import find_method, find_pair
from ..own.stored_pair import read_pair
from ..radio.round.plan import own_pair
from ..radio.round.slot_receiver import SlotReceiver
from ..recordings import Recording, open_recording, sigmf_writer
from ..recordings.formats import FORMATS
from ..recordings.scan import Scan, Searcher
from ..recordings.sigmf_captures import read_captures
from .advice_terms import recording_terms
from .estimate_report import Report
from .output import print_line, reader_gone, warn
from .values import add_method, add_pair, hertz, number_list


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    text = "SigMF, raw IQ, File Meta Sink, two-channel WAV or .npy; a FIFO; - for standard input"
    add("file", type=Path, metavar="FILE", help=text)
    text = "which source made the recording (default: what the file states, or 1)"
    add("--source", type=int, choices=(1, 2), help=text)
    add("--rate", type=hertz, metavar="R", help="sample rate, such as 1e6, 1M or 250k")
    add("--preamble-rate", type=hertz, metavar="R", help="the senders' rate, if not --rate")
    add("--format", metavar="F", help=f"if the name does not say: {FORMATS}")
    add("--channels", type=number_list, metavar="LIST", help="the antennas, as 0,2 (default: all)")
    add("--preamble", choices=("optimal", "wifi-stf"), default="optimal", help="the partner's")
    add("--block-len", type=int, metavar="L", help="samples a block (default: the file's, or 16)")
    text = "blocks after the first (default: the file's, or 5)"
    add("--num-blocks", type=int, metavar="M", help=text)
    add("--own-angle", type=float, metavar="RAD", help="with wifi-stf: the angle of an own echo")
    add_pair(parser, "if the file does not hold them")
    add_method(parser)
    text = "the frequency offset of the own echo, if the relay shifts it (default 0)"
    add("--echo-offset", type=hertz, default=0.0, metavar="HZ", help=text)
    text = "the largest offset to look for (default: what the file states, or R / 2 L)"
    add("--max-offset", type=hertz, metavar="HZ", help=text)
    add("--json", action="store_true", help="print one JSON object a burst")
    add("--csv", type=Path, metavar="FILE", help="write the table")
    add("--plot", type=Path, metavar="FILE", help="draw it, as .png, .svg or .pdf")
    add("--annotate", type=Path, metavar="FILE", help="mark the bursts in a new .sigmf-meta")
    add("--force", action="store_true", help="replace files that this command did not write")


def run(args: argparse.Namespace) -> None:
    method = find_method(args.method, UNAIDED_METHODS)
    recording = open_recording(args.file, args.format)
    for note in recording.notes:
        print(f"twrelay: {note}", file=sys.stderr)
    rate = _rate(args, recording)
    preamble_rate = _preamble_rate(args, rate)
    own, partner = _preambles(args, recording)
    outputs = [path for path in (args.csv, args.plot, args.annotate) if path]
    check_outputs(outputs, recording.files, force=args.force, maker="estimate")
    if args.plot:
        check_plot(args.plot)
    if args.annotate:
        sigmf_writer.check_annotatable(recording, args.annotate)
    if recording.metadata and rate != recording.samp_rate:  # gaps are judged at the true rate
        recording.captures = read_captures(recording.metadata, rate, len(recording))
    recording.captures = timed_slots(recording)

    channels = _channels(args, recording)
    resamplers = [Resampler(rate, preamble_rate) for _ in channels if preamble_rate != rate]
    plan = recorded_plan(recording) if preamble_rate == recording.samp_rate else None
    if args.max_offset is None and plan:
        args.max_offset = plan.max_offset_hz
    settings = {"echo_offset": args.echo_offset, "max_offset": args.max_offset}
    settings["antennas"] = len(channels)
    receiver: Searcher = Receiver(own, partner, preamble_rate, method, **settings)
    if plan and own_pair(plan) and not resamplers and partner == plan.pair[2 - (args.source or 1)]:
        receiver = SlotReceiver(plan, args.source, method, **settings)
    advice: list[str] = []  # a file's is kept for the end, where a long table cannot bury it
    source = None if args.preamble == "wifi-stf" else args.source
    terms = recording_terms(source, offset_limit(partner) * preamble_rate, args.max_offset or 0)
    adviser = Adviser(warn if recording.live else advice.append, terms)
    adviser.expect(own, partner)
    scan = Scan(recording, channels, rate, receiver, len(partner), adviser, resamplers)

    report = Report(recording, rate, args.json, args.csv, args.plot, args.annotate, args.method)
    with scan.ending_on_interrupt():
        with (
            report.writing(Path(_name(args)).name),
            progress(0 if recording.live else len(recording), "sample") as advance,
            contextlib.closing(scan.sightings(advance)) as sightings,
        ):
            for sighting in sightings:
                report.add(sighting)
                if reader_gone() and not outputs:
                    return
        summary = report.summary() or _no_burst(args, recording, rate, preamble_rate, partner)
        if args.json:
            print(summary, file=sys.stderr)
        else:
            print_line(summary)
        adviser.finish()
        for text in advice:
            warn(text)


def _name(args: argparse.Namespace) -> str:
    return "standard input" if str(args.file) == "-" else str(args.file)


def _rate(args: argparse.Namespace, recording: Recording) -> float:
    if args.rate is None and recording.samp_rate is None:
        raise ValueError(f"{_name(args)} does not state its sample rate; give it, as in --rate 1M")
    rate = checks.positive("--rate", recording.samp_rate if args.rate is None else args.rate)
    if recording.samp_rate not in (None, rate):
        warn(f"{args.file} states a sample rate of {recording.samp_rate:g}; using {rate:g}")
    return rate


def _channels(args: argparse.Namespace, recording: Recording) -> list[int]:
    last = recording.channels - 1
    named = [int(k) if k == int(k) else k for k in args.channels or range(last + 1)]
    chosen = {checks.integer("--channels", k, 0, last) for k in named}
    checks.integer("the number of --channels", len(chosen), 1, MAX_ANTENNAS)
    if last and not args.channels:
        note = f"taking its {last + 1} channels as antennas on one oscillator; see --channels"
        print(f"twrelay: {note}", file=sys.stderr)
    return sorted(chosen)


def _preamble_rate(args: argparse.Namespace, rate: float) -> float:
    given = args.preamble_rate
    sent = rate if given is None else checks.positive("--preamble-rate", given)
    if args.preamble == "wifi-stf" and not any(math.isclose(sent, r) for r in (5e6, 10e6, 20e6)):
        warn(
            f"Wi-Fi's rate is its channel's width, usually 20M, not {sent:g}; "
            "try --preamble-rate 20M"
        )
    elif rate < sent and args.preamble == "optimal":
        warn(
            f"the recording's rate, {rate:g}, is below the senders' rate, {sent:g}, so it holds "
            "only part of the band of their preamble"
        )
    return sent


def _preambles(args: argparse.Namespace, recording: Recording) -> tuple[Preamble | None, Preamble]:
    if args.preamble == "wifi-stf":
        if args.pair:
            raise ValueError("--pair does not go with --preamble wifi-stf")
        own = None if args.own_angle is None else Preamble(16, 9, args.own_angle)
        return own, wifi_stf()
    if args.own_angle is not None:
        raise ValueError("--own-angle goes with --preamble wifi-stf")
    stated = recording.metadata["global"] if recording.metadata else {}
    if pair := find_pair(args.pair):
        for name in ("block_len", "num_blocks"):
            if getattr(args, name) not in (None, its := getattr(pair[0], name)):
                raise ValueError(f"--pair fixes {option(name)}, so leave that out")
            setattr(args, name, its)
    for name, default in (("source", 1), ("block_len", 16), ("num_blocks", 5)):
        if getattr(args, name) is None:
            setattr(args, name, stated.get(f"twrelay:{name}", default))
        elif (its_own := stated.get(f"twrelay:{name}")) not in (None, getattr(args, name)):
            warn(f"{args.file} states {name} {its_own!r}; using {getattr(args, name)}")
    try:
        pair = pair or read_pair(stated.get("twrelay:pair"))
    except ValueError as error:
        raise ValueError(f"{args.file} has a broken description: {error}; give --pair") from None
    if not pair or (pair[0].block_len, pair[0].num_blocks) != (args.block_len, args.num_blocks):
        pair = optimal_pair(args.block_len, args.num_blocks)
    else:
        args.preamble = "an own pair"
    source = checks.integer("source", args.source, 1, 2)
    return pair[source - 1], pair[2 - source]


def _no_burst(
    args: argparse.Namespace,
    recording: Recording,
    rate: float,
    preamble_rate: float,
    partner: Preamble,
) -> str:
    if len(recording) < (needed := round(len(partner) * rate / preamble_rate)):
        return (
            f"No burst found in {_name(args)}: it holds {len(recording)} samples, and one "
            f"preamble has {needed}."
        )
    notch = preamble_rate / (2 * partner.block_len)
    reach = args.max_offset or notch
    return (
        f"No burst found in {_name(args)}. Likely reasons:\n"
        f"  - Other preambles were sent. This looked for {args.preamble}, L = {partner.block_len}, "
        f"M = {partner.num_blocks}; see --preamble, --pair, --block-len and --num-blocks.\n"
        "  - The partner was silent or too weak, or sent this source's preamble; see --source.\n"
        f"  - The samples are not {recording.datatype}; see --format.\n"
        f"  - The senders' rate is not {preamble_rate:g}; see --preamble-rate.\n"
        f"  - The offset is far past +-{reach:.6g} Hz; see --max-offset and --echo-offset.\n"
        f"  - The offset is near an odd multiple of {notch:.6g} Hz, where the echo hides it."
    )
