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
from .base import GuardedBlock
from .messages import has_listeners, symbol, to_pdu
from .stream import BURST_TAG

STAGES = ("received", "cancelled", "corrected")
SKEW = 64  # samples by which the partner's frame may come before the own echo


class _History:
    """The recent part of a stream, addressed by stream index."""

    def __init__(self) -> None:
        self._samples: Complex = np.zeros(0, np.complex64)
        self._base = self.end = 0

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


class frame_rx(GuardedBlock):
    """Cancels the own echo and decodes the partner's packets, to port `pdus`.

    Input 0 is what this source hears, and input 1 is the output of its own `frame_tx`. `delay`
    is the relay's delay in samples, and matters only when that is a slot or more. A packet
    that fails its CRC is counted in `counts` and never delivered. Ports `received`, `cancelled`
    and `corrected` give each payload's constellation at those stages. If input 1 shows that
    `source` is wrong, nothing is delivered.
    """

    def __init__(
        self, pair: Sequence[Preamble], source: int, samp_rate: float = 1.0, delay: int = 0
    ) -> None:
        self._station = station = Station(pair, source, samp_rate=samp_rate)
        self._receiver = Receiver(station.own, station.partner, samp_rate)
        self._delay = checks.integer("delay", delay, 0, 1 << 24)
        self._longest = frame.frame_len(station.own, frame.header_for(frame.MAX_BYTES, "bpsk"))
        super().__init__("frame_rx", [np.complex64] * 2, [])
        self.counts = station.counts
        self._adviser = Adviser(self.advise, link_terms(station.source))
        self._adviser.expect(station.own, station.partner)
        self._heard, self._own = _History(), _History()
        self._own_starts: deque[int] = deque()
        self._bursts: deque[Burst] = deque()
        self._header: frame.Header | None = None  # of the first of those bursts
        for port in ("pdus", *STAGES):
            self.message_port_register_out(symbol(port))

    def stop(self) -> bool:
        self._adviser.finish()
        return True

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [1, 0]

    def step(self, inputs: list[Any], outputs: list[Any]) -> int:
        # The scheduler ends a sink when any input has run dry, so one own sample stays behind.
        heard, own = inputs[0], inputs[1][:-1]
        tags = self.get_tags_in_range(1, self._own.end, self._own.end + len(own), symbol(BURST_TAG))
        self._own_starts.extend(sorted(tag.offset for tag in tags))
        needed = self._bursts[0].sample if self._bursts else self._receiver.settled
        own_needed = max(self._own_start(needed), needed - self._delay - self._longest)
        self._heard.extend(heard, needed)
        self._own.extend(own, own_needed)
        self.consume(0, len(heard))
        self.consume(1, len(own))
        self._adviser.listen(heard)
        self._bursts.extend(self._receiver.feed(heard))
        while self._bursts and self._read(self._bursts[0]):
            flags = self._bursts.popleft().flags
            if self._station.sends_as_partner:
                self._adviser.advise("mixed up")
                flags = ()  # they would only say the same
            self._adviser.note(flags)
            self._header = None
        return 0

    def _own_start(self, sample: int) -> int:
        """Where the own frame began whose echo lies under a burst at `sample` or later."""
        starts = self._own_starts
        while len(starts) > 1 and starts[1] <= sample - self._delay + SKEW:
            starts.popleft()
        return starts[0] if starts else self._own.end

    def _read(self, burst: Burst) -> bool:
        """Go as far with a frame as its samples allow, and return whether it is done with."""
        while True:
            length = frame.frame_len(self._station.partner, self._header or frame.NO_PACKET)
            # The last FFT ends early, which spares a frame whose tail the stream has cut off.
            if burst.sample + length - frame.PREFIX // 8 > self._heard.end:
                return False
            heard = self._heard.between(burst.sample, burst.sample + length)
            start = self._own_start(burst.sample)
            sent = self._own.between(start, start + length + frame.FFT_LEN)
            if self._header:
                self._deliver(self._station.demodulator(heard, burst, sent, self._header), burst)
                return True
            self._header = self._station.read_header(heard, burst, sent)
            if self._header is None:
                return True

    def _deliver(self, demodulator: Any, burst: Burst) -> None:
        watched = any(has_listeners(self, stage) for stage in STAGES)
        if (packet := self._station.read_packet(demodulator, thorough=watched)) is not None:
            self.message_port_pub(symbol("pdus"), to_pdu(burst.summary(), packet))
        if watched:
            for stage, points in demodulator.constellations().items():
                vector = pmt.init_c32vector(len(points), points.tolist())
                self.message_port_pub(symbol(stage), pmt.cons(pmt.make_dict(), vector))
