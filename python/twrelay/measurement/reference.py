"""The offset that the estimators are judged against, with no shared clock.

The partner's channel turns from one anchor to the next, and the anchors span forty times a test
preamble. A line through their phases therefore gives the offset far better than any test can.
"""

from dataclasses import dataclass

import numpy as np

from ..dsp import channel
from ..dsp.checks import Complex, Real
from ..dsp.estimate import estimate_cfo
from .layout import ANCHORS, Layout

ALIKE = 0.7  # the least correlation of two anchors' channels; noise alone gives about 0.25
SLIP = 0.25  # cycles between anchors, from the first estimate; at 0.5 the count of turns is lost
_SLOPE = np.linalg.pinv(np.vander(np.arange(ANCHORS), 2))[0]  # weights of the phases


@dataclass(frozen=True)
class Reference:
    """What the anchors show, with a row for each round."""

    cfo: Real  # cycles/sample
    taps: Complex  # the partner's L, at the level of 0 dB
    bend: Real  # the mean square of the second differences of the phases, in rad^2
    usable: np.ndarray  # the anchors were there, and the count of turns is sure


def find_reference(bursts: Complex, layout: Layout, max_offset: float | None) -> Reference:
    """Fit the anchors of each row of `bursts`, whose paths lie within its first L samples."""
    own, partner = layout.anchor_pair
    rows, taps = len(own) + layout.block_len - 1, layout.block_len
    anchors = bursts[:, layout.anchors[:, None] + np.arange(rows)]
    firsts = np.median(estimate_cfo(anchors, own, partner, max_offset=max_offset), axis=1)
    firsts = np.nan_to_num(firsts)
    echoes, arrivals = (channel.delayed_copies(each.samples, taps) for each in (own, partner))

    channels = np.empty((len(bursts), ANCHORS, taps), complex)
    for k, cfo in enumerate(firsts):
        model = np.c_[channel.oscillator(cfo, rows)[:, None] * arrivals, echoes, np.ones(rows)]
        weights = np.linalg.lstsq(model, anchors[k].T, rcond=None)[0]
        channels[k] = (weights[:taps] * np.exp(-2j * np.pi * cfo * layout.anchors)).T

    turns = np.sum(channels[:, 1:] * channels[:, :-1].conj(), axis=2)
    phases = np.pad(np.cumsum(np.angle(turns), axis=1), ((0, 0), (1, 0)))
    cycles, sizes = phases @ _SLOPE / (2 * np.pi), np.linalg.norm(channels, axis=2)
    alike = np.all(np.abs(turns) > ALIKE * sizes[:, 1:] * sizes[:, :-1], axis=1)
    return Reference(
        firsts + cycles / layout.spacing,
        np.mean(channels * np.exp(-1j * phases)[..., None], axis=1),
        np.mean(np.diff(phases, 2) ** 2, axis=1),
        alike & (np.abs(cycles) < SLIP),
    )


def reference_mse(bend: Real, snr: Real, layout: Layout) -> float:
    """The reference's own error, in rad^2 for a block like the estimators' errors.

    Noise gives each anchor's phase a variance r, which the SNR tells. Phase noise adds a random
    walk of variance q from each anchor to the next. A second difference has the variance 6 r + 2 q.
    """
    r = np.mean(1 / (2 * snr * len(layout.anchor_pair[1])))
    q = max(float(np.mean(bend) - 6 * r), 0) / 2
    of_slope = r * np.sum(_SLOPE**2) + q * np.sum(np.cumsum(_SLOPE) ** 2)
    return float(of_slope * (layout.block_len / layout.spacing) ** 2)
