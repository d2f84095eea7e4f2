"""What `echo_canceller` leaves of an echo 6 dB above the partner and 35 dB above the noise."""

import itertools
import sys
from pathlib import Path

import numpy as np
from gnuradio.twrelay.dsp import channel

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from rigs.echoes import ALIKE, MOVEMENTS, left_db

BURSTS, SIZE = 200, 1500
OFFSETS = (0, 500, 4000)  # Hz, for packets that are alike


def white(rng, size=SIZE):
    return channel.complex_noise(rng, (BURSTS, size))


def tones(rng):
    return np.exp(2j * np.pi * rng.random((BURSTS, 1)) * np.arange(SIZE))


CASES = {  # name: the two sources' packets, and what differs from the defaults of `left_db`
    "White noise": (lambda rng: (white(rng), white(rng)), {}),
    "White noise, 20 samples": (lambda rng: (white(rng, 20), white(rng, 20)), {}),
    "Tones": (lambda rng: (tones(rng), tones(rng)), {}),
    "The same packet from both": (lambda rng: (white(rng),) * 2, {}),
    "The same, at zero offset": (lambda rng: (white(rng),) * 2, {"cfo": 0.0}),
    "A silent partner": (lambda rng: (white(rng), white(rng)), {"partner_level": 0.0}),
    "The partner 700 samples early": (lambda rng: (white(rng), white(rng)), {"skew": -700}),
    **{
        name: (lambda rng: (white(rng, 8000), white(rng, 8000)), settings)
        for name, (settings, _) in MOVEMENTS.items()
    },
}


if __name__ == "__main__":
    print("| Packets | Whole delays, dB: mean, worst | Fractional delays |")
    for name, (packets, settings) in CASES.items():
        rng = np.random.default_rng(1)
        each = (left_db(rng, packets(rng), fractional, **settings) for fractional in (0, 1))
        cells = (f"{10 * np.log10(np.mean(10 ** (db / 10))):.0f}, {db.max():.0f}" for db in each)
        print(f"| {name} |", " | ".join(cells), "|", flush=True)

    print("\n| Packets that are alike | Paths | Still: 0, 500, 4000 Hz | Linewidth 4 Hz |")
    for (name, make), flat in itertools.product(ALIKE.items(), (True, False)):
        cells = []
        for linewidth in (0, 4):
            rng, settings = np.random.default_rng(1), {"linewidth": linewidth, "flat": flat}
            each = (left_db(rng, make(rng, BURSTS), 0, hz / 1e6, 1, **settings) for hz in OFFSETS)
            cells.append(", ".join(f"{np.percentile(db, 90):.0f}" for db in each))
        print(f"| {name} | {'One' if flat else 'Fading'} |", " | ".join(cells), "|", flush=True)
