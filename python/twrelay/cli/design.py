"""Choose L, M and the angles for your radios, and predict the error."""

import argparse
import dataclasses

from ..theory import design_preamble
from .output import print_json
from .values import hertz, seconds


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--rate", type=hertz, required=True, help="sample rate, such as 1M")
    add("--freq", "--carrier", type=hertz, required=True, help="carrier, such as 915M")
    add("--ppm", type=float, required=True, help="each source's oscillator is within +- this")
    add("--delay-spread", type=seconds, required=True, help="RMS of one hop, such as 200ns")
    add("--snr", type=float, required=True, help="mean of each hop, per sample, in dB")
    add("--accuracy", type=hertz, required=True, help="wanted RMS error of one burst, in Hz")
    add("--json", action="store_true", help="print one JSON object")


def run(args: argparse.Namespace) -> None:
    design = design_preamble(
        args.rate, args.freq, args.ppm, args.delay_spread, args.snr, args.accuracy
    )
    if args.json:
        print_json(dataclasses.asdict(design))
        return
    reach = design.max_offset or design.range_hz
    print(
        f"Block length L   {design.block_len}\n"
        f"Blocks kept M    {design.num_blocks}\n"
        f"Angles           {design.angles[0]:.4f} and {design.angles[1]:.4f} rad\n"
        f"Length           {design.samples} samples, {design.samples / args.rate * 1e6:.4g} us\n"
        f"Range            +-{reach:.0f} Hz; the oscillators need "
        f"+-{design.max_offset_hz:.0f} Hz\n"
        f"Predicted error  {design.rms_hz:.3g} Hz RMS, with {design.found:.1%} of bursts found "
        "under Rayleigh fading\n"
        f"In Python        twrelay.optimal_pair({design.block_len}, {design.num_blocks})"
    )
    if design.max_offset:
        print(
            f"Receiver needs   max_offset={reach:.10g}, or --max-offset {reach:.10g}\n"
            f"Cannot measure   offsets close to odd multiples of {design.range_hz:.0f} Hz"
        )
