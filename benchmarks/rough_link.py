"""The share of 1,500-byte packets that cross imperfect virtual radios, both ways at once."""

import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from rigs.virtual_link import exchange

CASES = {
    "Ideal": {},
    "linewidth=1": {"linewidth": 1},
    "linewidth=8,image=-35": {"linewidth": 8, "image": -35},
    "The relay's sides 20 Hz apart": {"relay_apart": 20},
    "doppler=10 on source 1": {"doppler": (0, 10, 0)},
    "doppler=10 on both sources": {"doppler": (0, 10, 10)},
}

if __name__ == "__main__":
    rounds = int(sys.argv[1]) if len(sys.argv) > 1 else 200
    print("| Radios | Arrive at source 1 | At source 2 | Median echo_left_db |")
    for name, settings in CASES.items():
        results = [exchange(rounds // 4, seed, **settings) for seed in range(1, 5)]
        shares = " | ".join(f"{x:.1%}" for x in np.mean([r.arrived for r in results], axis=0))
        left = np.median([db for result in results for db in result.echo_left_db])
        print(f"| {name} | {shares} | {left:.0f} |", flush=True)
