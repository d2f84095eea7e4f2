"""The round on virtual radios with phase noise, IQ images and drift, against their true offset."""

import json
import subprocess
import sys

import numpy as np

ROUNDS, FREQ = 400, 915e6
ROUGH = "linewidth=8,image=-35"


def measure(title, seed, ppm, each, drift=0.0, tolerance=10):
    """Source 2 drifts by `drift` ppm a minute."""
    options = {"freq": FREQ, "rounds": ROUNDS, "seed": seed, "tolerance": tolerance}
    options |= {"ppm": ",".join(map(str, ppm)), "relay": each, "source1": each}
    options["source2"] = f"{each},drift={drift}"
    command = [sys.executable, "-m", "gnuradio.twrelay", "ota", "--virtual", "--json"]
    command += [f"--{name}={value}" for name, value in options.items()]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    lines = [json.loads(line) for line in done.stdout.splitlines()]
    for source, sign in ((1, 1), (2, -1)):
        names = ("time_s", "cfo_hz", "std_hz", "tracked_hz", "tracked_std_hz")
        rows = [[line[name] for name in names] for line in lines if line["source"] == source]
        time, cfo, std, tracked, tracked_std = np.transpose(rows)
        truth = sign * (ppm[2] - ppm[1] + drift * time / 60) * FREQ / 1e6
        errors, late = cfo - truth, (tracked - truth)[100:]
        rms = np.sqrt(np.mean(errors**2))
        print(
            f"{title}, source {source}: {len(rows) / ROUNDS:.1%} of rounds, RMS {rms:.0f} Hz, "
            f"coverage {np.mean(np.abs(errors) < 1.96 * std):.1%}; tracked after 100 rounds: "
            f"{np.sqrt(np.mean(late**2)) / rms:.2f} of that, "
            f"coverage {np.mean(np.abs(late) < 1.96 * tracked_std[100:]):.1%}",
            flush=True,
        )


if __name__ == "__main__":
    measure("Rough", 1, (3.1, -1.7, 2.6), ROUGH)
    measure("Rough and drifting", 2, (0, 2, -1), ROUGH, drift=1)
    measure("Rough, 50 ppm apart", 3, (0, -25, 25), ROUGH, tolerance=60)
