"""What the joint fit and the burst search need of a preamble pair, worked out once."""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

from .block_estimators import angle_grid, beams
from .checks import Complex
from .preamble import Preamble, same_angle

HOP = 8  # samples that the trigger scores at a time
MAX_SPAN = 128  # channel taps fitted however long the block is; the cost is cubic in this


class Plan(NamedTuple):
    """Plain arrays and numbers, so that compiled code can read them."""

    own: Complex  # empty for one-way relaying
    partner: Complex
    own_angle: float
    partner_angle: float
    echo_step: float  # rad/sample by which both templates have been moved
    block_len: int
    span: int  # channel taps in the tightest model
    separable: bool  # there is an echo, and the Q filter can remove it without the partner
    beams: Complex  # one row of block weights for each angle of the coarse search
    flat: bool  # both blocks fill the band, so single taps can be resolved
    edge_ratio: float  # a path this much weaker than the strongest can still start a burst
    margin: int  # samples either side of a burst that the widest model reads
    reach: int  # how far from the trigger's guess a burst is looked for
    trigger_rotation: complex  # of the Q filter; 0 turns it off
    trigger_hops: int  # hops summed; 0 for preambles too short to trigger on
    trigger_lag: int  # samples from a burst's start to the first hop summed
    trigger_level: float
    tone_bins: Complex  # DFT of one block; empty where a block is itself nearly a tone


@functools.lru_cache(maxsize=16)
def make_plan(own: Preamble | None, partner: Preamble, echo_offset: float = 0.0) -> Plan:
    """`echo_offset` is in cycles/sample."""
    separable = own is not None and not same_angle(own, partner)
    own, partner = own and own.shifted(echo_offset), partner.shifted(echo_offset)
    block_len = partner.block_len
    num_blocks = min(partner.num_blocks, (own or partner).num_blocks)
    span = min(block_len, MAX_SPAN)
    lag = (2 if separable else 1) * block_len
    hops = (len(partner) - lag) // HOP
    tone_len = block_len if 8 <= block_len <= 256 else 0
    return Plan(
        own=np.array(own.samples if own else (), complex),
        partner=np.array(partner.samples),
        own_angle=own.angle if own else 0.0,
        partner_angle=partner.angle,
        echo_step=2 * np.pi * echo_offset,
        block_len=block_len,
        span=span,
        separable=separable,
        beams=beams(angle_grid(num_blocks), num_blocks, own.rotation if own else None),
        flat=all(
            _sidelobe(p, span - 1 if span < 8 else span // 3) < 0.02 for p in (own, partner) if p
        ),
        edge_ratio=min(1.0, max(0.05, 2.5 * _sidelobe(partner, span // 3))),
        margin=3 * span + 8,
        reach=len(partner) // 2 + block_len,
        trigger_rotation=own.rotation if own and separable else 0j,
        trigger_hops=hops if len(partner) >= 48 and block_len >= 6 else 0,
        trigger_lag=lag,
        trigger_level=min(0.3, (1.62 if separable else 2.7) / np.sqrt(max(hops, 1) * (HOP - 2))),
        tone_bins=np.exp(-2j * np.pi * np.outer(*[np.arange(tone_len)] * 2) / max(tone_len, 1)),
    )


def _sidelobe(preamble: Preamble, lags: int) -> float:
    """The highest power of the autocorrelation just beside its peak, relative to the peak."""
    x = preamble.samples
    sidelobes = [abs(np.vdot(x[:-lag], x[lag:])) / len(x) for lag in range(1, lags + 1)]
    return float(max(sidelobes, default=0.0)) ** 2
