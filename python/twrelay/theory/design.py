"""From a radio's figures to the shortest preamble pair that meets a wanted accuracy."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from ..dsp import channel, checks
from ..dsp.checks import Real
from ..dsp.preamble import MAX_BLOCK_LEN, MAX_NUM_BLOCKS, MAX_SAMPLES, Preamble, optimal_pair
from ..dsp.search.prepared_pair import MAX_ALIASES, MAX_OFFSET
from .bounds import acrb

# Of the range 1 / (2 L). Beyond it the partner sinks into the Q filter's notch.
USABLE_RANGE = 0.7
MIN_BLOCK_LEN = 8  # leaves room for filters, fractional delays and skew
MIN_SAMPLES = 48  # shorter preambles need the slow search
DETECTABLE = 55.0  # the partner's energy over the noise density at which a burst is found
# Only a burst's two ends tell aliases apart, so this is per sample, and length does not help.
ALIAS_SNR, ALIASES_TOLD = 10.0, 0.9  # the partner's SNR that it takes, in this share of bursts
NOTCH_COST = 1.6  # RMS error of `joint` beside the notch, over that at zero offset
_DRAWS = 4000


@dataclass(frozen=True)
class Design:
    """The preamble pair that `design_preamble` chose, and what to expect of it.

    Attributes:
        block_len: The block's length L in samples.
        num_blocks: The paper's M. Each preamble has M + 1 blocks.
        angles: Source 1's and source 2's phase steps for each block, in radians.
        samples: Each preamble's length in samples.
        range_hz: The largest offset in Hz that is unambiguous.
        max_offset_hz: The most by which the two oscillators can differ, in Hz.
        rms_hz: The predicted RMS error in Hz of the method "joint" at the worst offset, over the
            bursts that are found.
        found: The predicted share of bursts that fading leaves strong enough to find, from 0 to 1.
        max_offset: The value in Hz to give the receiver, or None if its default range will do.
    """

    block_len: int
    num_blocks: int
    angles: tuple[float, float]
    samples: int
    range_hz: float
    max_offset_hz: float
    rms_hz: float
    found: float
    max_offset: float | None = field(default=None, kw_only=True)

    def pair(self) -> tuple[Preamble, Preamble]:
        """Return source 1's and source 2's preambles."""
        return optimal_pair(self.block_len, self.num_blocks)


def hop_profile(delay_spread: float, samp_rate: float) -> tuple[int, float]:
    """Taps and decay of one hop, cut off after eight decay constants as in the paper."""
    decay = max(delay_spread * samp_rate, 1e-3)
    return math.ceil(min(8 * decay, 1e9) - 1e-9), decay


def design_preamble(
    samp_rate: float,
    carrier: float,
    ppm: float,
    delay_spread: float,
    snr_db: float,
    accuracy_hz: float,
) -> Design:
    """Find the shortest preamble pair that measures the offset as accurately as you need.

    The receiver's default range is preferred. Where no block length fits both that range and the
    channel, the design has a `max_offset` to give the receiver.

    Args:
        samp_rate: The sample rate in Hz.
        carrier: The carrier frequency in Hz.
        ppm: The most by which each source's oscillator is off, in parts per million.
        delay_spread: One hop's delay spread in seconds.
        snr_db: Each hop's SNR in dB.
        accuracy_hz: The largest RMS error that you accept from one burst, in Hz.

    Returns:
        A `Design`.

    Raises:
        ValueError: No preamble will do. The message names the demands that conflict.

    Example:
        >>> design = design_preamble(1e6, 915e6, 2.5, 1e-6, 20, 120)
        >>> design.block_len, design.num_blocks
        (16, 5)
    """
    samp_rate = checks.positive("samp_rate", samp_rate)
    accuracy_hz = checks.positive("accuracy_hz", accuracy_hz)
    snr_db = checks.real("snr_db", snr_db, -30, 100)
    max_offset = 2e-6 * checks.real("ppm", ppm, 0, 1e4) * checks.positive("carrier", carrier)
    taps, decay = hop_profile(checks.real("delay_spread", delay_spread, 0, 1), samp_rate)

    shortest = max(2 * taps, MIN_BLOCK_LEN)
    longest = int(min(USABLE_RANGE * samp_rate / (2 * max_offset + 1e-300), MAX_BLOCK_LEN))
    if shortest > MAX_BLOCK_LEN:
        raise ValueError(
            f"the delay spread and the sample rate conflict: the channel needs L >= {shortest}, "
            f"and the limit is {MAX_BLOCK_LEN}. The delay spread is in seconds"
        )
    wide = shortest > longest
    limit = min(MAX_OFFSET, MAX_ALIASES / shortest) * samp_rate
    if max_offset > limit:
        by_rate = max_offset * shortest <= MAX_ALIASES * samp_rate or shortest == MIN_BLOCK_LEN
        raise ValueError(
            f"the oscillator tolerance and the {'sample rate' if by_rate else 'delay spread'} "
            f"conflict: offsets reach {max_offset:.0f} Hz, but with the L >= {shortest} that the "
            f"channel needs, max_offset is at most {limit:.0f} Hz. Use oscillators within "
            f"{limit / (2e-6 * carrier):.3g} ppm or a lower carrier"
            + (", or raise the sample rate" if by_rate else "")
        )

    snr, weighted_snr = _faded_snrs(taps, decay, snr_db)
    if wide:
        longest = shortest  # a longer block would only bring more aliases and notches
        if 2 * shortest * max_offset > samp_rate:
            _check_aliases(taps, decay, snr_db, max_offset)
    best = None
    # Odd M makes the best angle pi, which leaves the most room either side of zero offset.
    for block_len, num_blocks in _sizes(shortest, longest):
        samples = (num_blocks + 1) * block_len
        found = snr * samples > DETECTABLE
        if not found.any():
            continue
        worst = 0.0 if wide else max_offset  # the paper's bound is infinite in the notch
        turns = np.pi + np.linspace(0, 2 * np.pi * block_len * worst / samp_rate, 8)
        # The whole-burst fit does about as well as the paper's bound with one block more.
        bound = acrb(turns, 0.0, np.ones(block_len), min(num_blocks + 1, MAX_NUM_BLOCKS), 1).max()
        variance = bound * np.mean(1 / weighted_snr[found]) * (NOTCH_COST**2 if wide else 1)
        rms = math.sqrt(variance) * samp_rate / (2 * math.pi * block_len)
        angles = (math.pi / 2, 3 * math.pi / 2)
        reach, share = samp_rate / (2 * block_len), float(found.mean())
        wider = min(float(math.ceil(round(max_offset, 6))), limit) if wide else None
        figures = samples, reach, max_offset, rms, share
        best = Design(block_len, num_blocks, angles, *figures, max_offset=wider)
        if rms <= accuracy_hz and best.found >= 0.95:
            return best
    reached = "finds nothing"
    if best:
        reached = f"reaches {best.rms_hz:.3g} Hz and finds {best.found:.0%} of bursts"
    raise ValueError(
        f"the accuracy and the SNR conflict: the longest preamble that the oscillators allow "
        f"{reached}. Raise the SNR, or ask for less accuracy and average over bursts"
    )


def _check_aliases(taps: int, decay: float, snr_db: float, max_offset: float) -> None:
    needed = snr_db
    while np.mean(_faded_snrs(taps, decay, needed)[0] > ALIAS_SNR) < ALIASES_TOLD:
        needed = math.floor(needed) + 1
    if needed > snr_db:
        raise ValueError(
            f"the oscillator tolerance and the SNR conflict: offsets up to {max_offset:.0f} Hz "
            f"have aliases, and telling them apart in {ALIASES_TOLD:.0%} of bursts takes "
            f"{needed:g} dB. Raise the SNR, or use better oscillators or a lower carrier"
        )


def _sizes(shortest: int, longest: int) -> list[tuple[int, int]]:
    """(L, M) in order of length. L doubles only when M would otherwise pass 63."""
    sizes, block_len, above = [], shortest, MIN_SAMPLES - 1
    while True:
        last = min(2 * block_len, longest) == block_len
        for num_blocks in range(3, MAX_NUM_BLOCKS if last else 64, 2):
            if above < (num_blocks + 1) * block_len <= MAX_SAMPLES:
                sizes.append((block_len, num_blocks))
        if last or not sizes or 64 * block_len >= MAX_SAMPLES:
            return sizes
        block_len, above = min(2 * block_len, longest), 64 * block_len


def _faded_snrs(taps: int, decay: float, snr_db: float) -> tuple[Real, Real]:
    """The partner's SNR for seeded draws of the links: plain, and with the noise weighted by
    the partner's spectrum, which is what sets the error."""
    rng, noise = np.random.default_rng(0), 10 ** (-snr_db / 10)
    draws = max(200, _DRAWS // math.ceil(taps / 16))
    links = channel.rayleigh_taps(rng, (3, draws), taps, decay)
    own_up, partner_up, down = np.abs(np.fft.fft(links, 2 * taps)) ** 2
    relayed = down * 2 / (np.mean(own_up + partner_up, axis=1, keepdims=True) + noise)
    signal, density = relayed * partner_up, noise * (1 + relayed)
    power = signal.mean(axis=1)
    return power / density.mean(axis=1), power**2 / np.mean(signal * density, axis=1)
