"""What both sources send in every slot of a measurement.

    anchor, 3 tests, anchor, 3 tests, anchor, 3 tests, anchor, 3 tests, anchor

An anchor is the round's preamble, and the first is the round's own. The relay has one gain for the
whole slot, so the level at which a test preamble is sent sets its SNR. A user's own pair
makes it 5, 5, 5 and 3 tests.
"""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..dsp import checks
from ..dsp.checks import Complex
from ..dsp.preamble import Pair, preamble_pair
from ..link.own_waveform import payload_start
from ..outputs.spelling import option
from ..own.stored_pair import digest, read_pair, stored_pair
from ..studies.trials import MAX_WINDOW

VERSION = 2  # stored with the recordings; any change to the layout needs a new one
LEVELS_DB = (0, -5, -10, -15, -20, -25)
KINDS = ("rotated", "periodic", "own")
NUM_BLOCKS = 5  # of the test preambles in the paper's figure
ANCHORS = 5
GAP_BLOCKS = 8  # of silence after each preamble, for its tail and for measuring the noise


@dataclass(frozen=True)
class Tests:
    """The test preambles: the M of the rotated and periodic ones, and a user's own pair."""

    num_blocks: int = NUM_BLOCKS
    pair: Pair | None = None

    @classmethod
    def read(cls, fields: Mapping[str, Any]) -> Tests:
        """Take them from a recording's fields."""
        return cls(fields.get("test_blocks", NUM_BLOCKS), read_pair(fields.get("test_pair")))

    def stored(self) -> dict[str, Any]:
        """Return a recording's fields. The paper's tests are version 1, for earlier releases."""
        if self == Tests():
            return {"measurement": 1}
        own = {"test_pair": stored_pair(self.pair)} if self.pair else {}
        return {"measurement": VERSION, "test_blocks": self.num_blocks, **own}

    def __str__(self) -> str:
        return f"M = {self.num_blocks}" + (f" and pair {digest(self.pair)}" if self.pair else "")

    def pairs(self, block_len: int) -> dict[str, Pair]:
        """Return source 1's and source 2's preambles, by kind."""
        most = min(MAX_WINDOW // block_len, 100)  # the bounds invert a matrix of M L rows
        m = checks.integer(option("test_blocks"), self.num_blocks, 3, most)
        pairs = [preamble_pair(block_len, m), preamble_pair(block_len, m, 0)]
        if self.pair:
            checks.integer("the pair's block_len", self.pair[0].block_len, block_len, block_len)
            checks.integer("the pair's num_blocks", self.pair[0].num_blocks, 3, most)
            pairs.append(self.pair)
        return dict(zip(KINDS, pairs, strict=False))


def kinds_in(row: Mapping[str, Any]) -> tuple[str, ...]:
    """Return the kinds of test preamble that a row of the table has."""
    return KINDS if "own_gcrb" in row else KINDS[:2]


class Layout:
    """The places of a source's preambles, in samples from the first. Pairs are (own, partner)."""

    def __init__(self, pair: Pair, source: int, tests: Tests) -> None:
        def own_first(both: Pair) -> Pair:
            return both[source - 1], both[2 - source]

        self.block_len = block_len = pair[0].block_len
        self.anchor_pair = own_first(pair)
        self.test_pairs = {kind: own_first(both) for kind, both in tests.pairs(block_len).items()}
        self.test_len = max(len(own) for own, _ in self.test_pairs.values())
        self.gap = GAP_BLOCKS * block_len
        cases = list(itertools.product(LEVELS_DB, self.test_pairs))
        between = -(-len(cases) // (ANCHORS - 1))
        first, step = len(pair[0]) + self.gap, self.test_len + self.gap
        self.spacing = first + between * step
        self.anchors = self.spacing * np.arange(ANCHORS)
        self.tests = {
            case: k // between * self.spacing + first + k % between * step
            for k, case in enumerate(cases)
        }
        self.length = int(self.anchors[-1]) + len(pair[0])

    def payload(self) -> Complex:
        """Return the burst without its first anchor, which `source_round` sends by itself."""
        anchor, burst = self.anchor_pair[0], np.zeros(self.length, complex)
        for at in self.anchors:
            burst[at : at + len(anchor)] = anchor.samples
        for (level_db, kind), at in self.tests.items():
            test = self.test_pairs[kind][0]
            burst[at : at + len(test)] = 10 ** (level_db / 20) * test.samples
        return burst[payload_start(anchor) :]
