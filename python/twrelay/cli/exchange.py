"""Swap two files through the simulated relay, both at once."""

import argparse
import contextlib
import filecmp
from collections import deque
from pathlib import Path

from ..dsp import checks
from ..link.modulation import BITS_PER_SYMBOL
from ..link.simulated_link import SimulatedLink
from ..link.transfer import MAX_FILE, Endpoint
from ..outputs.files import check_outputs, replacing
from ..outputs.progress import progress
from .output import print_json
from .values import add_force

SAMP_RATE = 1e6
# The link is hopeless if this many rounds bring fewer acknowledgements than that.
PATIENCE, LEAST_PROGRESS = 150, 8


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file1", type=Path, metavar="FILE1", help="what source 1 sends")
    add("file2", type=Path, metavar="FILE2", help="what source 2 sends")
    add("--out", type=Path, required=True, metavar="DIR", help="gets both, as received")
    add_force(parser)
    add("--snr", type=float, default=25.0, metavar="DB", help="per sample (default 25)")
    add("--seed", type=int, default=1, metavar="N", help="of fading and noise (default 1)")
    add("--modulation", choices=tuple(BITS_PER_SYMBOL), default="qpsk")
    add("--json", action="store_true", help="print the summary as one JSON object")


def run(args: argparse.Namespace) -> None:
    snr_db, seed = checks.real("--snr", args.snr, -100, 200), checks.integer("--seed", args.seed, 0)
    inputs = [args.file1, args.file2]
    sizes = [_size(path) for path in inputs]
    outputs = [args.out / path.name for path in inputs]
    twins = outputs[0] == outputs[1]
    if twins and not filecmp.cmp(args.file1, args.file2, shallow=False):
        raise ValueError(
            f"both files are called {inputs[0].name}, so one would replace the other in {args.out}"
        )
    copies_of = dict(zip(outputs, inputs, strict=True))
    check_outputs(list(copies_of), inputs, args.force, "exchange", copies_of=copies_of)

    link = SimulatedLink(snr_db, seed, args.modulation)
    with contextlib.ExitStack() as stack:
        ends = []
        for k in (0, 1):
            partial = stack.enter_context(replacing(outputs[1 - k]))
            outgoing = stack.enter_context(inputs[k].open("rb"))
            incoming = stack.enter_context(partial.open("wb"))
            ends.append(Endpoint(outgoing, sizes[k], incoming))
        _transfer(link, ends, sum(sizes), snr_db)

    lost = link.slots - sum(station.counts.delivered for station in link.stations)
    goodput = 8 * sum(sizes) / link.samples * SAMP_RATE
    if args.json:
        print_json(
            {"bytes": sizes, "slots": link.slots, "lost_packets": lost, "goodput_bps": goodput}
        )
        return
    for path, size in zip(outputs, sizes, strict=True):
        print(f"{path}: {size} bytes")
    print(f"{link.slots} slots, {lost} packets lost, goodput {goodput / 1e3:.1f} kbit/s at 1 MS/s")


def _size(path: Path) -> int:
    size = path.stat().st_size
    if not path.is_file() or size > MAX_FILE:
        raise ValueError(f"{path} must be a regular file of at most {MAX_FILE:.1e} bytes")
    return size


def _transfer(link: SimulatedLink, ends: list[Endpoint], total: int, snr_db: float) -> None:
    history: deque[int] = deque([0], maxlen=PATIENCE + 1)
    with progress(total, "B") as advance:
        while not all(end.done for end in ends):
            before = sum(end.received_bytes for end in ends)
            received = link.exchange((ends[0].next_packet(), ends[1].next_packet()))
            for end, packet in zip(ends, received, strict=True):
                end.end_round(packet)
            advance(sum(end.received_bytes for end in ends) - before)
            history.append(sum(end.acknowledged for end in ends))
            if len(history) > PATIENCE and history[-1] - history[0] < LEAST_PROGRESS:
                raise RuntimeError(
                    f"gave up after {link.slots} slots: at {snr_db:g} dB too few packets get "
                    "through. Nothing was written; try a higher --snr or --modulation bpsk"
                )
