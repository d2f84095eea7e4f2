"""`twrelay.simulate`: seeded rounds as one stream, with the truth and the bounds."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from ..dsp import checks
from ..dsp.checks import Complex
from ..dsp.preamble import Pair, Preamble, checked_pair, optimal_pair
from ..dsp.profiles import Profile, make_profile
from ..dsp.scenario import Links, Rounds
from .trials import MAX_WINDOW, PAPER_OFFSET, batch_size, bounds, send
from .workers import single_threaded

USUAL_GAP = 904  # as brp_source's
MAX_GAP, MAX_ANTENNAS, MAX_ROUNDS = 1 << 18, 16, 100_000
MAX_SAMPLES = 1 << 27  # a gibibyte
_BATCH_SAMPLES = 1 << 16  # simulated at a time. The samples of a seed depend on this


@dataclass(frozen=True, eq=False)
class Simulation:
    """What one source heard in `simulate`, with the true offset and the bounds on its error.

    With several antennas, `samples` and `rows` have the antenna as their first axis.

    Attributes:
        samples: The whole stream as complex64, for a `Receiver`.
        starts: The index in that stream of each burst's first path.
        rows: A view of the stream with one burst in each row, for `estimate_cfo`.
        cfo_hz: The true offset in Hz, partner minus own.
        samp_rate: The sample rate in Hz.
        own: This source's preamble.
        partner: The other source's preamble.
    """

    samples: Complex = field(repr=False)
    starts: NDArray[np.int64] = field(repr=False)
    rows: Complex = field(repr=False)
    cfo_hz: float
    samp_rate: float
    own: Preamble
    partner: Preamble
    _mean_bound: Callable[[str], float] = field(repr=False)

    @functools.cached_property
    def emcb_hz(self) -> float:
        """The paper's bound on the RMS error over these rounds: ideal radios, first antenna."""
        return self._in_hz("emcb")

    @functools.cached_property
    def whole_burst_crb_hz(self) -> float:
        """The same for an estimator that uses the whole burst, as `joint` does."""
        return self._in_hz("whole_burst_crb")

    def _in_hz(self, name: str) -> float:
        bound = single_threaded(self._mean_bound, name)
        return math.sqrt(bound) * self.samp_rate / (math.tau * self.own.block_len)


def simulate(
    rounds: int = 100,
    snr_db: float = 20.0,
    offset: float | None = None,
    samp_rate: float = 1.0,
    *,
    pair: Sequence[Preamble] | None = None,
    source: int = 1,
    seed: int = 0,
    gap: int | None = None,
    profile: str = "paper",
    linewidth: float = 0.0,
    image_db: float | None = None,
    antennas: int = 1,
) -> Simulation:
    """Simulate both sources sending their preambles through the relay, with no flowgraph.

    Every round has new fading. One call can make up to 2^27 samples in all.

    Args:
        rounds: The number of rounds, up to 100,000. Each gives one burst.
        snr_db: Each hop's SNR in dB, which may be infinite.
        offset: Source 2's carrier frequency minus source 1's, in Hz. Source 2 hears its negative.
            None is the paper's -0.003 cycles/sample.
        samp_rate: The sample rate in Hz.
        pair: Source 1's and source 2's preambles. None means `optimal_pair`.
        source: The source whose received signal you want, 1 or 2.
        seed: The seed of the fading and the noise.
        gap: The number of samples of noise between bursts. None means 904, or more if the channel's
            tail needs it.
        profile: The multipath profile: "paper", or "epa", "eva" or "etu". The last three need the
            true `samp_rate`.
        linewidth: The phase noise of each source's transmitter and receiver, in Hz.
        image_db: The level of every mixer's IQ image in dB, such as -35. None means no image.
        antennas: The number of receive antennas, up to 16. They share the relay's noise and one
            oscillator, and each has its own last hop.

    Returns:
        A `~gnuradio.twrelay.studies.simulation.Simulation`. Its bounds are worked out when first
        read, for M L up to 2,048. They are one antenna's, however many there are.

    Example:
        >>> from gnuradio.twrelay import Receiver, estimate_cfo
        >>> sim = simulate(rounds=20, snr_db=30, offset=3000, samp_rate=1e6)
        >>> receiver = Receiver(sim.own, sim.partner, sim.samp_rate)
        >>> bursts = receiver.feed(sim.samples) + receiver.flush()
        >>> len(bursts), round(bursts[0].cfo_hz, -3), sim.cfo_hz
        (20, 3000.0, 3000.0)
        >>> errors = estimate_cfo(sim.rows, sim.own, sim.partner) * sim.samp_rate - sim.cfo_hz
        >>> [round(hz) for hz in (np.sqrt(np.mean(errors**2)), sim.whole_burst_crb_hz, sim.emcb_hz)]
        [33, 31, 42]
    """
    rounds = checks.integer("rounds", rounds, 1, MAX_ROUNDS)
    if not (isinstance(snr_db, float) and snr_db == math.inf):
        snr_db = checks.real("snr_db", snr_db, -50, 120)
    samp_rate = checks.positive("samp_rate", samp_rate)
    offset = PAPER_OFFSET * samp_rate if offset is None else offset
    cycles = checks.frequency("offset", offset, samp_rate)
    width = checks.frequency("linewidth", checks.real("linewidth", linewidth, 0), samp_rate)
    source, seed = checks.integer("source", source, 1, 2), checks.integer("seed", seed, 0)
    antennas = checks.integer("antennas", antennas, 1, MAX_ANTENNAS)
    pair = optimal_pair() if pair is None else checked_pair(pair)
    length, block_len = len(pair[0]), pair[0].block_len
    hop = make_profile(profile, samp_rate, block_len)

    # The gap holds all that two hops add either side of a burst, and a row's last block.
    reach, early = 2 * (hop.paths.shape[1] - 1), 2 * hop.delay
    late = max(reach - early, block_len)
    gap = max(USUAL_GAP, early + late) if gap is None else gap
    gap = checks.integer("gap, which must hold the channel's tail,", gap, early + late, MAX_GAP)
    period, start = length + gap, min(gap // 2, gap - late)
    if (size := antennas * rounds * period) > MAX_SAMPLES:
        raise ValueError(
            f"antennas * rounds * (preamble + gap) must be at most {MAX_SAMPLES} samples, got "
            f"{size}; for more, call again with another seed"
        )
    hop.warn_unless_it_fits()

    slots = np.empty((antennas, rounds, period), np.complex64)
    step, truths = max(1, _BATCH_SAMPLES // period), []
    # Each round begins `reach` samples early, so that the relay's noise has filled the last hop.
    pad = (reach + start - early, gap - start + early)
    sent, at = [np.pad(preamble.samples, pad) for preamble in pair], slice(pad[0], pad[0] + length)
    radios = {"linewidth": width, "image_db": image_db}
    for index, first in enumerate(range(0, rounds, step)):
        count = min(step, rounds - first)
        batch = send(sent, at, hop, snr_db, cycles, [seed, index], count, antennas, **radios)
        slots[:, first : first + count] = batch.heard[source - 1][..., reach : reach + period]
        truths.append(_truth(batch))

    shape, sign = (antennas,) if antennas > 1 else (), 1 if source == 1 else -1
    row = slice(start - hop.lead, start - hop.lead + length + block_len)
    return Simulation(
        samples=slots.reshape(*shape, -1),
        starts=start + period * np.arange(rounds),
        rows=slots.reshape(*shape, rounds, period)[..., row],
        cfo_hz=sign * float(offset),
        samp_rate=samp_rate,
        own=pair[source - 1],
        partner=pair[2 - source],
        _mean_bound=functools.partial(_mean_bound, truths, pair, hop, sign * cycles, source),
    )


def _truth(rounds: Rounds, part: slice = slice(None)) -> Rounds:
    """Some of the rounds without their samples, and with the first antenna's links alone."""
    up1, up2, down1, down2 = (
        (taps[0] if taps.ndim == 3 else taps)[part].copy()
        for taps in (*rounds.links.up, *rounds.links.down)
    )
    nothing, links = np.empty(0, complex), Links((up1, up2), (down1, down2))
    return dataclasses.replace(rounds, heard=(nothing,) * 2, links=links, gain=rounds.gain[part])


def _mean_bound(
    truths: list[Rounds], pair: Pair, profile: Profile, cfo: float, source: int, name: str
) -> float:
    window = pair[0].num_blocks * pair[0].block_len
    checks.integer("for the bounds, num_blocks * block_len", window, 3, MAX_WINDOW)
    if truths[0].noise_power == 0:
        return 0.0
    step = batch_size(window)
    each = [
        bounds([name], _truth(batch, slice(first, first + step)), pair, profile, cfo, source)[0]
        for batch in truths
        for first in range(0, len(batch.gain), step)
    ]
    return float(np.mean(np.concatenate(each)))
