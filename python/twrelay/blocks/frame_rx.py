"""The data link's receiver, for simulated relays."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np
import pmt

from ..dsp import checks
from ..dsp.advice import Adviser, link_terms
from ..dsp.burst import Burst
from ..dsp.checks import Complex
from ..dsp.preamble import Preamble
from ..dsp.receiver import Receiver
from ..link import frame
from ..link.station import Station
from .messages import has_listeners, symbol, to_pdu
from .stream import BURST_TAG, StreamBlock, tags_named

HEARD, OWN = 0, 1  # the inputs
STAGES = ("received", "cancelled", "corrected")
SKEW = 64  # samples by which the partner's frame may come before the own echo


class _History:
    """The recent part of a stream, addressed by stream index."""

    def __init__(self) -> None:
        self._samples: Complex = np.zeros(0, np.complex64)
        self._base = self.end = 0
        self.ended = False

    def extend(self, samples: Complex, keep_from: int) -> None:
        keep_from = min(max(keep_from, self._base), self.end)
        self._samples = np.concatenate([self._samples[keep_from - self._base :], samples])
        self._base, self.end = keep_from, self.end + len(samples)

    def between(self, first: int, last: int) -> Complex:
        return (
            self._samples[first - self._base : last - self._base]
            if first >= self._base
            else self._samples[:0]
        )


class frame_rx(StreamBlock):
    """Cancels the own echo and decodes the partner's packets, to port `pdus`.

    Input 0 is what this source hears, and input 1 is the output of its own `frame_tx`. `delay`
    is the relay's delay in samples, and matters only when that is a slot or more. A packet
    that fails its CRC is counted in `counts` and never delivered. Ports `received`, `cancelled`
    and `corrected` give each payload's constellation at those stages. If input 1 shows that
    `source` is wrong, nothing is delivered. A frame is read once both inputs have reached its
    end, or input 1 has ended.
    """

    num_inputs, num_outputs = 2, 0

    def __init__(
        self, pair: Sequence[Preamble], source: int, samp_rate: float = 1.0, delay: int = 0
    ) -> None:
        self._station = station = Station(pair, source, samp_rate=samp_rate)
        self._samp_rate = samp_rate
        self._delay = checks.integer("delay", delay, 0, 1 << 24)
        self._longest = frame.frame_len(station.own, frame.header_for(frame.MAX_BYTES, "bpsk"))
        super().__init__("frame_rx", out_ports=("pdus", *STAGES))
        self.counts = station.counts
        self.reset()

    def reset(self) -> None:
        station = self._station
        station.sends_as_partner = None
        self._receiver = Receiver(station.own, station.partner, self._samp_rate)
        if not self.core.resumed:
            self._adviser = Adviser(self.core.advise, link_terms(station.source))
        self._adviser.expect(station.own, station.partner)
        self._heard, self._own = _History(), _History()
        self._own_starts: deque[int] = deque()
        self._own_wanted = 0  # how far input 1 must get, for the frame that is being read
        self._bursts: deque[Burst] = deque()
        self._header: frame.Header | None = None  # of the first of those bursts

    def stopped(self) -> None:
        self._adviser.finish()

    def next_input(self, ended: set[int]) -> int | None:
        # Reading the input that is behind bounds what is kept of the other.
        if OWN not in ended and self._own.end < max(self._heard.end, self._own_wanted):
            return OWN
        return None if HEARD in ended else HEARD

    def process(self, samples: Complex, first: int, tags: list[Any]) -> list[Complex]:
        needed = self._bursts[0].sample if self._bursts else self._receiver.settled
        if self.core.port == HEARD:
            self._heard.extend(samples, needed)
            self._adviser.listen(samples)
            self._bursts.extend(self._receiver.feed(samples))
        else:
            self._own_starts.extend(tag.offset for tag in tags_named(tags, BURST_TAG))
            start = self._own_start(needed)
            self._own.extend(samples, needed - self._delay if start is None else start)
        self._read_frames()
        return []

    def finish(self) -> list[Complex]:
        if self.core.port == HEARD:
            self._bursts.extend(self._receiver.flush())
            self._heard.ended = True
        else:
            self._own.ended = True
        self._read_frames()
        return []

    def _read_frames(self) -> None:
        while self._bursts and self._read(self._bursts[0]):
            flags = self._bursts.popleft().flags
            if self._station.sends_as_partner:
                self._adviser.advise("mixed up")
                flags = ()  # they would only say the same
            self._adviser.note(flags)
            self._header = None

    def _own_start(self, sample: int) -> int | None:
        """Where the own frame began whose echo lies under a burst at `sample`, if any does."""
        starts, sent_at = self._own_starts, sample - self._delay
        while len(starts) > 1 and starts[1] <= sent_at + SKEW:
            starts.popleft()
        return starts[0] if starts and -self._longest <= starts[0] - sent_at <= SKEW else None

    def _read(self, burst: Burst) -> bool:
        """Go as far with a frame as its samples allow, and return whether it is done with."""
        while True:
            length = frame.frame_len(self._station.partner, self._header or frame.NO_PACKET)
            # The last FFT ends early, which spares a frame whose tail the stream has cut off.
            end = burst.sample + length - frame.PREFIX // 8
            if end > self._heard.end:
                return self._heard.ended
            if (sent := self._sent_with(burst, length, end)) is None:
                return False
            heard = self._heard.between(burst.sample, end)
            if self._header:
                self._deliver(self._station.demodulator(heard, burst, sent, self._header), burst)
                return True
            self._header = self._station.read_header(heard, burst, sent)
            if self._header is None:
                return True

    def _sent_with(self, burst: Burst, length: int, end: int) -> Complex | None:
        """The own samples whose echo is heard before `end`; None until they have all come."""
        start = self._own_start(burst.sample)
        # No later ones are used, even if they have come, so that timing cannot change the result.
        self._own_wanted = end if start is None else max(end, start + length)
        if self._own.end < self._own_wanted and not self._own.ended:
            return None
        if start is None:
            return np.zeros(0, np.complex64)
        return self._own.between(start, min(self._own_wanted, start + length + frame.FFT_LEN))

    def _deliver(self, demodulator: Any, burst: Burst) -> None:
        watched = any(has_listeners(self.core, stage) for stage in STAGES)
        if (packet := self._station.read_packet(demodulator, thorough=watched)) is not None:
            self.core.message_port_pub(symbol("pdus"), to_pdu(burst.summary(), packet))
        if watched:
            for stage, points in demodulator.constellations().items():
                vector = pmt.init_c32vector(len(points), points.tolist())
                self.core.message_port_pub(symbol(stage), pmt.cons(pmt.make_dict(), vector))
