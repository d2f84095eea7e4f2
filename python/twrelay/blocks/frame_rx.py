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
from ..link.demodulator import Demodulator, compile_now
from ..link.station import Station
from .history import History
from .messages import has_listeners, symbol, to_pdu
from .stream import BURST_TAG, StreamBlock, tags_named

HEARD, OWN = 0, 1  # the inputs
STAGES = ("received", "cancelled", "corrected")
SKEW = 64  # samples by which the partner's frame may come before the own echo


class frame_rx(StreamBlock):
    """Cancels the own echo and decodes the partner's packets, to port `pdus`.

    Input 0 is what this source hears, and input 1 is the output of its own `frame_tx`. `delay`
    is the relay's delay in samples, and matters only when that is a slot or more. A packet
    that fails its CRC is counted in `counts` and never delivered. Ports `received`, `cancelled`
    and `corrected` give each payload's constellation at those stages. If input 1 shows that
    `source` is wrong, nothing is delivered. A frame is read once both inputs have reached its
    end, or input 1 has ended.
    """

    num_inputs, num_outputs, buffer_items = 2, 0, 1 << 20

    def __init__(
        self, pair: Sequence[Preamble], source: int, samp_rate: float = 1.0, delay: int = 0
    ) -> None:
        self._station = station = Station(pair, source, samp_rate=samp_rate)
        self._samp_rate = samp_rate
        self._delay = checks.integer("delay", delay, 0, 1 << 24)
        self._longest = frame.frame_len(station.own, frame.header_for(frame.MAX_BYTES, "bpsk"))
        compile_now(station.partner)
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
        self._heard, self._own = History(), History()
        self._searched = 0  # of input 0
        self._own_starts: deque[int] = deque()
        self._own_wanted = 0  # how far input 1 must get, for the frame that is being read
        self._bursts: deque[Burst] = deque()
        self._pdus: deque[Any] = deque()
        self._header: frame.Header | None = None  # of the first of those bursts
        self._last: frame.Header | None = None
        self._usual: frame.Header | None = None  # the last two frames', if they had the same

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
        else:
            self._own_starts.extend(tag.offset for tag in tags_named(tags, BURST_TAG))
            start = self._own_start(needed)
            self._own.extend(samples, needed - self._delay if start is None else start)
        self._advance()
        return []

    def finish(self) -> list[Complex]:
        (self._heard if self.core.port == HEARD else self._own).ended = True
        self._advance()
        return []

    def _advance(self) -> None:
        """Search only what can be read at once, so that reading overlaps with the search."""
        self._watched = any(has_listeners(self.core, stage) for stage in STAGES)
        first, end = self._searched, self._heard.end
        if not (self._own.ended or self._heard.ended):
            end = min(end, self._own.end + self._receiver.latency)
        if first < end:
            samples, last, self._searched = self._heard.between(first, end), first, end
            for bursts in filter(None, self._receiver.feed_in_parts(samples)):
                last = bursts[-1].sample
                self._bursts.extend(bursts)
                self._read_frames()
            self._adviser.listen(samples, last - first)
        if self._heard.ended:
            self._bursts.extend(self._receiver.flush())
        self._read_frames()

    def _read_frames(self) -> None:
        while self._bursts and self._read(self._bursts[0]):
            flags = self._bursts.popleft().flags
            if self._station.sends_as_partner:
                self._adviser.advise("mixed up")
                flags = ()  # they would only say the same
            self._adviser.note(flags)
            self._header = None
        # Sent together, so that the listener's thread is woken once.
        while self._pdus:
            self.core.message_port_pub(symbol("pdus"), self._pdus.popleft())

    def _own_start(self, sample: int) -> int | None:
        """Where the own frame began whose echo lies under a burst at `sample`, if any does."""
        starts, sent_at = self._own_starts, sample - self._delay
        while len(starts) > 1 and starts[1] <= sent_at + SKEW:
            starts.popleft()
        return starts[0] if starts and -self._longest <= starts[0] - sent_at <= SKEW else None

    def _read(self, burst: Burst) -> bool:
        """Go as far with a frame as its samples allow, and return whether it is done with."""
        station = self._station
        if self._header is None:
            # Frames tend to be alike, and then one pass over the samples serves for both parts.
            guess = self._usual and self._demodulator(burst, self._usual)
            if not (reader := guess or self._demodulator(burst, frame.NO_PACKET)):
                return self._is_cut_off(burst, frame.NO_PACKET)
            header = station.header_of(reader)
            self._usual, self._last = header if header == self._last else None, header
            if header is None:
                return True
            self._header = header
            if header == reader.header:
                self._deliver(reader, burst)
                return True
        if reader := self._demodulator(burst, self._header):
            self._deliver(reader, burst)
        return bool(reader) or self._is_cut_off(burst, self._header)

    def _end_of(self, burst: Burst, header: frame.Header) -> int:
        # The last FFT ends early, which spares a frame whose tail the stream has cut off.
        return burst.sample + frame.frame_len(self._station.partner, header) - frame.PREFIX // 8

    def _is_cut_off(self, burst: Burst, header: frame.Header) -> bool:
        return self._heard.ended and self._end_of(burst, header) > self._heard.end

    def _demodulator(self, burst: Burst, header: frame.Header) -> Demodulator | None:
        """None until both inputs have reached the end of such a frame."""
        end, length = self._end_of(burst, header), frame.frame_len(self._station.partner, header)
        if end > self._heard.end or (sent := self._sent_with(burst, length, end)) is None:
            return None
        return self._station.demodulator(
            self._heard.between(burst.sample, end), burst, sent, header
        )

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

    def _deliver(self, demodulator: Demodulator, burst: Burst) -> None:
        if (packet := self._station.read_packet(demodulator, self._watched)) is not None:
            self._pdus.append(to_pdu(burst.summary(), packet))
        if self._watched:
            for stage, points in demodulator.constellations().items():
                vector = pmt.init_c32vector(len(points), points.tolist())
                self.core.message_port_pub(symbol(stage), pmt.cons(pmt.make_dict(), vector))
