"""One seeded batch of Monte Carlo trials at one point, reduced to sums."""

from __future__ import annotations

import warnings
from dataclasses import dataclass

import numpy as np

from .. import theory
from ..dsp import channel, checks
from ..dsp.checks import Complex
from ..dsp.estimate import estimate_cfo
from ..dsp.kernels.switch import wait_for_compiler
from ..dsp.preamble import Preamble, preamble_pair, wrap
from ..dsp.scenario import PAPER_FREQS, Links, Rounds, simulate

BOUNDS = ("emcb", "emcb_one_way", "emcb_periodic", "whole_burst_crb")
MAX_WINDOW = 2048  # M L; the bounds invert a matrix of this size in every trial

Sums = dict[str, list[float]]


@dataclass(frozen=True)
class Point:
    """The paper's set-up, with the partner at `offset` cycles/sample from source 1."""

    snr_db: float = 20.0
    offset: float = PAPER_FREQS[2] - PAPER_FREQS[1]
    num_blocks: int = 5
    block_len: int = 16
    angle: float | None = None  # difference of the two angles; None is the best

    def __post_init__(self) -> None:
        checks.real("snr_db", self.snr_db, -50, 120)
        self.pair()
        reach = 0.5 / self.block_len
        checks.real("offset (cycles/sample, within 1 / (2 L))", self.offset, -reach, reach)
        checks.integer("num_blocks * block_len", self.num_blocks * self.block_len, 3, MAX_WINDOW)

    def pair(self) -> tuple[Preamble, Preamble]:
        return preamble_pair(self.block_len, self.num_blocks, self.angle)

    @property
    def batch_size(self) -> int:
        """Trials drawn from one seed. It is part of the stored format: results depend on it."""
        return max(1, min(50, 2_000_000 // (self.num_blocks * self.block_len) ** 2))

    def rounds(self, pair: tuple[Preamble, Preamble], seed: list[int], count: int) -> Rounds:
        rng = np.random.default_rng(seed)
        # The paper's eight taps, or as many as let two hops fit in one block.
        links = Links.rayleigh(rng, count, num_taps=min(8, (self.block_len + 1) // 2))
        freqs = (PAPER_FREQS[0], PAPER_FREQS[1], PAPER_FREQS[1] + self.offset)
        first, second = (np.pad(preamble.samples, (0, self.block_len)) for preamble in pair)
        return simulate(
            (first, second), links, self.snr_db, rng, freqs, measured=slice(len(pair[0]))
        )


def partner_block(rounds: Rounds, partner: Preamble) -> Complex:
    """r21 at source 1."""
    end = 2 * partner.block_len
    received = channel.convolve(partner.samples[:end], rounds.response(2, 1))[:, :end]
    return (received * channel.oscillator(rounds.cfo(1), end))[:, partner.block_len :]


def run_batch(point: Point, methods: tuple[str, ...], seed: int, index: int, count: int) -> Sums:
    """Sums of e, e^2 and e^4 for each method's error in phi21, and the sum of each bound.

    Every point uses the same draws, so differences between points are not sampling noise.
    """
    wait_for_compiler()  # the plain forms round differently
    own, partner = pair = point.pair()
    rounds = point.rounds(pair, [seed, index], count)
    block_len, turn = point.block_len, 2 * np.pi * point.block_len
    whole_cov = rounds.noise_cov(1, len(partner) + block_len - 1)
    cov = whole_cov[:, : len(partner) - block_len, : len(partner) - block_len]

    sums = {}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "own and partner have equal angles")
        for method in methods:
            estimates = estimate_cfo(rounds.heard[0], own, partner, method, noise_cov=cov)
            errors = wrap(turn * (estimates - point.offset))
            sums[method] = [float(np.sum(errors**power)) for power in (1, 2, 4)]

    periodic = preamble_pair(block_len, point.num_blocks, 0)[1]
    r21, periodic_r21 = partner_block(rounds, partner), partner_block(rounds, periodic)
    bounds = (
        theory.gcrb(partner.angle + turn * point.offset, own.angle, r21, cov),
        theory.gcrb(turn * point.offset, None, periodic_r21, cov),
        theory.gcrb(turn * point.offset, 0.0, periodic_r21, cov),
        theory.whole_burst_crb(own, partner, point.offset, rounds.response(2, 1), whole_cov),
    )
    return sums | {name: [float(np.sum(b))] for name, b in zip(BOUNDS, bounds, strict=True)}
