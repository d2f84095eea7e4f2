"""The data link's receiver, for simulated relays."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np
import pmt

from ..dsp.burst import Burst
from ..dsp.checks import Complex
from ..dsp.echo.model import STRETCH
from ..dsp.echo.pairing import likeliest
from ..dsp.echo.taps import AUDIBLE_DB
from ..dsp.preamble import Preamble
from ..dsp.stream.advice import link_terms
from ..link import frame
from ..link.demodulator import Demodulator, compile_now
from ..link.station import Station
from .echo_block import EchoBlock
from .messages import has_listeners, symbol, to_pdu

STAGES = ("received", "cancelled", "corrected")


class frame_rx(EchoBlock):
    """The data link's receiver. It cancels the own echo and decodes the partner's packets.

    A frame is read once both inputs have reached its end, or input 1 has ended. A packet that fails
    its CRC is counted in the attribute `counts`, and is never delivered.

    Args:
        pair: Source 1's and source 2's preambles, as from `optimal_pair`.
        source: Which source this is, 1 or 2. If input 1 shows that this is wrong, nothing is
            delivered, and the block says so.
        samp_rate: The sample rate in Hz.
        delay: The relay's least delay in samples. It matters only when that is over 64 slots.

    Ports:
        input 0: The complex stream that this source hears.
        input 1: The output of this source's own `frame_tx`, with its `burst_start` tags.
        pdus: A message output with each good packet. Its metadata has the fields of
            `Burst.summary`, and `echo_left_db`, the power of the echo that is left, in dB over the
            partner's.
        received: A message output with each payload's constellation points, equalised only.
        cancelled: The same after the echo is cancelled.
        corrected: The same after the partner's frequency offset is corrected too.
    """

    num_outputs, buffer_items = 0, 1 << 20

    def __init__(
        self, pair: Sequence[Preamble], source: int, samp_rate: float = 1.0, delay: int = 0
    ) -> None:
        self._station = station = Station(pair, source, samp_rate=samp_rate)
        self.counts = station.counts
        compile_now(station.partner)
        settings = {"own": station.own, "partner": station.partner, "samp_rate": samp_rate}
        longest = frame.frame_len(station.own, frame.header_for(frame.MAX_BYTES, "bpsk"))
        terms = link_terms(station.source)
        super().__init__("frame_rx", ("pdus", *STAGES), settings, terms, delay, patience=longest)

    def reset(self) -> None:
        super().reset()
        self._station.sends_as_partner = None
        self._bursts: deque[Burst] = deque()
        self._pdus: deque[Any] = deque()
        self._header: frame.Header | None = None  # of the first of those bursts
        self._last: frame.Header | None = None
        self._usual: frame.Header | None = None  # the last two frames', if they had the same

    def _heard_needed(self) -> int:
        return self._bursts[0].sample if self._bursts else self._live.settled

    def _found(self, bursts: list[Burst]) -> None:
        self._bursts.extend(bursts)
        self._station.samp_rate = self._live.receiver.samp_rate
        self._watched = any(has_listeners(self.core, stage) for stage in STAGES)
        while self._bursts and self._read(self._bursts[0]):
            flags = self._bursts.popleft().flags or self._station.trouble
            if self._station.sends_as_partner:
                self._adviser.advise("mixed up")
                flags = ()  # they would only say the same
            self._adviser.note(flags)
            self._header = None
        # Sent together, so that the listener's thread is woken once.
        while self._pdus:
            self.core.message_port_pub(symbol("pdus"), self._pdus.popleft())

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

    def _demodulator(
        self, burst: Burst, header: frame.Header, look_again: bool = True
    ) -> Demodulator | None:
        """Return the demodulator of such a frame, or None until both inputs reach its end."""
        end, length = self._end_of(burst, header), frame.frame_len(self._station.partner, header)
        if end > self._heard.end or (sent := self._sent_with(burst, length, end)) is None:
            return None
        heard = self._heard.between(burst.sample, end)
        reader = self._station.demodulator(heard, burst, sent, header)
        if look_again and self._is_uncancelled(reader) and self._learn_lag(heard, burst):
            return self._demodulator(burst, header, look_again=False)
        return reader

    @staticmethod
    def _is_uncancelled(reader: Demodulator) -> bool:
        burst = reader.burst
        audible = burst.snr_db + burst.echo_db > AUDIBLE_DB
        return audible and (not len(reader.own) or reader.echo_left_db > burst.echo_db - 6)

    def _learn_lag(self, heard: Complex, burst: Burst) -> bool:
        """Whether the echo is that of another own frame than was expected."""
        candidates, rows = self._own.candidates(burst.sample), min(len(heard), STRETCH)
        frames = [self._own.part_of(sent, 0, rows) for sent in candidates]
        channel, skip = (burst.own_channel, burst.own_first_tap), len(self._station.own)
        best = candidates[likeliest(heard[:rows], *channel, skip, frames)] if frames else None
        if best is None or best is self._own.expected(burst.sample):
            return False
        self._own.lag = burst.sample + burst.own_first_tap - best.start
        return True

    def _sent_with(self, burst: Burst, length: int, end: int) -> Complex | None:
        """The own samples whose echo is heard before `end`; None until they have all come."""
        sent = self._own.expected(burst.sample)
        # No later ones are used, even if they have come, so that timing cannot change the result.
        self._own.wanted = max(end, sent.start + length) if sent else end
        if self._own.end < self._own.wanted and not self._own.ended:
            return None
        if sent is None:
            return np.zeros(0, np.complex64)
        last = min(self._own.wanted, sent.start + length + frame.FFT_LEN)
        return self._own.between(sent.start, last)

    def _deliver(self, demodulator: Demodulator, burst: Burst) -> None:
        if (packet := self._station.read_packet(demodulator, self._watched)) is not None:
            fields = burst.summary() | {"echo_left_db": self._station.echo_left_db}
            self._pdus.append(to_pdu(fields, packet))
        if self._watched:
            for stage, points in demodulator.constellations().items():
                vector = pmt.init_c32vector(len(points), points.tolist())
                self.core.message_port_pub(symbol(stage), pmt.cons(pmt.make_dict(), vector))
