"""The relay's and a source's side of the round, as state machines that need no scheduler.

A node is fed received samples with the tick of the first: its radio's time, in samples. It
returns what to transmit and what it has measured.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from ..dsp import checks
from ..dsp.burst import Burst
from ..dsp.checks import Complex
from ..dsp.kernels import plain
from ..dsp.receiver import Receiver
from ..dsp.relay import gain_for_peak
from .beacon import arrival
from .round_plan import MARGIN, TAIL, RoundPlan

PATIENCE = 30.0  # seconds without a beacon after which a source with a round limit gives up
CLIPPING = 0.98  # of full scale


@dataclass(frozen=True)
class Transmission:
    tick: int  # of the first sample
    samples: Complex  # with the padding, and backed off


@dataclass(frozen=True)
class Outcome:
    """How a round ended for one node."""

    round: int
    status: str  # "ok", or the reason why not
    burst: Burst | None = None  # the partner's, if it is trusted
    slot: Complex | None = field(default=None, repr=False)  # what a source heard of the relay
    sent: Complex | None = field(default=None, repr=False)  # what a source sent, at unit power
    flags: tuple[str, ...] = ()  # of a burst that is not trusted
    tick: int | None = None  # of the slot's first sample
    level_db: float | None = None  # the slot's largest I or Q value, relative to full scale
    clipped: bool = False


@dataclass
class Counts:
    rounds: int = 0
    ok: int = 0
    missed_beacons: int = 0
    foreign_beacons: int = 0
    late_bursts: int = 0
    overflows: int = 0
    underflows: int = 0


Event = Transmission | Outcome


class _Capture:
    """Collects the samples of a stretch of time."""

    def __init__(self, tick: int, length: int) -> None:
        self.tick, self.end = tick, tick + length
        self.samples, self._missing = np.zeros(length, np.complex64), length

    def add(self, samples: Complex, tick: int) -> None:
        first, last = max(tick, self.tick), min(tick + len(samples), self.end)
        if first < last:
            self.samples[first - self.tick : last - self.tick] = samples[first - tick : last - tick]
            self._missing -= last - first

    @property
    def whole(self) -> bool:
        return self._missing == 0 and bool(np.isfinite(self.samples).all())

    def with_level(self, outcome: Outcome) -> Outcome:
        if not self.whole:
            return outcome
        peak = float(np.abs(self.samples.view(np.float32)).max())
        return replace(outcome, level_db=20 * math.log10(peak + 1e-10), clipped=peak >= CLIPPING)


@dataclass(frozen=True)
class _OpenRound:
    number: int
    slot: _Capture
    beacon_at: int
    sent: Complex | None = None
    missed_after: list[int] = field(default_factory=list)  # rounds whose outcomes wait for this


class Node:
    """`rounds` of 0 is endless."""

    def __init__(self, plan: RoundPlan, rounds: int = 0) -> None:
        self.plan, self.counts, self.finished = plan, Counts(), False
        self._limit = checks.integer("rounds", rounds, 0)
        self._now: int | None = None
        self._events: list[Event] = []
        self._open: deque[_OpenRound] = deque()  # oldest first; several if the plan is pipelined

    def feed(self, samples: Complex, tick: int) -> list[Event]:
        if self._now is not None and tick != self._now:
            self.counts.overflows += 1
        # Time that goes back means that the radio's clock has been set.
        if self._now is None or tick < self._now:
            self._open.clear()
            self._begin(tick)
        self._now = tick + len(samples)
        for begun in self._open:
            begun.slot.add(samples, tick)
        self._advance(samples, tick, self._now)
        events, self._events = self._events, []
        return events

    def _begin(self, tick: int) -> None:
        raise NotImplementedError

    def _advance(self, samples: Complex, tick: int, now: int) -> None:
        raise NotImplementedError

    @property
    def _enough(self) -> bool:
        return 0 < self._limit <= self.counts.rounds

    @property
    def _enough_begun(self) -> bool:
        begun = sum(1 + len(begun.missed_after) for begun in self._open)
        return 0 < self._limit <= self.counts.rounds + begun

    def _conclude(self, outcome: Outcome) -> None:
        self.counts.rounds += 1
        self.counts.ok += outcome.status == "ok"
        self._events.append(outcome)

    def _send(self, samples: Complex, tick: int, now: int) -> bool:
        """Queue a burst whose first true sample leaves at `tick`, unless that is too late."""
        if tick - self.plan.lead_len <= now:
            self.counts.late_bursts += 1
            return False
        scaled = gain_for_peak(samples, self.plan.peak) * samples
        padded = np.pad(scaled.astype(np.complex64), (self.plan.lead_len, TAIL))
        self._events.append(Transmission(tick - self.plan.lead_len, padded))
        return True


class RelayNode(Node):
    """Sends beacons on a fixed grid, and forwards the slot that follows each."""

    def __init__(self, plan: RoundPlan, rounds: int = 0) -> None:
        super().__init__(plan, rounds)
        self._round = 0

    def _begin(self, tick: int) -> None:
        # The pause lets sources that were started together with the relay hear round 0.
        self._beacon_at = tick + max(self.plan.period, self.plan.answer_at)
        self._busy_until = tick

    def _advance(self, samples: Complex, tick: int, now: int) -> None:
        while self._open and now >= self._open[0].slot.end:
            ended = self._open.popleft()
            status = self._forward(ended.slot, ended.beacon_at + self.plan.forward_at, now)
            self._conclude(ended.slot.with_level(Outcome(ended.number, status)))
            self._send_beacons(now)
        self._send_beacons(now)
        self.finished = self._enough and now > self._busy_until

    def _send_beacons(self, now: int) -> None:
        """All that precede the next forwarded slot, since a radio plays bursts in queue order."""
        plan = self.plan
        while not self._enough_begun and (
            not self._open or self._beacon_at < self._open[0].beacon_at + plan.forward_at
        ):
            if (behind := now + plan.lead_len - self._beacon_at) >= 0:
                passed = behind // plan.period + 1
                self.counts.late_bursts += 1
            else:
                passed = 1
                self._send(plan.beacon.samples(self._round), self._beacon_at, now)
                slot = _Capture(self._beacon_at + plan.answer_at - MARGIN, plan.slot_len)
                self._open.append(_OpenRound(self._round, slot, self._beacon_at))
            self._round += passed
            self._beacon_at += passed * plan.period

    def _forward(self, slot: _Capture, at: int, now: int) -> str:
        if not slot.whole:
            return "overflow"
        heard = slot.samples - slot.samples.mean()
        # The slot opens with noise alone, and noise alone is not worth sending at full power.
        power = plain.moving_sum(plain.power(heard), MARGIN - 16)
        if not power.max() > 2.5 * power[0]:
            return "silent"
        self._busy_until = at + len(heard) + TAIL
        return "ok" if self._send(heard, at, now) else "late"


class SourceNode(Node):
    """Answers each beacon, and measures its partner in the forwarded slot and nowhere else.

    `make_burst` gives what to send in a round: the preamble and, perhaps, a payload.
    """

    def __init__(
        self,
        plan: RoundPlan,
        source: int,
        rounds: int = 0,
        make_burst: Callable[[], Complex] | None = None,
    ) -> None:
        super().__init__(plan, rounds)
        self.source = checks.integer("source", source, 1, 2)
        own, partner = plan.pair[self.source - 1], plan.pair[2 - self.source]
        self._make_burst = make_burst or (lambda: own.samples)
        reach = plan.max_offset_hz
        self._estimator = Receiver(own, partner, plan.samp_rate, max_offset=reach)
        self._searcher = Receiver(
            None, plan.beacon.preamble, max_offset=reach and reach / plan.samp_rate
        )
        self.spoilt_beacons = 0  # strong but flagged and unreadable, as when past the range
        self._beacon_len = len(plan.beacon) + MARGIN

    def _begin(self, tick: int) -> None:
        self._due: float | None = None  # when the next beacon should start
        self._last_heard = tick
        self._round, self._period = 0, float(self.plan.period)
        self._search_from(tick)

    def _search_from(self, tick: int) -> None:
        self._searcher.flush()
        self._origin = self._searched = tick
        self._recent: Complex = np.zeros(0, np.complex64)
        self._candidates: list[Burst] = []

    def _advance(self, samples: Complex, tick: int, now: int) -> None:
        while True:
            while self._open and now >= self._open[0].slot.end:
                ended = self._open.popleft()
                self._measure(ended)
                for number in ended.missed_after:
                    self._conclude(Outcome(number, "no beacon"))
            if self._enough_begun or not self._search(samples, tick, now):
                break
            self._open[-1].slot.add(samples, tick)
        self._count_missed(now - self._beacon_len - self._searcher.latency - MARGIN)
        deserted = now - self._last_heard > PATIENCE * self.plan.samp_rate + 3 * self.plan.period
        # Not in the same call as the last result, which listeners should have time to read.
        self.finished = (self._enough and not self._events) or (self._limit > 0 and deserted)

    def _search(self, samples: Complex, tick: int, now: int) -> bool:
        """Look for a beacon in what has not been searched, and answer the first."""
        if now <= self._searched:
            return False
        if tick > self._searched:
            self._search_from(tick)
        fresh = samples[self._searched - tick :]
        self._candidates += self._searcher.feed(fresh)
        keep = self._beacon_len + self._searcher.latency
        self._recent, self._searched = np.concatenate([self._recent[-keep:], fresh]), now
        while (
            self._candidates and self._origin + self._candidates[0].sample + self._beacon_len <= now
        ):
            burst = self._candidates.pop(0)
            number = self.plan.beacon.number(
                self._recent[self._origin + burst.sample - now :], burst
            )
            if number is None:
                # A source's preamble can pass for a beacon's, but not cleanly.
                self.counts.foreign_beacons += burst.trusted and burst.snr_db > 10
                self.spoilt_beacons += not burst.trusted and burst.snr_db > 10
                continue
            self._count_missed(self._origin + burst.sample - self.plan.period // 2)
            if not self._enough_begun:
                self._answer(number, burst, now)
                return True
        return False

    def _answer(self, number: int, beacon: Burst, now: int) -> None:
        plan = self.plan
        arrived = arrival(beacon)
        start, fraction = self._origin + int(arrived), arrived % 1
        # One oscillator drives carrier and clock, so the beacon's offset gives the clocks' ratio.
        stretch = 1 - beacon.cfo_hz * plan.samp_rate / plan.freq

        def at(relay_samples: float) -> int:
            return start + round(fraction + relay_samples * stretch)

        self._round, self._last_heard = number, start
        self._due, self._period = at(plan.period), plan.period * stretch
        slot = _Capture(at(plan.forward_at) - MARGIN, plan.slot_len + 2 * MARGIN)
        in_time = at(plan.answer_at) - plan.lead_len > now  # else a payload would be wasted
        sent = self._make_burst() if in_time else None
        self._send(np.zeros(0, complex) if sent is None else sent, at(plan.answer_at), now)
        self._open.append(_OpenRound(number, slot, start, sent))
        self._search_from(at(plan.listen_at))

    def _count_missed(self, before: int) -> None:
        if self._due is None or self._due >= before or (self._open and self._enough_begun):
            return
        missed = int((before - self._due) // self._period) + 1
        self._due += missed * self._period
        self.counts.missed_beacons += missed
        for number in range(self._round + 1, self._round + 1 + min(missed, 1000)):
            if self._enough_begun:
                break
            if self._open:
                self._open[-1].missed_after.append(number)
            else:
                self._conclude(Outcome(number, "no beacon"))
        self._round += missed

    def _measure(self, ended: _OpenRound) -> None:
        number, slot = ended.number, ended.slot
        if not slot.whole:
            self._conclude(Outcome(number, "overflow"))
            return
        # The payload is not searched: the preamble lies within the latency of the slot's start.
        head = slot.samples[: 4 * MARGIN + self.plan.latency + len(self.plan.pair[0])]
        bursts = self._estimator.feed(head) + self._estimator.flush()
        best = max(bursts, key=lambda burst: burst.snr_db, default=None)
        status = "no partner" if best is None else "flagged: " + " ".join(best.flags)
        if best and best.trusted:
            outcome = Outcome(number, "ok", best, slot.samples, ended.sent, tick=slot.tick)
        else:
            flags = best.flags if best else ()
            outcome = Outcome(number, status, None, slot.samples, flags=flags, tick=slot.tick)
        self._conclude(slot.with_level(outcome))
