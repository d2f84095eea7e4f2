"""The streaming receiver on the paper's channels, with timing unknown and radios imperfect."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from gnuradio.twrelay.dsp import channel, checks
from gnuradio.twrelay.dsp.burst import Burst
from gnuradio.twrelay.dsp.checks import Complex, Real
from gnuradio.twrelay.dsp.preamble import optimal_pair
from gnuradio.twrelay.dsp.profiles import Profile
from gnuradio.twrelay.dsp.receiver import Receiver
from gnuradio.twrelay.dsp.scenario import Rounds
from gnuradio.twrelay.studies import trials

PAD = 200  # samples of noise either side of each burst
WRONG = 1e-3  # cycles/sample; no error bar excuses an estimate this far out
MISTAKES = ("none", "source", "swapped", "real", "both own", "both partner")
# The partner lacks its head or tail, or ramps up. Or its host, or the listener's, drops a sample.
DAMAGE = ("none", "head", "tail", "ramp", "sender drops", "listener drops")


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
    clip: float = np.inf  # of the relay's envelope, relative to its RMS
    radio_linewidth: float = 0.0  # of each source's transmitter and receiver, cycles/sample
    mixer_image_db: float | None = None  # in every mixer, the relay's too
    saturation: float | None = None  # of the relay's Rapp amplifier, relative to its RMS
    method: str = "joint"
    spread: float = 0.0  # if set, each burst's offset is drawn evenly from +- this
    max_offset: float | None = None  # as the receiver is told
    mistake: str = "none"  # of MISTAKES; "both" names the preamble that both sources send
    own_size: tuple[int, int] = (16, 5)  # L and M as sent; the receiver expects these defaults
    partner_size: tuple[int, int] = (16, 5)
    echo_turn: float = 0.0  # cycles/sample
    damage: str = "none"  # of DAMAGE
    lost: int = 0  # the samples that it affects; 0 draws 1 to 16 for each burst

    def __post_init__(self) -> None:
        checks.choice("mistake", self.mistake, MISTAKES)
        checks.choice("damage", self.damage, DAMAGE)


@dataclass(frozen=True)
class Traffic:
    heard: Complex  # a row for each burst
    cfo: Real  # the truth for each
    emcb: Callable[[], float]  # NaN where the offset is drawn. It costs more than the traffic


@dataclass(frozen=True)
class Score:
    found: float  # share of the bursts sent
    extra: int  # reports beyond one for each burst
    on_time: float  # share of reports within five samples of the start
    mse: float  # of all reports, in rad^2
    coverage: float  # share of trusted reports within 1.96 standard errors
    trusted: float  # share of the bursts sent
    misleading: float  # share of the bursts sent that are trusted, yet 5 standard errors out
    std_over_error: float  # RMS over RMS, of trusted reports
    wrong: float  # share of the bursts sent that are misleading, or trusted and WRONG
    emcb: Callable[[], float] = field(repr=False)

    @property
    def mse_over_emcb(self) -> float:
        return self.mse / self.emcb()


def _profile(case: Case) -> Profile:
    powers = channel.exponential_powers(case.taps, case.decay)
    return Profile("paper", 16, np.diag(np.sqrt(powers)).astype(complex))


def _one_dropped(rows: Complex, rng: np.random.Generator) -> Complex:
    index = np.arange(rows.shape[1])
    later = index + (index >= PAD + rng.integers(96, size=(len(rows), 1)))
    return np.take_along_axis(rows, later % len(index), 1)


def _damaged(partner: Complex, case: Case, count: int, rng: np.random.Generator) -> Complex:
    if case.damage == "sender drops":
        return _one_dropped(np.tile(partner, (count, 1)), rng)
    if case.damage not in ("head", "tail", "ramp"):
        return partner
    n, lost = np.arange(len(partner)) - PAD, case.lost or rng.integers(1, 17, (count, 1))
    gains = {"head": n >= lost, "tail": n < 96 - lost, "ramp": np.clip(n / lost, 0, 1)}
    return partner * gains[case.damage]


def _rounds(case: Case, source: int, count: int, rng: np.random.Generator) -> Rounds:
    """As `twrelay.simulate` makes them, but of whatever the case has the sources send."""
    length = len(optimal_pair()[0])
    own = optimal_pair(*case.own_size)[source - 1].samples
    partner = optimal_pair(*case.partner_size)[2 - source].samples
    own, partner = {"both own": (own, own), "both partner": (partner, partner)}.get(
        case.mistake, (own, partner)
    )
    own = np.pad(own, (PAD + case.skew, PAD - case.skew + length - len(own)))
    partner = np.pad(partner, (PAD, PAD + length - len(partner)))
    own = own * channel.oscillator(case.echo_turn, len(own))
    sent = [own, _damaged(partner, case, count, rng) * 10 ** (-case.echo_db / 20)]
    if case.fractional:
        ramps = np.exp(-2j * np.pi * np.fft.fftfreq(len(own), 1.0) * rng.random((2, count, 1)))
        sent = [np.fft.ifft(np.fft.fft(x) * ramp) for x, ramp in zip(sent, ramps, strict=True)]
    # A column of offsets broadcasts through the hops, as the taps do.
    offset: Any = rng.uniform(-case.spread, case.spread, (count, 1)) if case.spread else case.offset
    return trials.send(
        (sent[source - 1], sent[2 - source]),
        slice(PAD, PAD + length),
        _profile(case),
        case.snr_db,
        offset,
        [rng.integers(1 << 62)],
        count,
        limit=case.clip * np.sqrt(2),
        linewidth=case.radio_linewidth,
        image_db=case.mixer_image_db,
        saturation=case.saturation and case.saturation * np.sqrt(2),
    )


def _emcb(case: Case, rounds: Rounds, source: int) -> float:
    if case.spread:
        return np.nan
    (each,) = trials.bounds(
        ["emcb"], rounds, optimal_pair(), _profile(case), rounds.cfo(source), source
    )
    return float(np.mean(each)) * 10 ** (case.echo_db / 10)


def send(case: Case, count: int, rng: np.random.Generator, source: int = 1) -> Traffic:
    """What one source records of `count` bursts, rounded up to hundreds."""
    heard, offsets, batches = [], [], []
    for _ in range(0, count, 100):
        rounds = _rounds(case, source, 100, rng)
        samples = rounds.heard[source - 1] + case.dc
        if case.damage == "listener drops":
            samples = _one_dropped(samples, rng)
        if case.mistake == "swapped":
            samples = 1j * np.conj(samples)
        heard.append(samples.real + 0j if case.mistake == "real" else samples)
        offsets.append(np.broadcast_to(rounds.cfo(source), (100, 1))[:, 0])
        batches.append(rounds)
    return Traffic(
        np.concatenate(heard),
        np.concatenate(offsets),
        lambda: float(np.mean([_emcb(case, rounds, source) for rounds in batches])),
    )


def periodic_bursts(
    block: Complex, blocks: int, snr_db: float, count: int, rng: np.random.Generator
) -> Complex:
    """Another system's bursts in noise: `block` repeated, at offsets of up to 0.012."""
    signal = np.tile(block, blocks) * 10 ** (snr_db / 20) / np.sqrt(np.mean(np.abs(block) ** 2))
    cycles = rng.random((count, 1)) + rng.uniform(-0.012, 0.012, (count, 1)) * np.arange(
        len(signal)
    )
    rows = np.pad(signal * np.exp(2j * np.pi * cycles), ((0, 0), (PAD, PAD)))
    return (rows + channel.complex_noise(rng, rows.shape)).ravel()


def judge(bursts: Sequence[Burst], traffic: Traffic) -> Score:
    """Score the reports of a receiver that heard the traffic's rows, one after another."""
    count, slot_len = traffic.heard.shape
    if not bursts:
        return Score(0, 0, np.nan, np.nan, np.nan, 0, 0, np.nan, 0, traffic.emcb)
    samples, cfo, std = np.transpose([(b.sample, b.cfo_hz, b.std_hz) for b in bursts])
    trusted = np.array([b.trusted for b in bursts])
    slots, starts = np.divmod(samples.astype(int), slot_len)
    errors, found = np.abs(cfo - traffic.cfo[slots]), len(set(slots))
    coverage = ratio = np.nan
    if trusted.any():
        coverage = float(np.mean((errors < 1.96 * std)[trusted]))
        ratio = float(np.linalg.norm(std[trusted]) / np.linalg.norm(errors[trusted]))
    return Score(
        found=found / count,
        extra=len(bursts) - found,
        on_time=float(np.mean(np.abs(starts - PAD) <= 5)),
        mse=float(np.mean((32 * np.pi * errors) ** 2)),
        coverage=coverage,
        trusted=float(trusted.sum() / count),
        misleading=float(np.sum(trusted & (errors > 5 * std)) / count),
        std_over_error=ratio,
        wrong=float(np.sum(trusted & (errors > np.minimum(5 * std, WRONG))) / count),
        emcb=traffic.emcb,
    )


def score(case: Case, count: int, seed: int, source: int = 1) -> Score:
    """Send `count` bursts, rounded up to hundreds, to one source's `Receiver`."""
    pair, taken_for = optimal_pair(), 3 - source if case.mistake == "source" else source
    receiver = Receiver(
        pair[taken_for - 1], pair[2 - taken_for], method=case.method, max_offset=case.max_offset
    )
    traffic = send(case, count, np.random.default_rng(seed), source)
    return judge(receiver.feed(traffic.heard.ravel()) + receiver.flush(), traffic)
