"""The wait for the first estimate after installing, against that of an earlier commit.

Each run starts a new Python on a new copy of the package, with nothing compiled. Run it in a clone.
"""

import argparse
import fcntl
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).parents[1]
FIRST_ESTIMATE = """
import numpy as np, twrelay
own, partner = twrelay.optimal_pair()
receiver = twrelay.Receiver(own, partner)
heard = own.samples + partner.samples * np.exp(2j * np.pi * 0.003 * np.arange(96))
(burst,) = receiver.feed(np.pad(heard, 10_000)) + receiver.flush()
assert abs(burst.cfo_hz - 0.003) < 1e-6
"""


def waits(commit):
    """Seconds until the estimate, and until nothing is being compiled any more."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", f"{commit}:python"], cwd=ROOT)
        subprocess.run(["tar", "x"], input=archive, cwd=folder, check=True)
        plain = {name: value for name, value in os.environ.items() if "NUMBA" not in name}
        began = time.perf_counter()
        subprocess.run(
            [sys.executable, "-c", FIRST_ESTIMATE],
            cwd=folder,
            env=plain,
            check=True,
            stderr=subprocess.DEVNULL,
        )
        first = time.perf_counter() - began
        for path in Path(folder).rglob("*.lock"):
            with path.open() as lock:
                fcntl.flock(lock, fcntl.LOCK_EX)
        return first, time.perf_counter() - began


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", default="7aa9b51", metavar="COMMIT")
    parser.add_argument("--runs", type=int, default=3)
    args = parser.parse_args()
    for _ in range(args.runs):
        (first, compiled), (earlier, _) = waits("HEAD"), waits(args.against)
        print(
            f"{first:.1f} s against {earlier:.1f} s, a ratio of {first / earlier:.3f}; "
            f"at full speed after {compiled:.0f} s",
            flush=True,
        )


if __name__ == "__main__":
    main()
