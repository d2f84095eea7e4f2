"""Error rates of the data link, for the real receiver and the ones to compare it with."""

from __future__ import annotations

import dataclasses
import warnings

import numpy as np
from gnuradio.twrelay.dsp import checks
from gnuradio.twrelay.dsp.burst import Burst
from gnuradio.twrelay.dsp.checks import Complex
from gnuradio.twrelay.dsp.preamble import preamble_pair
from gnuradio.twrelay.dsp.receiver import Receiver
from gnuradio.twrelay.dsp.scenario import Rounds
from gnuradio.twrelay.link import frame
from gnuradio.twrelay.link.simulated_link import PAD, SimulatedLink

RECEIVERS = ("rotated", "periodic", "uncorrected", "ideal")
PACKET_BYTES = 200


class TrialLink(SimulatedLink):
    """`ppm` is how much faster source 2's sample clock runs than source 1's."""

    def __init__(self, *args, ppm=0.0, **settings):
        super().__init__(*args, **settings)
        self._ppm = ppm

    def _through_air(self, first, second):
        rounds = super()._through_air(first, resampled(second, self._ppm))
        rounds.heard[1][0] = resampled(rounds.heard[1][0], -self._ppm)
        return rounds

    def exchange_one_way(self, packets: tuple[bytes, bytes]) -> list[bytes | None]:
        """The same in four slots, with one source sending at a time."""
        received = []
        for k in (0, 1):
            frames = [np.zeros(0, complex)] * 2
            frames[1 - k] = self.stations[1 - k].build(packets[1 - k])
            received.append(self._receive(k, self.relay(frames).heard[k][0], None))
        return received


def resampled(x: Complex, ppm: float) -> Complex:
    """x as played by a clock that is `ppm` fast, for slips of up to a sample or so."""
    if not ppm:
        return x
    # A Taylor series in the slip, with exact derivatives.
    slip, spectrum = 1e-6 * ppm * np.arange(len(x)), np.fft.fft(x)
    derivative = 2j * np.pi * np.fft.fftfreq(len(x), 1.0)
    total, factor = x.astype(complex), np.ones(len(x))
    for order in range(1, 4 + int(16 * abs(slip[-1]))):
        spectrum, factor = spectrum * derivative, factor * slip / order
        total += factor * np.fft.ifft(spectrum)
    return total


def _true_burst(rounds: Rounds) -> Burst:
    turn = np.exp(2j * np.pi * rounds.cfo(1) * PAD)
    own, partner = rounds.response(1, 1)[0], turn * rounds.response(2, 1)[0]
    return Burst(PAD, rounds.cfo(1), 0.0, np.inf, 0.0, True, (), own, partner, 0, 0)


def error_rates(receiver: str, snr_db: float, count: int, seed: int) -> tuple[float, float]:
    """Uncoded bit error rate and coded packet loss of QPSK at source 1.

    Every receiver meets the same channels. A burst that is not found counts as half of its bits
    wrong. "periodic" is given the timing, and "ideal" the offset and both channels.
    """
    checks.choice("receiver", receiver, RECEIVERS)
    pair = preamble_pair(angle_difference=0 if receiver == "periodic" else None)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "own and partner have equal angles")
        link = SimulatedLink(snr_db, seed, pair=pair)
        finder = Receiver(*pair, timed=receiver == "periodic")
    rng, header = np.random.default_rng([seed, 1]), frame.header_for(PACKET_BYTES, "qpsk")
    wrong = lost = 0.0
    for _ in range(count):
        packets = [rng.bytes(PACKET_BYTES) for _ in link.stations]
        frames = [station.build(p) for station, p in zip(link.stations, packets, strict=True)]
        rounds = link.relay(frames)
        heard = rounds.heard[0][0]
        if receiver == "ideal":
            bursts = [_true_burst(rounds)]
        else:
            bursts = (
                finder.feed(heard[:400], [PAD] if receiver == "periodic" else []) + finder.flush()
            )
        if not bursts:
            wrong, lost = wrong + 0.5, lost + 1
            continue
        burst = (
            dataclasses.replace(bursts[0], cfo_hz=0.0) if receiver == "uncorrected" else bursts[0]
        )
        station, from_start = link.stations[0], heard[burst.sample :]
        readable = station.read_header(from_start, burst, frames[0]) == header
        demodulator = station.demodulator(from_start, burst, frames[0], header)
        if receiver in ("rotated", "periodic"):
            demodulator.follow_pilots()
            demodulator.sharpen()
        soft = demodulator.soft_bits()
        wrong += float(np.mean((soft > 0) != frame.payload_bits(packets[1], header, 2)))
        lost += not readable or frame.read_packet(soft, header, 2) != packets[1]
    return wrong / count, lost / count


def goodput(link: TrialLink, count: int, one_way: bool = False) -> tuple[float, float]:
    """Bits delivered for each sample of air time, and the share of packets lost."""
    rng, delivered = np.random.default_rng(0), 0
    for _ in range(count):
        packets = (rng.bytes(PACKET_BYTES), rng.bytes(PACKET_BYTES))
        received = link.exchange_one_way(packets) if one_way else link.exchange(packets)
        delivered += (received[0] == packets[1]) + (received[1] == packets[0])
    return 8 * PACKET_BYTES * delivered / link.samples, 1 - delivered / (2 * count)
