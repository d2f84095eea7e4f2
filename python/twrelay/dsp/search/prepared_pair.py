"""What the joint fit and the burst search need of a preamble pair, worked out once."""

import functools
from typing import NamedTuple

import numpy as np

from .. import checks
from ..block_estimators import angle_grid, beams, blocks_kept
from ..checks import Complex
from ..kernels.plain import HOP
from ..preamble import Preamble, same_angle

MAX_SPAN = 128  # channel taps fitted however long the block is; the cost is cubic in this
# Shorter preambles or blocks give the trigger too little to score, and are searched by trial.
MIN_TRIGGER_LEN, MIN_TRIGGER_BLOCK = 48, 6
# The trigger's level in standard deviations, with and without the Q filter, and its most. Lower
# ones find more weak bursts, and send more noise on to the slow stages.
TWO_WAY_LEVEL, ONE_WAY_LEVEL, MAX_LEVEL = 1.62, 2.7, 0.3
FLAT_SIDELOBE = 0.02  # below this, a matched filter can stand in for least squares
# A path counts as the first from this share of the strongest, and this many times the preamble's
# own sidelobes. Lower ones follow weak first paths, and take more ringing for a path.
FIRST_PATH, OVER_SIDELOBE = 0.05, 2.5
# The widest range, in cycles/sample and in aliases. Beyond it, a chirp's start lies too far out.
MAX_OFFSET, MAX_ALIASES = 0.25, 8
HEADROOM = 1.06  # of the range over max_offset, so that an offset of just that is not at the edge


class PreparedPair(NamedTuple):
    """Plain arrays and numbers, so that compiled code can read them."""

    own: Complex  # empty for one-way relaying
    partner: Complex
    own_angle: float
    partner_angle: float
    echo_step: float  # rad/sample by which both templates have been moved
    block_len: int
    span: int  # channel taps in the tightest model
    lead: int  # of them, before the first path
    separable: bool  # there is an echo, and the Q filter can remove it without the partner
    beams: Complex  # one row of block weights for each angle of the coarse search
    flat: bool  # both blocks fill the band, so single taps can be resolved
    max_step: float  # the range, rad/sample
    tells_aliases: bool  # else offsets are wrapped into +-pi / L
    alias_shift: int  # samples by which a chirp's next alias up comes later; 0 for other preambles
    block_beams: Complex  # as `beams`, with no null on the echo
    edge_ratio: float  # a path this much weaker than the strongest can still start a burst
    margin: int  # samples either side of a burst that the widest model reads
    reach: int  # how far from the trigger's guess a burst is looked for
    before: int  # samples read before a guess
    after: int  # and from it on
    stride: int  # between the positions that are searched
    trigger_rotation: complex  # of the Q filter; 0 turns it off
    trigger_hops: int  # hops summed; 0 for preambles too short to trigger on
    trigger_lag: int  # samples from a burst's start to the first hop summed
    trigger_level: float
    tone_bins: Complex  # DFT of one block; empty where a block is itself nearly a tone


def span_of(preamble: Preamble) -> int:
    """The channel taps in the tightest model."""
    return min(preamble.block_len, MAX_SPAN)


@functools.lru_cache(maxsize=16)
def prepare_pair(
    own: Preamble | None,
    partner: Preamble,
    echo_offset: float = 0.0,
    max_offset: float | None = None,
) -> PreparedPair:
    """The offsets are in cycles/sample."""
    separable = own is not None and not same_angle(own, partner)
    own, partner = own and own.shifted(echo_offset), partner.shifted(echo_offset)
    block_len = partner.block_len
    num_blocks = blocks_kept(own, partner)
    span = span_of(partner)
    lags = span - 1 if span < 8 else span // 3
    lag = (2 if separable else 1) * block_len
    hops = (len(partner) - lag) // HOP
    tone_len = block_len if 8 <= block_len <= 256 else 0
    level = TWO_WAY_LEVEL if separable else ONE_WAY_LEVEL
    triggers = _can_trigger(partner)
    max_step = np.pi / block_len
    if max_offset is not None:
        wanted = 2 * np.pi * max_offset
        max_step = HEADROOM * wanted if wanted > max_step else min(HEADROOM * wanted, max_step)
    longest = max(len(partner), len(own or ()))
    margin, reach = 3 * span + 8, len(partner) // 2 + block_len
    # The larger of what the fit and the trigger read.
    before = max(reach + longest // 2 + margin, 3 * len(partner) // 2 + 2 * HOP)
    return PreparedPair(
        own=np.array(own.samples if own else (), complex),
        partner=np.array(partner.samples),
        own_angle=own.angle if own else 0.0,
        partner_angle=partner.angle,
        echo_step=2 * np.pi * echo_offset,
        block_len=block_len,
        span=span,
        lead=3 * span // 16,
        separable=separable,
        beams=beams(angle_grid(num_blocks), num_blocks, own.rotation if own else None),
        flat=all(_sidelobe(p, lags) < FLAT_SIDELOBE for p in (own, partner) if p),
        max_step=max_step,
        tells_aliases=triggers,
        alias_shift=_alias_shift(partner) if triggers else 0,
        block_beams=beams(angle_grid(num_blocks), num_blocks, None),
        edge_ratio=min(1.0, max(FIRST_PATH, OVER_SIDELOBE * _sidelobe(partner, span // 3))),
        margin=margin,
        reach=reach,
        before=before,
        after=before + longest + block_len,
        stride=HOP if triggers else len(partner),
        trigger_rotation=own.rotation if own and separable else 0j,
        trigger_hops=hops if triggers else 0,
        trigger_lag=lag,
        trigger_level=min(MAX_LEVEL, level / np.sqrt(max(hops, 1) * (HOP - 2))),
        tone_bins=np.exp(-2j * np.pi * np.outer(*[np.arange(tone_len)] * 2) / max(tone_len, 1)),
    )


def offset_limit(partner: Preamble) -> float:
    """The largest max_offset, in cycles/sample."""
    wide = min(MAX_OFFSET, MAX_ALIASES / partner.block_len) if _can_trigger(partner) else 0.0
    return max(wide, 0.5 / partner.block_len)


def check_max_offset(value: float | None, partner: Preamble, samp_rate: float) -> float | None:
    """Check a range in Hz, and return it in cycles/sample."""
    if value is None:
        return None
    limit = offset_limit(partner) * samp_rate
    if checks.positive("max_offset", value) > limit * (1 + 1e-9):
        raise ValueError(
            f"max_offset must be at most {limit:.10g} for this preamble at a sample rate of "
            f"{samp_rate:.10g}, got {value!r}"
        )
    return value / samp_rate


def _can_trigger(partner: Preamble) -> bool:
    return len(partner) >= MIN_TRIGGER_LEN and partner.block_len >= MIN_TRIGGER_BLOCK


def _alias_shift(preamble: Preamble) -> int:
    """The delay after which the preamble, moved up by 1 / L, is itself again, or else 0."""
    size = preamble.block_len
    spectrum = np.fft.fft(preamble.block * np.exp(-1j * preamble.angle * np.arange(size) / size))
    match = np.abs(np.fft.ifft(spectrum * np.conj(np.roll(spectrum, 1)))) / size
    return (int(np.argmax(match)) + size // 2) % size - size // 2 if match.max() > 0.9 else 0


def _sidelobe(preamble: Preamble, lags: int) -> float:
    """The highest power of the autocorrelation just beside its peak, relative to the peak."""
    x = preamble.samples
    sidelobes = [abs(np.vdot(x[:-lag], x[lag:])) / len(x) for lag in range(1, lags + 1)]
    return float(max(sidelobes, default=0.0)) ** 2
