"""The share of packets that stock single-carrier modems get through, with and without `tail`."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from rigs.single_carrier import arrivals

COUNT = 200

if __name__ == "__main__":
    for kind in ("qpsk", "gmsk"):
        for sps in (2, 4, 8):
            on, off = (sum(arrivals(kind, sps, tail, COUNT)) / (2 * COUNT) for tail in (1, 0))
            print(f"{kind}, {sps} samples a symbol: {on:.1%} with tail, {off:.1%} without")
