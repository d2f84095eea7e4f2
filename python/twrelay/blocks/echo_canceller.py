"""The block that takes the own echo out of a stream, for anyone's modem."""

from __future__ import annotations

import bisect
from dataclasses import dataclass

import numpy as np

from ..dsp.burst import Burst
from ..dsp.checks import Complex
from ..dsp.kernels.switch import fastest
from ..dsp.preamble import Preamble, check_pair
from ..dsp.receiver import Receiver
from ..dsp.stream.advice import canceller_terms
from ..link import echo_channel
from ..link.echo_channel import MAX_ROWS, TAIL, Sighting
from ..link.windows import without_echo
from .burst_output import publish
from .echo_block import SKEW, EchoBlock, Sent

PATIENCE = 1 << 20  # samples by which an echo may come later than `delay` says
_SILENCE = np.zeros(0, np.complex64)


@dataclass(frozen=True)
class _Echo:
    sent: Sent
    taps: Complex
    lag: int  # of the first tap, from input 1 to input 0


class echo_canceller(EchoBlock):
    """Output sample n is sample n of input 0, less the echo of input 1.

    Input 0 is what this source hears, and input 1 is the output of its own `preamble_inserter`.
    The echo's channel is measured on each own burst, whether or not the partner sends. The tags,
    port `cfo` and `max_offset` are `cfo_estimator`'s. `delay` is the relay's delay in samples,
    and matters only when that is about as long as the shortest burst.
    """

    def __init__(
        self,
        own: Preamble,
        partner: Preamble,
        samp_rate: float = 1.0,
        *,
        delay: int = 0,
        max_offset: float | None = None,
    ) -> None:
        if own is None:
            raise ValueError("own must be a Preamble; with none there is no echo to cancel")
        check_pair(own, partner)
        self._own_preamble, self._partner = own, partner
        # An echo's first tap lies no further than this before the burst that shows it.
        self._reach = 2 * max(len(own), len(partner)) + 2 * TAIL
        self._subtract = fastest(without_echo)
        self._subtract(_SILENCE, _SILENCE, np.ones(1, complex), 0, 1)  # compile now
        echo_channel.compile_now(own, partner)
        settings = {
            "own": own,
            "partner": partner,
            "samp_rate": samp_rate,
            "max_offset": max_offset,
        }
        super().__init__("echo_canceller", ("cfo",), settings, canceller_terms(), delay, PATIENCE)

    def reset(self) -> None:
        super().reset()
        self._alone = Receiver(None, self._own_preamble)  # for an echo with no partner's preamble
        self._sightings: list[Sighting] = []  # in order
        self._echoes: list[_Echo] = []
        self._measured: Sent | None = None  # the last own burst whose echo is known
        self._lone_partners = 0  # its bursts with no echo under them, less those taken as a sign
        self._released = 0

    def _heard_needed(self) -> int:
        return self._released

    def _own_needed(self) -> int:
        ringing = [self._released - echo.lag - len(echo.taps) for echo in self._echoes]
        return min([super()._own_needed(), *ringing])

    def _search(self, samples: Complex, first: int) -> None:
        super()._search(samples, first)
        self._found_alone(self._alone.feed(samples))

    def _found(self, bursts: list[Burst]) -> None:
        publish(self.core.gateway, bursts, self._receiver.samp_rate)
        for burst in bursts:
            self._adviser.note(burst.flags)
            sighting = echo_channel.under_partner(burst, self._receiver.samp_rate)
            self._lone_partners += sighting is None
            self._sight(sighting)

    def _found_alone(self, bursts: list[Burst]) -> None:
        for burst in bursts:
            self._sight(echo_channel.alone(burst, self._own_preamble))

    def _sight(self, sighting: Sighting | None) -> None:
        if sighting:
            bisect.insort(self._sightings, sighting, key=lambda sighting: sighting.at)

    def _output(self) -> list[Complex]:
        if self._heard.ended:
            self._found_alone(self._alone.flush())
            settled = self._own_wanted = self._heard.end + self._reach
        else:
            settled = min(self._receiver.settled, self._alone.settled)
        if not self._own.ended:
            settled = min(settled, self._own.end)
        self._measure_echoes(settled)
        waiting = [sighting.at - TAIL for sighting in self._sightings[:1]]
        return [self._release(min([settled - self._reach, *waiting]))]

    def _measure_echoes(self, settled: int) -> None:
        sightings, length = self._sightings, len(self._own_preamble)
        # Both searches must have had their say on an echo, since the one with a partner is better.
        while sightings and sightings[0].at + length + SKEW < settled:
            same = bisect.bisect(sightings, sightings[0].at + length, key=lambda other: other.at)
            sighting = next((s for s in sightings[:same] if s.burst), sightings[0])
            sent = self._sent_under(sightings[0].at)
            if sent is None:
                self._adviser.note_sign("unpaired")
            elif sent is not self._measured:  # else a payload looks like a preamble
                if not (echo := self._echo_of(sent, sighting)):
                    return
                self._look_for_mistakes(sent, sighting)
                self._echoes.append(echo)
                self._measured = sent
            del sightings[:same]

    def _look_for_mistakes(self, sent: Sent, sighting: Sighting) -> None:
        if self._lone_partners and not sighting.burst:  # each is heard, but without the other
            self._lone_partners -= 1
            self._adviser.note_sign("out of step")
        pair = self._own_preamble.samples, self._partner.samples
        head = self._own.between(sent.start, sent.start + min(map(len, pair)))
        like_own, like_partner = (abs(np.vdot(each[: len(head)], head)) for each in pair)
        if like_partner > 2 * like_own:
            self._adviser.advise("wrong own")

    def _echo_of(self, sent: Sent, sighting: Sighting) -> _Echo | None:
        """None until both inputs hold enough of it."""
        first, rows = sighting.at - TAIL, int(min(sent.end - sent.start, MAX_ROWS))
        if burst := sighting.exact(self._partner):
            head = self._heard_from(first, TAIL + len(self._own_preamble))
            # Steady blocks, which are all that is left of a crowded burst, hide any tails.
            if not echo_channel.is_crowded(head, self._own_preamble):
                lag = burst.sample + burst.own_first_tap - sent.start
                return _Echo(sent, burst.own_channel, lag)
        if self._heard.ended:
            rows = min(rows, self._heard.end - first)
        self._own_wanted = max(self._own_wanted, sent.start + rows)
        if self._own.ended:
            rows = min(rows, self._own.end - sent.start)
        if first + rows > self._heard.end or sent.start + rows > self._own.end:
            return None
        heard, own = self._heard_from(first, rows), self._own.between(sent.start, sent.start + rows)
        taps = echo_channel.measured(heard, own, sighting, self._own_preamble, self._partner)
        return _Echo(sent, taps, first - sent.start)

    def _heard_from(self, first: int, rows: int) -> Complex:
        return np.pad(self._heard.between(max(first, 0), first + rows), (max(-first, 0), 0))

    def _release(self, until: int) -> Complex:
        first, until = self._released, max(self._released, until)
        out, self._released = self._heard.between(first, until).copy(), until
        for echo in self._echoes:
            own_first = max(echo.sent.start, first - echo.lag - len(echo.taps) + 1)
            own = self._own.between(own_first, int(min(echo.sent.end, until - echo.lag)))
            begin = max(first, own_first + echo.lag)
            part = out[begin - first :][: len(own) + len(echo.taps)]
            part += self._subtract(
                _SILENCE, own, echo.taps, own_first + echo.lag - begin, len(part)
            )
        self._echoes = [e for e in self._echoes if e.sent.end + e.lag + len(e.taps) > until]
        return out
