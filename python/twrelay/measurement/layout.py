"""What both sources send in every slot of a measurement.

    anchor, 3 tests, anchor, 3 tests, anchor, 3 tests, anchor, 3 tests, anchor

An anchor is the round's preamble, and the first is the round's own. The relay has one gain for the
whole slot, so the level at which a test preamble is sent sets its SNR.
"""

from __future__ import annotations

import itertools

import numpy as np

from ..dsp.checks import Complex
from ..dsp.preamble import Preamble, preamble_pair
from ..link.own_waveform import payload_start

VERSION = 1  # stored with the recordings; any change to the layout needs a new one
LEVELS_DB = (0, -5, -10, -15, -20, -25)
KINDS = ("rotated", "periodic")
NUM_BLOCKS = 5  # of the test preambles, as in the paper's figure
ANCHORS = 5
GAP_BLOCKS = 8  # of silence after each preamble, for its tail and for measuring the noise


class Layout:
    """Places are in samples from the burst's first. Each pair is (own, partner)."""

    def __init__(self, pair: tuple[Preamble, Preamble], source: int) -> None:
        def own_first(both: tuple[Preamble, Preamble]) -> tuple[Preamble, Preamble]:
            return both[source - 1], both[2 - source]

        self.block_len = block_len = pair[0].block_len
        self.anchor_pair = own_first(pair)
        self.test_pairs = {
            "rotated": own_first(preamble_pair(block_len, NUM_BLOCKS)),
            "periodic": own_first(preamble_pair(block_len, NUM_BLOCKS, 0)),
        }
        self.test_len, self.gap = (NUM_BLOCKS + 1) * block_len, GAP_BLOCKS * block_len
        cases = list(itertools.product(LEVELS_DB, KINDS))
        between = len(cases) // (ANCHORS - 1)
        first, step = len(pair[0]) + self.gap, self.test_len + self.gap
        self.spacing = first + between * step
        self.anchors = self.spacing * np.arange(ANCHORS)
        self.tests = {
            case: k // between * self.spacing + first + k % between * step
            for k, case in enumerate(cases)
        }
        self.length = int(self.anchors[-1]) + len(pair[0])

    def payload(self) -> Complex:
        """For the `samples` port of `source_round`, which sends the first anchor itself."""
        anchor, burst = self.anchor_pair[0], np.zeros(self.length, complex)
        for at in self.anchors:
            burst[at : at + len(anchor)] = anchor.samples
        for (level_db, kind), at in self.tests.items():
            burst[at : at + self.test_len] = (
                10 ** (level_db / 20) * self.test_pairs[kind][0].samples
            )
        return burst[payload_start(anchor) :]
