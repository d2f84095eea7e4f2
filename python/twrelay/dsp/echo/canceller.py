"""Takes the own echo out of a stream: finds each one, pairs it with its burst, subtracts it."""

import bisect
from dataclasses import dataclass

import numpy as np

from ..burst import Burst
from ..checks import Complex
from ..preamble import Preamble
from ..receiver import Receiver
from ..search.prepared_pair import span_of
from ..stream.advice import Adviser
from ..stream.history import History
from .model import STRETCH, Echo, copy_of, preamble_taps
from .pairing import SKEW, OwnStream, Sent, likeliest
from .taps import TAIL, Head, Sighting, alone, head_of, under_partner


@dataclass
class _Burst:
    """An own burst whose echo is being cancelled. Row 0 is TAIL samples before its first path."""

    sent: Sent
    sighting: Sighting
    done: int = 0  # rows

    @property
    def origin(self) -> int:
        return self.sighting.at - TAIL


class Canceller:
    """Gives the `heard` stream less the echo of the `sent` one, and tells the adviser of mistakes.

    The caller extends both streams, and searches the heard one for the partner. It passes the same
    samples to `search`, and the partner's bursts to `look_under`. Then it takes the `output`.
    """

    def __init__(
        self, own: Preamble, partner: Preamble, heard: History, sent: OwnStream, adviser: Adviser
    ) -> None:
        self._own_preamble, self._partner, self._adviser = own, partner, adviser
        self._heard, self._own = heard, sent
        # An echo's first tap lies no further than this before the burst that shows it.
        self._reach = 2 * max(len(own), len(partner), SKEW) + 2 * TAIL
        self._ring = span_of(own) + 2 * TAIL  # the most rows by which an echo outlasts its burst
        self._alone = Receiver(None, own)  # for an echo with no partner's preamble
        self._sightings: list[Sighting] = []  # in order
        self._burst: _Burst | None = None
        self._echo = Echo()
        self._echoes: list[tuple[int, Complex]] = []  # still to be subtracted, each from its index
        self._cancelled: Sent | None = None  # the last own burst whose echo was surely found
        self._busy_until = 0  # where that echo ends
        self._expected_to: int | None = None  # once the lag is known: the last own burst so placed
        self._lone_partners = 0  # its bursts with no echo under them, less those taken as a sign
        self._released = 0

    @property
    def heard_needed(self) -> int:
        """The first heard sample that is still needed."""
        return self._released - STRETCH  # a burst's last stretch overlaps the one before

    @property
    def own_needed(self) -> int:
        """The first own sample that the echo in hand still needs."""
        burst = self._burst
        return burst.sent.start + burst.done - STRETCH - self._ring if burst else self._own.end

    def search(self, samples: Complex) -> None:
        """Look in the next heard samples for echoes that have no partner on top."""
        self._found_alone(self._alone.feed(samples))

    def look_under(self, burst: Burst, samp_rate: float) -> None:
        """Look for an echo under a burst of the partner's."""
        sighting = under_partner(burst, samp_rate)
        self._lone_partners += sighting is None
        self._sight(sighting)

    def _found_alone(self, bursts: list[Burst]) -> None:
        for burst in bursts:
            self._sight(alone(burst, self._own_preamble))

    def _sight(self, sighting: Sighting | None) -> None:
        if sighting:
            bisect.insort(self._sightings, sighting, key=lambda sighting: sighting.at)

    def output(self, settled: int) -> Complex:
        """Return the next finished samples. The partner's search has `settled` this far."""
        if self._heard.ended:
            self._found_alone(self._alone.flush())
            settled = self._own.wanted = self._heard.end + self._reach
        else:
            settled = min(settled, self._alone.settled)
        if not self._own.ended:
            settled = min(settled, self._own.end)
        self._cancel_echoes(settled)
        waiting = [sighting.at - TAIL for sighting in self._sightings[:1]]
        if self._burst:
            waiting.append(self._burst.origin + self._burst.done)
        return self._release(min([settled - self._reach, *waiting]))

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
                if not (candidates := self._own.candidates(sighting.at)):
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
        """Add a sighting where the relay's delay puts the next echo, which a search may miss."""
        if self._expected_to is None:
            return
        upcoming = self._own.after(self._expected_to)
        sighted = (sighting.at + self._reach for sighting in self._sightings[:1])
        horizon = min(settled, self._heard.end, *sighted)
        if upcoming and (at := upcoming.start + self._own.lag) < horizon:
            self._expected_to = upcoming.start
            self._sight(Sighting(at, expected=True))

    def _likeliest(self, candidates: list[Sent], sighting: Sighting) -> Sent | None:
        """Return the burst whose echo this is, or None until both streams hold enough to say."""
        if len(candidates) == 1 or sighting.expected:
            return candidates[0]
        if any(self._own.awaits(sent, STRETCH) for sent in candidates):
            return None
        bursts = [self._own.part_of(sent, 0, STRETCH) for sent in candidates]
        rows = max(self._rows_reached(candidates[0], bursts[0], 0, STRETCH), self._ring)
        if (heard := self._heard_rows(sighting.at - TAIL, 0, rows)) is None:
            return None
        taps, first = preamble_taps(heard, bursts[0], self._head(heard, sighting))
        return candidates[likeliest(heard, taps, first, len(self._own_preamble), bursts)]

    def _cancel_stretch(self, burst: _Burst) -> bool:
        """Cancel the echo's next stretch, and return whether both streams held enough for that."""
        sent, end = burst.sent, burst.done + STRETCH
        if self._own.awaits(sent, end):
            return False
        own_first = max(burst.done - STRETCH - self._ring, 0)
        own = self._own.part_of(sent, own_first, end)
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
        copy = copy_of(sighting, own, at, len(heard))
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
                self._own.lag, self._expected_to = sighting.at - burst.sent.start, burst.sent.start
            elif not found.any():
                self._adviser.note_sign("unpaired")

    def _head(self, heard: Complex, sighting: Sighting) -> Head:
        return head_of(heard, sighting, self._own_preamble, self._partner)

    def _rows_reached(self, sent: Sent, own: Complex, own_row: int, most: int) -> int:
        """Count the rows that the echo of these own samples reaches, up to `most`.

        They end short of the gap and of the next burst, so that a lone packet gets through.
        """
        if not len(sounding := np.flatnonzero(own)):
            return 0
        whole = sent.end - sent.start + TAIL // 2
        return int(min(own_row + sounding[-1] + 1 + self._ring, whole, most))

    def _heard_rows(self, origin: int, first: int, last: int) -> Complex | None:
        """Return the heard samples of these rows, or None until they have come."""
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
