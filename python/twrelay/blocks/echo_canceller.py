"""The block that takes the own echo out of a stream, for anyone's modem."""

from __future__ import annotations

import bisect
from dataclasses import dataclass

import numpy as np

from ..dsp.burst import Burst
from ..dsp.checks import Complex
from ..dsp.preamble import Preamble, check_pair
from ..dsp.receiver import Receiver
from ..dsp.search.prepared_pair import span_of
from ..dsp.stream.advice import canceller_terms
from ..link import echo, echo_channel
from ..link.echo import STRETCH, Echo
from ..link.echo_channel import TAIL, Sighting
from ..link.echo_pairing import likeliest
from .burst_output import publish
from .echo_block import HORIZON, SKEW, EchoBlock, Sent


@dataclass
class _Burst:
    """An own burst whose echo is being cancelled. Row 0 is TAIL samples before its first path."""

    sent: Sent
    sighting: Sighting
    done: int = 0  # rows

    @property
    def origin(self) -> int:
        return self.sighting.at - TAIL


class echo_canceller(EchoBlock):
    """Takes this source's own echo out of what it hears, whatever the packets hold.

    The echo's channel is measured on each own burst, whether or not the partner sends, and is
    followed as it moves. The block also measures the partner's offset, and gives the same tags as
    `cfo_estimator`. So `cfo_corrector` and then your own receiver can follow it. For those tags,
    the two sources' bursts must begin together.

    Args:
        own: This source's `Preamble`.
        partner: The other source's `Preamble`.
        samp_rate: The sample rate in Hz.
        delay: The relay's least delay in samples. It matters only when that is over 64 bursts.
        max_offset: The largest offset to look for, in Hz either side of 0. None means
            samp_rate / (2 L).

    Ports:
        input 0: The complex stream that this source hears.
        input 1: The output of this source's own `preamble_inserter`, with its `burst_start` and
            `burst_len` tags.
        out: Input 0 less the echo, sample for sample.
        cfo: A message output with one dict for each of the partner's bursts, which has the fields
            of `Burst`.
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
        self._reach = 2 * max(len(own), len(partner), SKEW) + 2 * TAIL
        self._ring = span_of(own) + 2 * TAIL  # the most rows by which an echo outlasts its burst
        echo.compile_now()
        settings = {
            "own": own,
            "partner": partner,
            "samp_rate": samp_rate,
            "max_offset": max_offset,
        }
        super().__init__("echo_canceller", ("cfo",), settings, canceller_terms(), delay, HORIZON)

    def set_max_offset(self, max_offset: float | None) -> None:
        self._set(max_offset=max_offset)

    def reset(self) -> None:
        super().reset()
        self._alone = Receiver(None, self._own_preamble)  # for an echo with no partner's preamble
        self._sightings: list[Sighting] = []  # in order
        self._burst: _Burst | None = None
        self._echo = Echo()
        self._echoes: list[tuple[int, Complex]] = []  # still to be subtracted, each from its index
        self._cancelled: Sent | None = None  # the last own burst whose echo was surely found
        self._busy_until = 0  # where that echo ends
        self._expected_to: int | None = None  # once the lag is known: the last own burst so placed
        self._lone_partners = 0  # its bursts with no echo under them, less those taken as a sign
        self._released = 0

    def _heard_needed(self) -> int:
        return self._released - STRETCH  # a burst's last stretch overlaps the one before

    def _own_needed(self) -> int:
        needed, burst = super()._own_needed(), self._burst
        return (
            min(needed, burst.sent.start + burst.done - STRETCH - self._ring) if burst else needed
        )

    def _search(self, samples: Complex) -> None:
        super()._search(samples)
        self._found_alone(self._alone.feed(samples))

    def _found(self, bursts: list[Burst]) -> None:
        samp_rate = self._live.receiver.samp_rate
        publish(self.core.gateway, bursts, samp_rate)
        for burst in bursts:
            self._adviser.note(burst.flags)
            sighting = echo_channel.under_partner(burst, samp_rate)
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
            settled = min(self._live.settled, self._alone.settled)
        if not self._own.ended:
            settled = min(settled, self._own.end)
        self._cancel_echoes(settled)
        waiting = [sighting.at - TAIL for sighting in self._sightings[:1]]
        if self._burst:
            waiting.append(self._burst.origin + self._burst.done)
        return [self._release(min([settled - self._reach, *waiting]))]

    def _cancel_echoes(self, settled: int) -> None:
        sightings, length = self._sightings, len(self._own_preamble)
        while True:
            while self._burst:
                if not self._cancel_stretch(self._burst):
                    return
            self._expect_echoes(settled)
            # Both searches must have had their say, since a sighting with a partner is the best.
            if not sightings or sightings[0].at + length + SKEW >= settled:
                return
            same = bisect.bisect(sightings, sightings[0].at + length, key=lambda other: other.at)
            sighting = min(sightings[:same], key=lambda each: (not each.burst, each.expected))
            if sighting.at + SKEW >= self._busy_until:  # else a payload looks like a preamble
                if not (candidates := self._candidates(sighting.at)):
                    self._adviser.note_sign("unpaired")
                elif sent := self._likeliest(candidates, sighting):
                    self._begin(sent, sighting)
                else:
                    return
            del sightings[:same]

    def _begin(self, sent: Sent, sighting: Sighting) -> None:
        if sent is not self._cancelled:  # a burst has one echo
            self._burst = _Burst(sent, sighting)
            if not sighting.expected:
                self._look_for_mistakes(sent, sighting)

    def _expect_echoes(self, settled: int) -> None:
        """Both searches can miss an echo, but the relay's delay says where the next should be."""
        if self._expected_to is None:
            return
        upcoming = self._sent[self._sent_by(self._expected_to - SKEW) :][:1]
        horizon = min(
            [settled, self._heard.end, *(s.at + self._reach for s in self._sightings[:1])]
        )
        if upcoming and (at := upcoming[0].start + self._lag) < horizon:
            self._expected_to = upcoming[0].start
            self._sight(Sighting(at, expected=True))

    def _likeliest(self, candidates: list[Sent], sighting: Sighting) -> Sent | None:
        """Whose echo it is. None until both inputs hold enough to say."""
        if len(candidates) == 1 or sighting.expected:
            return candidates[0]
        if not all(self._has_own(sent, STRETCH) for sent in candidates):
            return None
        bursts = [self._samples_of(sent, 0, STRETCH) for sent in candidates]
        rows = max(self._rows_reached(candidates[0], bursts[0], 0, STRETCH), self._ring)
        if (heard := self._heard_rows(sighting.at - TAIL, 0, rows)) is None:
            return None
        taps, first = echo.preamble_taps(heard, bursts[0], self._head(heard, sighting))
        return candidates[likeliest(heard, taps, first, len(self._own_preamble), bursts)]

    def _cancel_stretch(self, burst: _Burst) -> bool:
        """Returns False until both inputs hold enough of it."""
        sent, end = burst.sent, burst.done + STRETCH
        if not self._has_own(sent, end):
            return False
        own_first = max(burst.done - STRETCH - self._ring, 0)
        own = self._samples_of(sent, own_first, end)
        last = self._rows_reached(sent, own, own_first, end)
        first = max(last - STRETCH, 0)
        if last > burst.done:
            if (heard := self._heard_rows(burst.origin, first, last)) is None:
                return False
            self._cancel(burst, heard, first, own, own_first)
        burst.done = end
        own_end = min(sent.end, self._own.end) if self._own.ended else sent.end
        unheard = self._heard.ended and burst.origin + end >= self._heard.end
        if own_end - sent.start + self._ring <= end or unheard or (end == STRETCH and not last):
            self._burst = None
        return True

    def _cancel(self, burst: _Burst, heard: Complex, row: int, own: Complex, own_row: int) -> None:
        sighting, at = burst.sighting, own_row - row
        if len(heard) <= burst.done - row:
            return
        head = None if burst.done else self._head(heard, sighting)
        copy = echo.copy_of(sighting, own, at, len(heard))
        found = self._echo.stretch(heard, own, at, head, copy)
        whole = burst.sent.end - burst.sent.start + TAIL // 2
        if row + len(heard) == whole and found.any():  # the last paths ring on
            found = np.r_[found, self._echo.beyond(own, at - len(heard), self._ring)]
        self._echoes.append((burst.origin + burst.done, found[burst.done - row :]))
        if self._echo.is_sure:
            self._cancelled = burst.sent
            self._busy_until = burst.origin + row + len(heard) - self._ring
        if head and not sighting.expected:
            if self._echo.is_sure:
                self._lag, self._expected_to = sighting.at - burst.sent.start, burst.sent.start
            elif not found.any():
                self._adviser.note_sign("unpaired")

    def _head(self, heard: Complex, sighting: Sighting) -> echo_channel.Head:
        return echo_channel.head_of(heard, sighting, self._own_preamble, self._partner)

    def _has_own(self, sent: Sent, rows: int) -> bool:
        wanted = int(min(sent.end, sent.start + rows))
        self._own_wanted = max(self._own_wanted, wanted)
        return self._own.ended or self._own.end >= wanted

    def _rows_reached(self, sent: Sent, own: Complex, own_row: int, most: int) -> int:
        """Short of the next burst, and of the gap, so that this can push a lone packet through."""
        if not len(sounding := np.flatnonzero(own)):
            return 0
        whole = sent.end - sent.start + TAIL // 2
        return int(min(own_row + sounding[-1] + 1 + self._ring, whole, most))

    def _heard_rows(self, origin: int, first: int, last: int) -> Complex | None:
        first, last = origin + first, origin + last
        if last > self._heard.end and not self._heard.ended:
            return None
        return np.pad(self._heard.between(max(first, 0), last), (max(-first, 0), 0))

    def _look_for_mistakes(self, sent: Sent, sighting: Sighting) -> None:
        if self._lone_partners and not sighting.burst:  # each is heard, but without the other
            self._lone_partners -= 1
            self._adviser.note_sign("out of step")
        pair = self._own_preamble.samples, self._partner.samples
        head = self._own.between(sent.start, sent.start + min(map(len, pair)))
        like_own, like_partner = (abs(np.vdot(each[: len(head)], head)) for each in pair)
        if like_partner > 2 * like_own:
            self._adviser.advise("wrong own")

    def _release(self, until: int) -> Complex:
        first, until = self._released, max(self._released, until)
        out, self._released = self._heard.between(first, until).copy(), until
        for at, samples in self._echoes:
            if (lo := max(at, first)) < (hi := min(at + len(samples), first + len(out))):
                out[lo - first : hi - first] -= samples[lo - at : hi - at]
        self._echoes = [(at, samples) for at, samples in self._echoes if at + len(samples) > until]
        return out
