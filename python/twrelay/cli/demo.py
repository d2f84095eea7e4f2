"""Run the two-way relay flowgraph at the paper's settings, and print the estimates."""

import argparse
import contextlib
from pathlib import Path
from typing import Any

import numpy as np

from ..dsp import checks
from ..dsp.preamble import optimal_pair, preamble_pair
from ..outputs import interrupts
from ..outputs.files import check_outputs, replacing
from ..recordings.sigmf_writer import annotation, write_metadata
from .output import print_json, print_table
from .values import add_force

COMPARED = ("correlator", "joint")
MAX_BURSTS = 1_000_000


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--snr", type=float, default=20.0, help="per sample, in dB (default 20)")
    parser.add_argument("--bursts", type=int, default=500, help="from each source (default 500)")
    parser.add_argument("--seed", type=int, default=1, help="of fading and noise (default 1)")
    parser.add_argument("--save", type=Path, metavar="DIR", help="record what each source heard")
    add_force(parser)
    parser.add_argument("--json", action="store_true", help="print one JSON object a line")


def run(args: argparse.Namespace) -> None:
    checks.real("--snr", args.snr, -30, 200)
    checks.integer("--bursts", args.bursts, 1, MAX_BURSTS)
    checks.integer("--seed", args.seed, 0)
    if args.save:
        names = (f"source{k}.sigmf-{part}" for k in (1, 2) for part in ("data", "meta"))
        check_outputs([args.save / name for name in names], force=args.force, maker="demo")
    if not args.json:
        _introduce(args)
    rotated, periodic = _measure("rotated", args), _measure("periodic", args)
    if args.json:
        for result in rotated + periodic:
            print_json(result)
        return
    rows = [
        ["", "", "true", "rotated:", "", "periodic:", ""],
        ["estimator", "source", "offset", "mean", "RMS error", "mean", "RMS error"],
    ]
    for ours, usual in zip(rotated, periodic, strict=True):
        values = [ours["true_hz"], *(r[k] for r in (ours, usual) for k in ("mean_hz", "rms_hz"))]
        rows.append([ours["method"], str(ours["source"]), *(f"{v:.0f} Hz" for v in values)])
    print_table(rows)
    print(
        "\nRotated preambles are the paper's. With the usual periodic ones, the echo interferes.\n"
        "correlator is one of the paper's estimators. The default, joint, fits the whole burst."
    )
    if args.save:
        print(f"Recorded {args.save / 'source1'} and {args.save / 'source2'} in SigMF.")


def _introduce(args: argparse.Namespace) -> None:
    """Print the settings and one burst's result, since all bursts take a while at first."""
    one = argparse.Namespace(**vars(args) | {"bursts": 1, "save": None})
    (first,) = (r for r in _measure("rotated", one) if (r["method"], r["source"]) == ("joint", 1))
    print(
        f"Simulating a two-way relay: 1 MS/s, 8-tap Rayleigh links and {args.snr:g} dB SNR.\n"
        "A preamble is 6 blocks of 16 samples (M = 5, L = 16), and its timing is known.\n"
        f"In the first burst, source 1 measures an offset of {first['mean_hz']:.0f} Hz. "
        f"Over all {args.bursts} bursts:\n",
        flush=True,
    )


def _measure(preambles: str, args: argparse.Namespace) -> list[dict[str, Any]]:
    from .demo_flowgraph import SimulatedRelay, true_cfo_hz

    pair = optimal_pair() if preambles == "rotated" else preamble_pair(angle_difference=0)
    flowgraph = SimulatedRelay(pair, args.snr, args.bursts, args.seed)
    with checks.periodic_on_purpose():
        sinks = {(m, source): flowgraph.estimates(source, m) for m in COMPARED for source in (1, 2)}
    if args.save and preambles == "rotated":
        _run_and_save(flowgraph, args)
    else:
        flowgraph.run_to_end()

    results = []
    for (method, source), sink in sinks.items():
        estimates, truth = np.array(sink.data()), true_cfo_hz(source)
        case = {"preambles": preambles, "method": method, "source": source}
        mean, rms = float(estimates.mean()), float(np.sqrt(np.mean((estimates - truth) ** 2)))
        figures = {"bursts": len(estimates), "true_hz": truth, "mean_hz": mean, "rms_hz": rms}
        results.append(case | figures)
    return results


def _run_and_save(flowgraph: Any, args: argparse.Namespace) -> None:
    import sigmf  # noqa: F401 (so that its absence is reported before the run)

    paths = {source: args.save / f"source{source}.sigmf-data" for source in (1, 2)}
    with contextlib.ExitStack() as stack:
        sinks = [flowgraph.record(k, stack.enter_context(replacing(p))) for k, p in paths.items()]
        flowgraph.run_to_end()
        for sink in sinks:
            sink.close()
            sink.do_update()
        with interrupts.held():  # new samples must not be left with old metadata
            stack.close()
            _describe(paths, args)


def _describe(paths: dict[int, Path], args: argparse.Namespace) -> None:
    from .demo_flowgraph import PERIOD, SAMP_RATE, true_cfo_hz

    for source, path in paths.items():
        truth = {"true_cfo_hz": true_cfo_hz(source)}
        fields = {"source": source, "block_len": 16, "num_blocks": 5, "snr_db": args.snr}
        about = f"What source {source} heard of a simulated two-way relay"
        bursts = (annotation(k * PERIOD, 96, "burst", truth) for k in range(args.bursts))
        write_metadata(path, SAMP_RATE, about, fields | {"seed": args.seed} | truth, bursts)
