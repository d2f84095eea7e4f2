"""How loud and how clear a node hears the others, which is what its gains are set by."""

import math
from dataclasses import dataclass, field
from statistics import NormalDist

import numpy as np

from ...dsp.checks import Complex
from .plan import RoundPlan

CLIPPING = 0.98  # of full scale
TARGET_DB = -12.0  # a peak with room for fading, in dB of full scale
BLIND_STEP_DB = 20.0  # for a gain so low that the samples show nothing
CREST = 2.0  # a burst's largest I or Q value over their standard deviation, after multipath
STRETCH = 128  # values of I and Q, over which the share that clips is counted
NEAR = 16  # samples
FEW_VALUES = 5  # noise with no more different values than this is lost in the converter's steps


@dataclass(frozen=True)
class Level:
    """One look at the air: a source's beacon, the relay's slot, or a round with neither."""

    tick: int  # of its first sample
    peak_db: float  # over 0 if it clips, by as much as it would have reached
    snr_db: float | None  # None if no burst was heard
    coarse: bool  # the converter's steps are larger than the noise
    clipped: bool
    samples: Complex = field(repr=False)


def decibels(amplitude: float) -> float:
    return 20 * math.log10(amplitude + 1e-10)


def parts_of(samples: Complex) -> np.ndarray:
    """Return the I and Q values of one antenna after another."""
    return np.ascontiguousarray(samples, np.complex64).view(np.float32).ravel()


def peak_of(samples: Complex) -> float:
    """Return the largest I or Q value, which is finite only if all are."""
    parts = parts_of(samples)
    return float(max(parts.max(), -parts.min()))


def is_clipping(peak: float) -> bool:
    return CLIPPING <= peak <= 1.001  # larger samples are not a converter's


def level_of(
    samples: Complex, tick: int, quiet: slice, snr_db: float | None = None, peak: float = 0.0
) -> Level:
    """Measure some finite samples, whose `peak` may be known. Those in `quiet` hold only noise."""
    rows = np.atleast_2d(samples)
    if clipped := is_clipping(peak := peak or peak_of(rows)):
        peak = max(map(unclipped_peak, rows))
    steps = set(parts_of(rows[:, quiet]).tolist())
    if (coarse := len(steps) <= FEW_VALUES) and snr_db is not None:
        # Rounded to zero, the noise would seem absent. The rounding is then the noise.
        step = np.diff(np.unique(parts_of(rows))).min(initial=1)
        snr_db = min(snr_db, decibels(peak / CREST * math.sqrt(12) / step))
    return Level(tick, decibels(peak), snr_db, coarse, clipped, samples)


def unclipped_peak(samples: Complex) -> float:
    """Return the largest I or Q value, or an estimate of what it was before it clipped.

    I and Q are taken as Gaussian, so the share of them that clips gives their spread. On a
    single path that is some 5 dB too high.
    """
    sizes = np.abs(parts_of(samples))
    if (peak := float(sizes.max())) < CLIPPING:
        return peak
    shares = np.convolve(sizes >= CLIPPING, np.ones(STRETCH) / (STRETCH + 1))
    share = np.median(shares[shares > shares.max() / 2])  # in the burst, since noise may clip too
    return max(peak, CREST / NormalDist().inv_cdf(1 - share / 2))


def lead_db(samples: Complex, plan: RoundPlan) -> float:
    """Return by how many dB source 1 is the stronger in the relay's slot.

    Each preamble is matched near where the signal begins, at each offset within the tolerance.
    Its match with the other limits the result to 10 or 20 dB either way.
    """
    size, loud = len(plan.pair[0]), np.abs(samples) > np.abs(samples).max() / 2
    start = np.pad(samples, (NEAR, NEAR + size))[np.argmax(loud) :][: 2 * NEAR + size]
    windows = np.lib.stride_tricks.sliding_window_view(start, size)
    offsets = np.fft.fftfreq(2 * size, 1 / plan.samp_rate)
    possible = np.abs(offsets) <= 1e-6 * plan.tolerance_ppm * plan.freq + offsets[1]
    matches = (np.fft.fft(windows * each.samples.conj(), 2 * size) for each in plan.pair)
    one, two = (decibels(np.abs(match[:, possible]).max()) for match in matches)
    return one - two
