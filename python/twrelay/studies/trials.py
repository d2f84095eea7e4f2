"""One seeded batch of Monte Carlo trials at one point, reduced to sums."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import theory
from ..dsp import channel, checks
from ..dsp.checks import Complex, Real
from ..dsp.estimate import estimate_cfo
from ..dsp.impairments import image_level
from ..dsp.kernels.switch import wait_for_compiler
from ..dsp.own_estimator import OwnEstimator
from ..dsp.preamble import Pair, Preamble, preamble_pair, wrap
from ..dsp.profiles import Profile, make_profile
from ..dsp.scenario import PAPER_FREQS, Links, Rounds, send_through_relay

BOUNDS = ("emcb", "emcb_one_way", "emcb_periodic", "whole_burst_crb")
MAX_WINDOW = 2048  # M L; the bounds invert a matrix of this size in every trial
PAPER_OFFSET = PAPER_FREQS[2] - PAPER_FREQS[1]

Sums = dict[str, list[float]]


@dataclass(frozen=True)
class Point:
    """The paper's set-up, with the partner at `offset` from source 1. Frequencies are in Hz."""

    snr_db: float = 20.0
    offset: float = PAPER_OFFSET
    num_blocks: int = 5
    block_len: int = 16
    angle: float | None = None  # difference of the two angles; None is the best
    linewidth: float = 0.0
    image_db: float | None = None
    profile: str = "paper"
    samp_rate: float = 1.0
    own_pair: Pair | None = None  # in place of the paper's

    def __post_init__(self) -> None:
        checks.real("snr_db", self.snr_db, -50, 120)
        first = self.pair()[0]
        if (first.block_len, first.num_blocks) != (self.block_len, self.num_blocks):
            raise ValueError("block_len and num_blocks must be those of the pair")
        rate = checks.positive("the sample rate", self.samp_rate)
        unit, reach = "cycles/sample" if rate == 1 else "Hz", 0.5 * rate / self.block_len
        checks.real(f"offset ({unit}, within {rate:.10g} / (2 L))", self.offset, -reach, reach)
        checks.real(f"linewidth ({unit})", self.linewidth, 0, rate / 2)
        image_level(self.image_db)
        checks.integer("num_blocks * block_len", self.num_blocks * self.block_len, 3, MAX_WINDOW)
        self.hop()

    @property
    def cfo(self) -> float:
        """The offset in cycles/sample."""
        return self.offset / self.samp_rate

    def hop(self) -> Profile:
        return make_profile(self.profile, self.samp_rate, self.block_len)

    def pair(self) -> Pair:
        return self.own_pair or preamble_pair(self.block_len, self.num_blocks, self.angle)

    @property
    def batch_size(self) -> int:
        return batch_size(self.num_blocks * self.block_len)

    def rounds(self, pair: Pair, seed: list[int], count: int) -> Rounds:
        sent, at = [np.pad(p.samples, (0, self.block_len)) for p in pair], slice(0, len(pair[0]))
        radios: Any = {"linewidth": self.linewidth / self.samp_rate, "image_db": self.image_db}
        return send(sent, at, self.hop(), self.snr_db, self.cfo, seed, count, **radios)

    def rows(self, rounds: Rounds) -> Complex:
        """What source 1 heard, from each burst's start."""
        return rounds.heard[0][:, self.hop().first_tap :]


def batch_size(window: int) -> int:
    """Trials drawn from one seed, given M L. It is part of the stored format."""
    return max(1, min(50, 2_000_000 // window**2))


def send(
    sent: Sequence[Complex],
    preamble_at: slice,
    profile: Profile,
    snr_db: float,
    offset: Any,
    seed: list[int],
    count: int,
    antennas: int = 1,
    **radios: Any,
) -> Rounds:
    """`count` rounds of what sources 1 and 2 have `sent`, with new fading in each.

    `offset` is in cycles/sample, and `radios` are the impairments of `send_through_relay`. Stored
    sweeps depend on the order of these draws.
    """
    rng = np.random.default_rng(seed)
    taps = profile.draw(rng, (4, count))
    down = taps[2:] if antennas == 1 else profile.draw(rng, (2, antennas, count))
    return send_through_relay(
        (sent[0], sent[1]),
        Links((taps[0], taps[1]), (down[0], down[1])),
        snr_db,
        rng,
        (PAPER_FREQS[0], PAPER_FREQS[1], PAPER_FREQS[1] + offset),
        measured=slice(preamble_at.start + profile.delay, preamble_at.stop + profile.delay),
        radio_rng=np.random.default_rng([*seed, 1]),
        **radios,
    )


def second_block(partner: Preamble, taps: Complex, cfo: float) -> Complex:
    """Return the paper's r21: the partner's first kept block, through each row of taps."""
    end = 2 * partner.block_len
    received = channel.convolve(partner.samples[:end], taps)[:, :end]
    return (received * channel.oscillator(cfo, end))[:, partner.block_len :]


def bounds(
    names: Sequence[str], rounds: Rounds, pair: Pair, profile: Profile, cfo: float, source: int = 1
) -> list[Real]:
    """Those of BOUNDS for each round, in rad^2, for ideal radios and one antenna.

    All assume a channel of L taps, so they are NaN for a profile that does not fit in a block.
    """
    if not profile.fits:
        return [np.full(len(rounds.gain), np.nan) for _ in names]
    own, partner = pair[source - 1], pair[2 - source]
    block_len, turn = partner.block_len, 2 * np.pi * partner.block_len * cfo
    taps = profile.within_block(rounds.response(3 - source, source))
    whole_cov = rounds.noise_cov(source, len(partner) + block_len - 1)
    cov = whole_cov[:, : len(partner) - block_len, : len(partner) - block_len]
    periodic = preamble_pair(block_len, partner.num_blocks, 0)[2 - source]
    r21, periodic_r21 = (second_block(p, taps, rounds.cfo(source)) for p in (partner, periodic))
    formulas = {
        "emcb": lambda: theory.gcrb(partner.angle + turn, own.angle, r21, cov),
        "emcb_one_way": lambda: theory.gcrb(turn, None, periodic_r21, cov),
        "emcb_periodic": lambda: theory.gcrb(turn, 0.0, periodic_r21, cov),
        "whole_burst_crb": lambda: theory.whole_burst_crb(own, partner, cfo, taps, whole_cov),
    }
    return [formulas[name]() for name in names]


def run_batch(
    point: Point, methods: Sequence[str | OwnEstimator], seed: int, index: int, count: int
) -> Sums:
    """Sums of e, e^2 and e^4 for each method's error in phi21, and the sum of each bound.

    Every point uses the same draws, so differences between points are not sampling noise.
    """
    wait_for_compiler()  # the plain forms round differently
    own, partner = pair = point.pair()
    rounds = point.rounds(pair, [seed, index], count)
    turn, size = 2 * np.pi * point.block_len, point.num_blocks * point.block_len

    rows, sums = point.rows(rounds), {}
    with checks.periodic_on_purpose():
        for method in methods:
            if isinstance(method, OwnEstimator):
                name, estimates = method.name, method(rows, own, partner)
            else:
                cov = rounds.noise_cov(1, size) if method == "ga-ml" else None
                name, estimates = method, estimate_cfo(rows, own, partner, method, noise_cov=cov)
            errors = wrap(turn * (estimates - point.cfo))
            sums[name] = [float(np.sum(errors**power)) for power in (1, 2, 4)]

    each = bounds(BOUNDS, rounds, pair, point.hop(), point.cfo)
    return sums | {name: [float(np.sum(b))] for name, b in zip(BOUNDS, each, strict=True)}
