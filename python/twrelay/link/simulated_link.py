"""Frames through the simulated relay, on the paper's channels drawn afresh for each round."""

import numpy as np

from ..dsp.checks import Complex
from ..dsp.preamble import Preamble, optimal_pair
from ..dsp.receiver import Receiver
from ..dsp.scenario import PAPER_FREQS, Links, Rounds, send_through_relay
from .station import Station

PAD = 64  # samples of quiet either side of a frame


class SimulatedLink:
    """Two stations and a relay. `offset` is source 2's less source 1's, in cycles/sample."""

    def __init__(
        self,
        snr_db: float,
        seed: int,
        modulation: str = "qpsk",
        offset: float = PAPER_FREQS[2] - PAPER_FREQS[1],
        pair: tuple[Preamble, Preamble] | None = None,
    ) -> None:
        pair = pair or optimal_pair()
        self.stations = [Station(pair, source, modulation) for source in (1, 2)]
        self._receivers = [Receiver(station.own, station.partner) for station in self.stations]
        self._snr_db, self._rng = snr_db, np.random.default_rng(seed)
        self._freqs = (PAPER_FREQS[0], PAPER_FREQS[1], PAPER_FREQS[1] + offset)
        self.slots = self.samples = 0  # used so far

    def exchange(self, packets: tuple[bytes | None, bytes | None]) -> list[bytes | None]:
        """One round of two slots. Returns what each source received."""
        frames = [station.build(p) for station, p in zip(self.stations, packets, strict=True)]
        heard = self.relay(frames).heard
        return [self._receive(k, heard[k][0], frames[k]) for k in (0, 1)]

    def relay(self, frames: list[Complex]) -> Rounds:
        """Send two frames through the relay. Both start at sample PAD."""
        longest = max(map(len, frames))
        first, second = (np.pad(x, (PAD, PAD + longest - len(x))) for x in frames)
        self.slots, self.samples = self.slots + 2, self.samples + 2 * longest
        return self._through_air(first, second)

    def _through_air(self, first: Complex, second: Complex) -> Rounds:
        links, sent = Links.rayleigh(self._rng, 1), (first, second)
        own = slice(PAD, PAD + len(self.stations[0].own))
        return send_through_relay(sent, links, self._snr_db, self._rng, self._freqs, measured=own)

    def _receive(self, k: int, heard: Complex, sent: Complex | None) -> bytes | None:
        station, receiver = self.stations[k], self._receivers[k]
        bursts = receiver.feed(heard[: 3 * PAD + len(station.partner)]) + receiver.flush()
        return station.read(heard[bursts[0].sample :], bursts[0], sent) if bursts else None
