"""Find the bursts in a recording, and estimate the carrier offset of each."""

from __future__ import annotations

import argparse
import array
import contextlib
import csv
import math
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..dsp import checks
from ..dsp.advice import Adviser, recording_terms
from ..dsp.burst import SUMMARY_FIELDS, Burst
from ..dsp.plan import offset_limit
from ..dsp.preamble import Preamble, optimal_pair, wifi_stf
from ..dsp.receiver import Receiver
from ..files import check_outputs, replacing
from ..plotting import check_plot, figure
from ..recordings import Recording, open_recording, sigmf_writer
from ..recordings.formats import FORMATS
from .output import print_json, warn
from .progress import progress
from .values import hertz

ROW = "{:>12} {:>12} {:>11} {:>8} {:>7}  {}"
KEPT = ("sample", "cfo_hz", "std_hz", "snr_db", "trusted")  # of each burst, for the summary


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", type=Path, metavar="FILE", help="SigMF, raw IQ, two-channel WAV or .npy")
    add("--source", type=int, choices=(1, 2), help="who recorded it (default: as it says, or 1)")
    add("--rate", type=hertz, metavar="R", help="sample rate, such as 1e6, 1M or 250k")
    add("--format", metavar="F", help=f"if the name does not say: {FORMATS}")
    add("--preamble", choices=("optimal", "wifi-stf"), default="optimal", help="the partner's")
    add("--block-len", type=int, metavar="L", help="default: as it says, or 16")
    add("--num-blocks", type=int, metavar="M", help="default: as it says, or 5")
    add(
        "--own-angle",
        type=float,
        metavar="RAD",
        help="with wifi-stf: there is an echo, at this angle",
    )
    add("--method", choices=("joint", "ml", "correlator"), default="joint")
    add("--echo-offset", type=hertz, default=0.0, metavar="HZ", help="where the own echo returns")
    add("--max-offset", type=hertz, metavar="HZ", help="the range (default: the rate over 2 L)")
    add("--json", action="store_true", help="print one JSON object a burst")
    add("--csv", type=Path, metavar="FILE", help="write the table")
    add("--plot", type=Path, metavar="FILE", help="draw it, as .png, .svg or .pdf")
    add(
        "--annotate",
        type=Path,
        metavar="FILE",
        help="write a new .sigmf-meta that marks the bursts",
    )


def run(args: argparse.Namespace) -> None:
    recording = open_recording(args.file, args.format)
    rate = _rate(args, recording)
    own, partner = _preambles(args, recording)
    check_outputs([path for path in (args.csv, args.plot, args.annotate) if path], recording.files)
    if args.plot:
        check_plot(args.plot)
    if args.annotate:
        sigmf_writer.check_annotatable(recording, args.annotate)
    receiver = Receiver(
        own, partner, rate, args.method, echo_offset=args.echo_offset, max_offset=args.max_offset
    )
    advice: list[str] = []  # kept for the end, where a long table cannot bury it
    source = args.source if args.preamble == "optimal" else None
    adviser = Adviser(advice.append, recording_terms(source, offset_limit(partner) * rate))
    adviser.expect(own, partner)

    kept, annotations = array.array("d"), []
    with contextlib.ExitStack() as stack:
        if args.csv:
            partial = stack.enter_context(replacing(args.csv))
            table = csv.writer(stack.enter_context(partial.open("w", newline="")))
            table.writerow(SUMMARY_FIELDS)
        for burst in _bursts(recording, receiver, adviser):
            adviser.note(burst.flags)
            fields = burst.summary()
            _print(burst, rate, args.json, first=not kept)
            kept.extend(fields[name] for name in KEPT)
            if args.csv:
                table.writerow((fields | {"flags": " ".join(burst.flags)}).values())
            if args.annotate:
                start, label = fields.pop("sample"), f"CFO {burst.cfo_hz:.6g} Hz"
                count = min(len(partner), len(recording) - start)
                annotations.append(sigmf_writer.annotation(start, count, label, fields))

    found = dict(zip(KEPT, np.reshape(kept, (-1, len(KEPT))).T, strict=True))
    if args.annotate:
        sigmf_writer.write_annotations(recording, rate, annotations, args.annotate)
    if args.plot:
        _plot(found, rate, args.file.name, args.plot)
    summary = (
        _summary(found, recording, rate) if kept else _no_burst(args, recording, rate, partner)
    )
    print(summary, file=sys.stderr if args.json else sys.stdout, flush=True)
    adviser.finish()
    for text in advice:
        warn(text)


def _rate(args: argparse.Namespace, recording: Recording) -> float:
    if args.rate is None and recording.samp_rate is None:
        raise ValueError(f"{args.file} does not state its sample rate; give it, as in --rate 1M")
    rate = checks.positive("--rate", recording.samp_rate if args.rate is None else args.rate)
    if recording.samp_rate not in (None, rate):
        warn(f"{args.file} states a sample rate of {recording.samp_rate:g}; using {rate:g}")
    if args.preamble == "wifi-stf" and not any(math.isclose(rate, r) for r in (5e6, 10e6, 20e6)):
        warn(f"Wi-Fi has to be sampled at its channel's width, usually 20M, not {rate:g}")
    return rate


def _preambles(args: argparse.Namespace, recording: Recording) -> tuple[Preamble | None, Preamble]:
    if args.preamble == "wifi-stf":
        own = None if args.own_angle is None else Preamble(16, 9, args.own_angle)
        return own, wifi_stf()
    if args.own_angle is not None:
        raise ValueError("--own-angle goes with --preamble wifi-stf")
    stated = recording.metadata["global"] if recording.metadata else {}
    for name, default in (("source", 1), ("block_len", 16), ("num_blocks", 5)):
        if getattr(args, name) is None:
            setattr(args, name, stated.get(f"twrelay:{name}", default))
        elif (its_own := stated.get(f"twrelay:{name}")) not in (None, getattr(args, name)):
            warn(f"{args.file} states {name} {its_own!r}; using {getattr(args, name)}")
    pair = optimal_pair(args.block_len, args.num_blocks)
    source = checks.integer("source", args.source, 1, 2)
    return pair[source - 1], pair[2 - source]


def _bursts(recording: Recording, receiver: Receiver, adviser: Adviser) -> Iterator[Burst]:
    damaged = 0
    with progress(len(recording), "sample") as advance:
        for piece in recording.pieces():
            damaged += len(piece) - int(np.count_nonzero(np.isfinite(piece)))
            adviser.listen(piece)
            yield from receiver.feed(piece)
            advance(len(piece))
    yield from receiver.flush()
    if damaged:
        warn(f"{recording.files[0]} has {damaged} NaN or Inf samples; is the format right?")


def _print(burst: Burst, rate: float, as_json: bool, first: bool) -> None:
    if as_json:
        print_json(burst.summary())
        return
    if first:
        print(ROW.format("sample", "time_s", "cfo_hz", "std_hz", "snr_db", "flags"))
    numbers = f"{burst.sample / rate:.6f}", f"{burst.cfo_hz:.6g}", f"{burst.std_hz:.3g}"
    print(ROW.format(burst.sample, *numbers, f"{burst.snr_db:.1f}", " ".join(burst.flags)).rstrip())


def _summary(found: dict[str, Any], recording: Recording, rate: float) -> str:
    trusted = found["trusted"] > 0
    text = f"{len(trusted)} burst(s) in {len(recording) / rate:.4g} s, {trusted.sum()} trusted"
    if not trusted.any():
        return text + "."
    offsets = found["cfo_hz"][trusted]
    return (
        f"{text}. Median offset {np.median(offsets):.6g} Hz, scatter {offsets.std():.3g} Hz, "
        f"median SNR {np.median(found['snr_db'][trusted]):.1f} dB."
    )


def _no_burst(
    args: argparse.Namespace, recording: Recording, rate: float, partner: Preamble
) -> str:
    if len(recording) < len(partner):
        return (
            f"No burst found in {args.file}: it holds {len(recording)} samples, and one "
            f"preamble has {len(partner)}."
        )
    reach = args.max_offset or rate / (2 * partner.block_len)
    return (
        f"No burst found in {args.file}. Likely reasons:\n"
        f"  - Other preambles were sent. This looked for {args.preamble}, L = {partner.block_len}, "
        f"M = {partner.num_blocks}; see --preamble, --block-len and --num-blocks.\n"
        "  - The partner was silent or too weak, or sent this source's preamble; see --source.\n"
        f"  - The samples are not {recording.datatype}, or not at the senders' rate.\n"
        f"  - The offset is far past +-{reach:.6g} Hz; see --max-offset and --echo-offset."
    )


def _plot(found: dict[str, Any], rate: float, title: str, path: Path) -> None:
    times, trusted = found["sample"] / rate, found["trusted"] > 0
    with figure(path, panels=2, size=(7, 5.5)) as (top, bottom):
        for rows, label, style in ((trusted, "trusted", ".C0"), (~trusted, "flagged", "xC3")):
            if rows.any():
                bars = 1.96 * found["std_hz"][rows] if len(times) <= 2000 else None
                top.errorbar(
                    times[rows], found["cfo_hz"][rows], bars, fmt=style, lw=0.6, label=label
                )
                bottom.plot(times[rows], found["snr_db"][rows], style)
        if len(times):
            top.legend(title="bars are 95%" if len(times) <= 2000 else None)
        # A file's name is text, never mathematics, and need not be valid Unicode.
        top.set_title(title.encode(errors="replace").decode().replace("$", r"\$"))
        top.set_ylabel("Offset (Hz)")
        bottom.set(xlabel="Time (s)", ylabel="SNR (dB)")
