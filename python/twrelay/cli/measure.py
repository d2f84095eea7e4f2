"""Measure the paper's figure of MSE against SNR over the air, on USRPs or on virtual ones."""

from __future__ import annotations

import argparse
import contextlib
import dataclasses
import functools
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..dsp import checks
from ..measurement import errors
from ..measurement.layout import KINDS, VERSION, Layout
from ..measurement.plot import plot_measurement
from ..measurement.slots import Slots
from ..outputs import interrupts
from ..outputs.files import check_outputs, make_folder, write_csv
from ..outputs.plotting import check_plot
from ..radio import virtual_usrp
from ..radio.round.node import Outcome
from ..radio.round.plan import SOURCES, RoundPlan
from ..radio.slot_recording import SlotRecorder
from ..radio.usrp.read_back import address_fields
from ..report.log_reader import AGREED
from . import radio_options
from .ota_report import Reporter, check_complete
from .output import print_json, print_line, print_table, warn
from .progress import progress

if TYPE_CHECKING:
    from ..radio.source_round import source_round

AHEAD = 4  # payloads kept waiting, so that a busy host still has one for each round
MOST_ROUNDS = 1_000_000


def configure(parser: argparse.ArgumentParser) -> None:
    radio_options.add_options(parser, RoundPlan)
    add = parser.add_argument_group("the measurement").add_argument
    add("--rounds", type=int, default=200, help="trials for each point (default %(default)s)")
    add(
        "--out",
        type=Path,
        default=Path("measurement"),
        metavar="DIR",
        help="for the recordings, mse.csv and mse.png (default %(default)s)",
    )
    add(
        "--methods",
        default="correlator,ml,joint",
        help="default: %(default)s. Add your own as module:function, as in `twrelay sweep`",
    )
    add("--redraw", action="store_true", help="use the recordings in DIR, and no radio")
    add("--json", action="store_true", help="print one JSON object a point")
    add("--force", action="store_true", help="replace mse.csv and mse.png, but never a recording")


def run(args: argparse.Namespace) -> int:
    methods = list(dict.fromkeys(method.strip() for method in args.methods.split(",")))
    if args.redraw:
        if not (found := _recordings(args.out)):
            raise ValueError(f"{args.out} holds no source1.sigmf-meta or source2.sigmf-meta")
        _check(args, methods, Slots(found[0]).plan)
        _draw(args, methods, found)
        return 0

    checks.integer("--rounds", args.rounds, 1, MOST_ROUNDS)
    devices, plan, frontends = radio_options.chosen(args, RoundPlan, watched=False)
    room = max(plan.payload_len, len(Layout(plan.pair, 1).payload()))
    plan = dataclasses.replace(plan, payload_len=room)
    paths = {role: args.out / f"{role}.sigmf-data" for role in SOURCES if role in devices}
    for path in paths.values():
        if any(map(os.path.lexists, (path, path.with_suffix(".sigmf-meta")))):
            raise ValueError(
                f"{args.out} holds a measurement of {path.stem}, which cannot be repeated; "
                "choose another --out, or draw it again with --redraw"
            )
    if paths:
        _check(args, methods, plan)
        make_folder(args.out)

    experiment = radio_options.open_experiment(devices, plan, frontends, args.rounds)
    reporter, finished = Reporter(experiment, args.json, None, each_round=False), False
    failure = None
    with contextlib.ExitStack() as stack:
        stopped = stack.enter_context(interrupts.as_requests())
        for role, path in paths.items():
            virtual = address_fields(devices[role]).get("type") == virtual_usrp.TYPE
            recorder = SlotRecorder(path, plan, int(role[-1]), measurement=VERSION, virtual=virtual)
            _take_part(experiment.sources[role], stack.enter_context(contextlib.closing(recorder)))
        advance = stack.enter_context(progress(args.rounds, "round"))
        list(experiment.nodes.values())[-1].listeners.append(lambda outcome: advance(1))

        try:
            finished = experiment.run_until(lambda: bool(stopped))
        except (RuntimeError, OSError) as error:
            failure = error  # what was measured until then still counts
    status = reporter.summarise(interrupted=not finished)
    for path in paths.values():
        if not path.stat().st_size:  # no measurement, so it must not block the next try
            path.unlink()
            path.with_suffix(".sigmf-meta").unlink()
    try:
        if any(path.exists() for path in paths.values()):
            _draw(args, methods, [path.with_suffix(".sigmf-meta") for path in paths.values()])
    finally:
        if failure:
            raise failure
    if not finished:
        raise KeyboardInterrupt
    check_complete(experiment.nodes, args.rounds)
    return status


def _check(args: argparse.Namespace, methods: Sequence[str], plan: RoundPlan) -> None:
    """Whatever would fail after a long run fails now."""
    # Without its recordings, a table is all that is left of a measurement.
    redrawable, outputs = bool(_recordings(args.out)), [args.out / "mse.csv", args.out / "mse.png"]
    check_outputs(outputs, force=args.force, maker="measure", repeatable=redrawable)
    check_plot(outputs[1])
    for path in () if args.redraw else _recordings(args.out):
        _check_alike("this run", plan, Slots(path))
    for own, partner in Layout(plan.pair, 1).test_pairs.values():
        burst = np.pad(own.samples + partner.samples / 2, (0, own.block_len - 1))
        for method in methods:
            errors.estimator(method, plan)(np.array([burst, burst]), own, partner)


def _check_alike(name: object, plan: RoundPlan, other: Slots) -> None:
    """Refuse a recording that cannot be of the same rounds, since the figure has one title."""
    pairs = {key: (getattr(plan, key), getattr(other.plan, key)) for key in (*AGREED, "group")}
    if differences := [f"{key} {a!r} and {b!r}" for key, (a, b) in pairs.items() if a != b]:
        raise ValueError(
            f"{name} and {other.path} have different settings: {'; '.join(differences)}. "
            "Give each a folder of its own"
        )


def _take_part(node: source_round, recorder: SlotRecorder) -> None:
    """Keep a source's `samples` port supplied, and record the slots in which it sent them."""
    from ..blocks.messages import symbol, to_sample_pdu

    layout = Layout(node.plan.pair, node.source)
    pdu = to_sample_pdu({}, layout.payload())
    post = functools.partial(node.to_basic_block()._post, symbol("samples"), pdu)

    def after_round(outcome: Outcome) -> None:
        if outcome.sent is not None and len(outcome.sent) == layout.length:
            recorder.add(outcome)
        if len(node.sample_outbox) < AHEAD:
            post()

    for _ in range(2 * AHEAD):
        post()
    node.listeners.append(after_round)


def _recordings(folder: Path) -> list[Path]:
    return [path for role in SOURCES if (path := folder / f"{role}.sigmf-meta").exists()]


def _draw(args: argparse.Namespace, methods: Sequence[str], own: Sequence[Path]) -> None:
    """Draw the `own` recordings and any closed one beside them, so two hosts make one figure."""
    rows: list[dict[str, Any]] = []
    done: dict[Path, Slots] = {}
    # The other source's process may share the folder, and finish while this one is at work.
    while True:
        found = (Slots(path) for path in _recordings(args.out) if path not in done)
        if not (fresh := [s for s in found if (s.closed or s.path in own) and len(s)]):
            break
        done |= {slots.path: slots for slots in fresh}
        first, *others = done.values()
        for other in others:
            _check_alike(first.path, first.plan, other)
            if (first.plan, first.virtual) != (other.plan, other.virtual):
                warn(f"{first.path} and {other.path} differ in their radios' kind or settings")
        with progress(sum(map(len, fresh)), "slot") as advance:
            rows += [row for slots in fresh for row in errors.curve(slots, methods, advance)]
        if rows:
            rows.sort(key=lambda row: (row["source"], row["snr_db"]))
            write_csv(args.out / "mse.csv", list(rows[0]), (list(row.values()) for row in rows))
            plot_measurement(
                rows,
                methods,
                _title(first, any(s.virtual for s in done.values())),
                args.out / "mse.png",
            )
    if not rows:
        raise RuntimeError(
            f"no round in {args.out} holds both sources' test preambles. Run `twrelay measure` "
            "on both sources, and check with `twrelay ota` that the rounds work"
        )
    _warn_of_doubts(rows, list(done.values()))
    if args.json:
        for row in rows:
            print_json(row)
    else:
        _print(rows, methods)
        print_line(f"Wrote {args.out / 'mse.png'} and {args.out / 'mse.csv'}.")


def _title(slots: Slots, virtual: bool) -> str:
    plan, radios = slots.plan, "Virtual radios, " * virtual
    return (
        f"{radios}{plan.freq / 1e6:g} MHz, {plan.samp_rate / 1e6:g} MS/s, L = {plan.block_len}; "
        "bars are 95% confidence intervals"
    )


def _warn_of_doubts(rows: Sequence[dict[str, Any]], recordings: Sequence[Slots]) -> None:
    for slots in recordings:
        its = [row for row in rows if row["source"] == slots.source]
        if (lost := len(slots) - (its[0]["trials"] if its else 0)) > len(slots) / 20:
            warn(
                f"source{slots.source}: {lost} of {len(slots)} rounds gave no reference, and are "
                "left out. The partner sent no test preambles, or its SNR or phase is too poor"
            )
        if doubted := [f"{row['snr_db']:.0f}" for row in its if not row["trusted"]]:
            warn(
                f"source{slots.source}: do not trust the points at {', '.join(doubted)} dB. Phase "
                "noise makes the reference too poor to compare them with the bounds"
            )


def _print(rows: Sequence[dict[str, Any]], methods: Sequence[str]) -> None:
    counts = " and ".join(map(str, {row["source"]: row["trials"] for row in rows}.values()))
    print_line(
        f"Each MSE over {counts} rounds, divided by the paper's bound (GCRB) for rotated pairs:"
    )
    blank = [""] * (len(methods) - 1)
    table = [
        ["", "", "", *(cell for kind in KINDS for cell in (f"{kind}:", *blank)), ""],
        ["source", "SNR (dB)", "GCRB (rad^2)", *methods, *methods, "reference"],
    ]
    for row in rows:
        ratios = (row[f"{kind}_{name}_mse"] / row["gcrb"] for kind in KINDS for name in methods)
        cells = [str(row["source"]), f"{row['snr_db']:.1f}", f"{row['gcrb']:.3g}"]
        table.append(
            [*cells, *map("{:.2f}".format, ratios), "good" if row["trusted"] else "too poor"]
        )
    print_table(table)
