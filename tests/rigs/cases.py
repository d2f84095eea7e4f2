"""The imperfect radios and the mistakes that the receiver is held to, in tests and benchmarks."""

from __future__ import annotations

from rigs.streams import Case

MILD = Case(25, fractional=True, radio_linewidth=2e-6, mixer_image_db=-35, saturation=2.0)

# Each with the least coverage, and the least share of bursts that are trusted.
RADIOS = {
    "Ideal radios": (Case(25), 0.92, 0.98),
    **{
        f"Linewidth {width:g}, {snr} dB": (Case(snr, radio_linewidth=width), 0.88, 0.9)
        for width in (1e-6, 6e-6, 1e-5)
        for snr in (25, 35)
    },
    "Linewidth 0.0001": (Case(25, radio_linewidth=1e-4), 0.88, 0.5),
    "Images of -25 dB": (Case(25, mixer_image_db=-25), 0.8, 0.9),
    "Images of -35 dB, echo 15 dB up, 40 dB": (Case(40, echo_db=15, mixer_image_db=-35), 0.8, 0.8),
    "Relay saturating at the RMS, 35 dB": (Case(35, saturation=1.0), 0.8, 0.8),
    "Echo turning at 1e-4, 35 dB": (Case(35, echo_turn=1e-4), 0.9, 0.97),
    "The same, echo 10 dB up, zero offset": (Case(35, 0.0, echo_db=10, echo_turn=-1e-4), 0.9, 0.93),
    "Mild amounts of all three, fractional delays": (MILD, 0.85, 0.9),
}

# Each with the least share of bursts that are trusted.
RANGES = {
    "+-0.15 with max_offset": (Case(25, fractional=True, spread=0.15, max_offset=0.15), 0.9),
    "+-0.15 without": (Case(25, fractional=True, spread=0.15), 0.0),
    "+-0.031 without": (Case(25, spread=0.031), 0.9),
    "0.04575 without": (Case(25, offset=0.04575), 0.0),
}

_SIZES = ((16, 3), (16, 4), (16, 6), (16, 9), (8, 5), (15, 5), (32, 5))
MISTAKES = {
    "Wrong source": Case(25, mistake="source"),
    "I and Q swapped": Case(25, mistake="swapped"),
    "Real only": Case(25, mistake="real"),
    "Both send the own preamble": Case(25, mistake="both own"),
    "Both send the partner's preamble": Case(25, mistake="both partner"),
    **{f"The partner sends (L, M) = {s}": Case(25, partner_size=s) for s in _SIZES},
    **{f"Both send (L, M) = {s}": Case(25, own_size=s, partner_size=s) for s in _SIZES},
}

SKEWS = {f"Skew of {n} samples": Case(25, skew=n) for n in (-96, -80, -64, -40, 8, 40, 70, 80, 96)}

_WIDE = {"snr_db": 25, "fractional": True, "max_offset": 0.1}
CUTS = {
    **{
        f"{lost or '1 to 16'} missing at the {end}": Case(**_WIDE, damage=end, lost=lost)
        for end in ("head", "tail")
        for lost in (1, 2, 0)
    },
    "A ramp over 1 to 16 samples": Case(**_WIDE, damage="ramp"),
    **{
        f"The {who} a sample": Case(**_WIDE, damage=who)
        for who in ("sender drops", "listener drops")
    },
}
