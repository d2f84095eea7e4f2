"""Detection and accuracy in a stream, the effect of impairments, and false alarms in noise."""

import dataclasses

import numpy as np
from gnuradio import twrelay
from gnuradio.twrelay.studies.streams import Case, score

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
    **{f"Skew of {n} samples": Case(25, skew=n) for n in (8, -40, 70)},
    "Channel of 23 taps, decay 2": Case(25, taps=12, decay=2),
    "Channel of 31 taps, decay 6": Case(25, taps=16, decay=6),
    **{f"IQ image at {db} dB": Case(25, image_db=db) for db in (-35, -20)},
    "IQ image at -35 dB, echo 20 dB stronger, 45 dB": Case(45, image_db=-35, echo_db=20),
    **{f"Phase noise, linewidth {w:g}": Case(25, linewidth=w) for w in (1e-6, 1e-5, 1e-3)},
    **{f"Relay clips at {c} times its RMS": Case(25, clip=c) for c in (1.5, 1.0)},
    **{f"Offset {f}": Case(25, offset=f) for f in (0.024, 0.027, 0.031, 0.05)},
}


def table(cases, sources):
    print(
        "\n| Case | At | Found | Extra | On time | MSE / EMCB | Coverage | Trusted | Misleading |"
    )
    for name, case in cases.items():
        for source in sources:
            fields = dataclasses.astuple(score(case, BURSTS, seed=source, source=source))
            row = "| {} | {} | {:.1%} | {} | {:.1%} | {:.2f} | {:.1%} | {:.1%} | {:.1%} |"
            print(row.format(name, source, *fields), flush=True)


def false_alarms():
    pair, rng = twrelay.optimal_pair(), np.random.default_rng(1)
    print(f"\nReports in {NOISE_SAMPLES:.0e} samples of noise")
    for name, preambles, level in [
        *(("source 1", pair, level) for level in (1e-4, 1, 1e4)),
        ("source 2", pair[::-1], 1),
        ("one-way", (None, pair[1]), 1),
        ("Wi-Fi", (None, twrelay.wifi_stf()), 1),
    ]:
        receiver, reports = twrelay.Receiver(*preambles), 0
        for _ in range(NOISE_SAMPLES // 1_000_000):
            noise = rng.standard_normal(2_000_000, np.float32) * np.float32(level)
            reports += len(receiver.feed(noise.view(np.complex64)))
        print(f"  {name}, level {level:g}: {reports}", flush=True)


if __name__ == "__main__":
    table(TARGETS, (1, 2))
    table(IMPAIRMENTS, (1,))
    false_alarms()
