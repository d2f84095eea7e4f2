"""The streaming receiver on the paper's channels, with timing unknown and radios imperfect."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .. import theory
from ..dsp import channel
from ..dsp.preamble import optimal_pair
from ..dsp.receiver import Receiver
from ..dsp.scenario import Links, Rounds, simulate

PAD = 200  # samples of noise either side of each burst


@dataclass(frozen=True)
class Case:
    snr_db: float
    offset: float = -0.003  # of source 2 from source 1, cycles/sample
    dc: float = 0.0  # amplitude; the signal's is sqrt(2)
    fractional: bool = False  # each source gets its own ideal delay of up to one sample
    echo_db: float = 0.0  # the partner sends this much less power
    skew: int = 0  # samples by which the echo follows the partner
    taps: int = 8  # of each hop
    decay: float = 1.0
    image_db: float = -np.inf  # IQ imbalance in the receiver
    linewidth: float = 0.0  # of the partner's oscillator against the own, cycles/sample
    clip: float = np.inf  # of the relay's envelope, relative to its RMS


@dataclass(frozen=True)
class Score:
    found: float  # share of the bursts sent
    extra: int  # reports beyond one for each burst
    on_time: float  # share of reports within five samples of the start
    mse_over_emcb: float  # of all reports
    coverage: float  # share of all reports within 1.96 standard errors
    trusted: float  # share of the bursts sent
    misleading: float  # share of the bursts sent that are trusted, yet 5 standard errors out


def _rounds(case: Case, source: int, count: int, rng: np.random.Generator) -> Rounds:
    pair = optimal_pair()
    own = np.pad(pair[source - 1].samples, (PAD + case.skew, PAD - case.skew))
    partner = np.pad(pair[2 - source].samples, PAD) * 10 ** (-case.echo_db / 20)
    walk = np.cumsum(rng.standard_normal((count, len(own))), axis=1)
    sent = [own, partner * np.exp(1j * np.sqrt(2 * np.pi * case.linewidth) * walk)]
    if case.fractional:
        ramps = np.exp(-2j * np.pi * np.fft.fftfreq(len(own), 1.0) * rng.random((2, count, 1)))
        sent = [np.fft.ifft(np.fft.fft(x) * ramp) for x, ramp in zip(sent, ramps, strict=True)]
    return simulate(
        (sent[source - 1], sent[2 - source]),
        Links.rayleigh(rng, count, case.taps, case.decay),
        case.snr_db,
        rng,
        (0.0, 0.001, 0.001 + case.offset),
        measured=slice(PAD, PAD + len(pair[0])),
        limit=case.clip * np.sqrt(2),
    )


def _emcb(case: Case, rounds: Rounds, source: int) -> float:
    pair, cfo = optimal_pair(), rounds.cfo(source)
    own, partner = pair[source - 1], pair[2 - source]
    received = channel.convolve(partner.samples, rounds.response(3 - source, source))[:, 64:80]
    r21 = received * channel.oscillator(cfo, 16) * 10 ** (-case.echo_db / 20)
    return theory.emcb(
        partner.angle + 32 * np.pi * cfo, own.angle, r21, rounds.noise_cov(source, 80)
    )


def score(case: Case, count: int, seed: int, source: int = 1) -> Score:
    """Send `count` bursts, rounded up to hundreds, to one source's `Receiver`."""
    rng, pair = np.random.default_rng(seed), optimal_pair()
    receiver = Receiver(pair[source - 1], pair[2 - source])
    bounds, bursts = [], []
    for _ in range(0, count, 100):
        rounds = _rounds(case, source, 100, rng)
        heard = rounds.heard[source - 1]
        bursts += receiver.feed(
            (heard + 10 ** (case.image_db / 20) * np.conj(heard) + case.dc).ravel()
        )
        bounds.append(_emcb(case, rounds, source))
    bursts += receiver.flush()
    count = 100 * len(bounds)
    if not bursts:
        return Score(0, 0, np.nan, np.nan, np.nan, 0, 0)

    samples, cfo, std, trusted = np.transpose(
        [(b.sample, b.cfo_hz, b.std_hz, b.trusted) for b in bursts]
    )
    slots, starts = np.divmod(samples, heard.shape[1])
    errors, found = np.abs(cfo - rounds.cfo(source)), len(set(slots))
    return Score(
        found=found / count,
        extra=len(bursts) - found,
        on_time=float(np.mean(np.abs(starts - PAD) <= 5)),
        mse_over_emcb=float(np.mean((32 * np.pi * errors) ** 2) / np.mean(bounds)),
        coverage=float(np.mean(errors < 1.96 * std)),
        trusted=float(trusted.sum() / count),
        misleading=float(np.sum(trusted * (errors > 5 * std)) / count),
    )
