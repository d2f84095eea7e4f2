"""Symbol errors of plain QPSK through port `samples` on virtual radios, with `equalise` or not."""

import sys
from pathlib import Path

import numpy as np
from gnuradio import twrelay

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from rigs.own_modem import exchange, symbol_error_rates

ROUNDS, SEEDS = 25, range(1, 9)
ROUGH = {"linewidth": 1, "image": -35, "drift": 0.5}

for name, radio, equalise in ("plain", {}, False), ("equalised", {}, True), ("rough", ROUGH, True):
    runs = (
        exchange(twrelay.RoundPlan(), ROUNDS, radio | {"seed": seed}, equalise=equalise)
        for seed in SEEDS
    )
    rates = np.concatenate([symbol_error_rates(run) for run in runs])
    print(
        f"{name}: {len(rates)} payloads, median {np.median(rates):.2%}, mean {rates.mean():.2%}, "
        f"worst {rates.max():.1%}"
    )
