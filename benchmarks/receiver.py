"""Detection and accuracy in a stream, the effect of impairments, and false alarms in noise."""

import dataclasses
import sys
from pathlib import Path

import numpy as np
from gnuradio import twrelay

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from rigs import cases
from rigs.streams import Case, periodic_bursts, score

BURSTS, NOISE_SAMPLES = 4000, 100_000_000
TARGETS = {
    "10 dB": Case(10),
    "15 dB": Case(15),
    "20 dB": Case(20),
    "DC as strong as the signal, 20 dB": Case(20, dc=2**0.5),
    "Fractional delays, 30 dB": Case(30, fractional=True),
    "The same, echo 20 dB stronger, 40 dB": Case(40, fractional=True, echo_db=20),
    "Offset 0.02, 25 dB": Case(25, offset=0.02),
}
IMPAIRMENTS = {
    "Channel of 23 taps, decay 2": Case(25, taps=12, decay=2),
    "Channel of 31 taps, decay 6": Case(25, taps=16, decay=6),
    **{f"Relay clips at {c} times its RMS": Case(25, clip=c) for c in (1.5, 1.0)},
    **{f"Offset {f}": Case(25, offset=f) for f in (0.024, 0.027, 0.031, 0.05)},
}
COLUMNS = {
    "found": ("Found", ".1%"),
    "extra": ("Extra", "d"),
    "on_time": ("On time", ".1%"),
    "mse_over_emcb": ("MSE / EMCB", ".2f"),
    "coverage": ("Coverage", ".1%"),
    "trusted": ("Trusted", ".1%"),
    "misleading": ("Misleading", ".1%"),
    "std_over_error": ("std / error", ".2f"),
    "wrong": ("Trusted and wrong", ".1%"),
}
ACCURACY = "found extra on_time mse_over_emcb coverage trusted misleading"
ERROR_BAR = "coverage trusted misleading std_over_error"


def table(rows, columns, sources=(1,)):
    fields = columns.split()
    print("\n| Case | At |", " | ".join(COLUMNS[field][0] for field in fields), "|")
    for name, case in rows.items():
        for source in sources:
            result = score(case, BURSTS, seed=source, source=source)
            cells = (format(getattr(result, field), COLUMNS[field][1]) for field in fields)
            print(f"| {name} | {source} |", " | ".join(cells), "|", flush=True)


def error_bars():
    for method in ("joint", "ml", "correlator"):
        rows = {
            f"{name}, {method}": dataclasses.replace(case, method=method)
            for name, (case, *_) in cases.RADIOS.items()
        }
        table(rows, ERROR_BAR)


def false_alarms():
    pair, rng = twrelay.optimal_pair(), np.random.default_rng(1)
    print(f"\nReports in {NOISE_SAMPLES:.0e} samples of noise")
    for name, preambles, level, max_offset in [
        *(("source 1", pair, level, None) for level in (1e-4, 1, 1e4)),
        ("source 2", pair[::-1], 1, None),
        ("one-way", (None, pair[1]), 1, None),
        ("Wi-Fi", (None, twrelay.wifi_stf()), 1, None),
        *((f"source 1, max_offset {reach}", pair, 1, reach) for reach in (0.15, 0.25)),
        ("one-way, max_offset 0.25", (None, pair[1]), 1, 0.25),
    ]:
        receiver, reports = twrelay.Receiver(*preambles, max_offset=max_offset), 0
        for _ in range(NOISE_SAMPLES // 1_000_000):
            noise = rng.standard_normal(2_000_000, np.float32) * np.float32(level)
            reports += len(receiver.feed(noise.view(np.complex64)))
        print(f"  {name}, level {level:g}: {reports}", flush=True)


def other_signals():
    snrs, rng = (-3, -1.5, 0, 3, 6, 10, 20), np.random.default_rng(1)
    print(f"\n| M | Wi-Fi's block, repeated | Trusted at {snrs} dB |")
    for num_blocks, lengths in (5, (3, 9, 10, 20)), (9, (6, 7, 13, 20)):
        for blocks in lengths:
            shares = []
            for snr_db in snrs:
                heard = periodic_bursts(twrelay.wifi_stf().block, blocks, snr_db, BURSTS, rng)
                receiver = twrelay.Receiver(*twrelay.optimal_pair(16, num_blocks))
                shares.append(sum(b.trusted for b in receiver.feed(heard) + receiver.flush()))
            cells = ", ".join(f"{share / BURSTS:.1%}" for share in shares)
            print(f"| {num_blocks} | {blocks} | {cells} |", flush=True)


PARTS = {
    "targets": lambda: table(TARGETS, ACCURACY, (1, 2)),
    "impairments": lambda: table(IMPAIRMENTS, ACCURACY),
    "error-bars": error_bars,
    "range": lambda: table({k: v[0] for k, v in cases.RANGES.items()}, f"found {ERROR_BAR}"),
    "mistakes": lambda: table(cases.MISTAKES, "found trusted wrong", (1, 2)),
    "cuts": lambda: table(cases.CUTS, "found trusted wrong", (1, 2)),
    "skew": lambda: table(cases.SKEWS, ACCURACY),
    "other-signals": other_signals,
    "false-alarms": false_alarms,
}

if __name__ == "__main__":
    if not set(sys.argv[1:]) <= set(PARTS):
        sys.exit(f"name any of {', '.join(PARTS)}, or nothing for all")
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
