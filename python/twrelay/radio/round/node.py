"""What the relay and the sources share. Each is a state machine that needs no scheduler.

A node is fed received samples with the tick of the first: its radio's time, in samples. It
returns what to transmit and what it has measured. With several antennas, the samples have a row
for each. Only `react` has a deadline, so all that can wait is left to `reflect`.
"""

import math
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...dsp import checks
from ...dsp.burst import Burst
from ...dsp.checks import Complex
from .headroom import for_the_air
from .levels import CLIPPING, Level, decibels, peak_of
from .plan import RoundPlan

LONGEST_WAIT = 0.05  # seconds for which a node leaves its samples unread


@dataclass(frozen=True)
class Transmission:
    tick: int  # of the first sample
    samples: Complex  # with the padding, and backed off


@dataclass(frozen=True)
class Deadline:
    """A round's answer, or its forwarded slot, is now ready or given up."""

    round: int
    since: int  # the tick from which the node could have known what to send
    until: int  # and by which the radio needs it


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
    skew: float | None = None  # samples by which a source's own burst followed its partner's
    # The block adds its counts, gains and time to spare, as they were when the round ended.
    state: Mapping[str, Any] = field(default_factory=dict, repr=False)


@dataclass
class Counts:
    rounds: int = 0
    ok: int = 0
    missed_beacons: int = 0
    foreign_beacons: int = 0
    late_bursts: int = 0
    overflows: int = 0
    underflows: int = 0
    shed_rounds: int = 0


Event = Transmission | Deadline | Level | Outcome


class Capture:
    """Collects the samples of a stretch of time."""

    def __init__(self, tick: int, length: int, antennas: int = 1) -> None:
        self.tick, self.end = tick, tick + length
        shape = (antennas, length) if antennas > 1 else (length,)
        self.samples, self._missing = np.empty(shape, np.complex64), length
        self.fault = ""  # why it cannot be used, if not for missing samples
        self._peak: float | None = None

    def add(self, samples: Complex, tick: int) -> None:
        first, last = max(tick, self.tick), min(tick + samples.shape[-1], self.end)
        if first < last:
            part = samples[..., first - tick : last - tick]
            self.samples[..., first - self.tick : last - self.tick] = part
            self._missing -= last - first

    @property
    def peak(self) -> float:
        """The largest I or Q value, once the stretch is over."""
        if self._peak is None:
            self._peak = peak_of(self.samples)
        return self._peak

    @property
    def whole(self) -> bool:
        return not (self._missing or self.fault) and math.isfinite(self.peak)

    def with_level(self, outcome: Outcome) -> Outcome:
        if not self.whole:
            return outcome
        return replace(outcome, level_db=decibels(self.peak), clipped=self.peak >= CLIPPING)


@dataclass(frozen=True)
class OpenRound:
    number: int
    slot: Capture
    beacon_at: int
    sent: Complex | None = None
    shift: int = 0  # samples by which a source delayed its answer, to meet its partner's
    missed_after: list[int] = field(default_factory=list)  # rounds whose outcomes wait for this


class Node:
    """The state that every role has. It ends after so many `rounds`, or never for 0."""

    def __init__(self, plan: RoundPlan, rounds: int = 0) -> None:
        self.plan, self.counts, self.finished = plan, Counts(), False
        self.hurried = False  # its host is short of time, so it leaves out what it can
        self._limit = checks.integer("rounds", rounds, 0)
        self._now: int | None = None
        self._urgent: list[Transmission | Deadline] = []
        self._looks: list[Callable[[], Level]] = []  # not yet taken
        self._outcomes: list[Outcome] = []
        self._soonest: Callable[[], int] = lambda: 0
        for_the_air(np.ones(1, complex), plan)  # compile now
        self._open: deque[OpenRound] = deque()  # oldest first; several if the plan is pipelined

    def feed(self, samples: Complex, tick: int) -> list[Event]:
        """Do both `react` and `reflect`, for a caller with no deadline."""
        return [*self.react(samples, tick), *self.reflect()]

    def react(
        self, samples: Complex, tick: int, soonest: Callable[[], int] | None = None
    ) -> list[Transmission | Deadline]:
        """Take the next samples, and return what to send.

        For a radio that does not wait, `soonest` gives the first tick at which it can still send.
        """
        if self._now is not None and tick != self._now:
            self.counts.overflows += 1
        if self._now is None or tick < self._now:
            self._open.clear()
            self._begin(tick)
        self._now = now = tick + samples.shape[-1]
        self._soonest = soonest or (lambda: now)
        for begun in self._open:
            begun.slot.add(samples, tick)
        self._advance(samples, tick, now)
        urgent, self._urgent, self._soonest = self._urgent, [], lambda: now
        return urgent

    def reflect(self) -> list[Level | Outcome]:
        """Measure what `react` has put off, and return the levels and the rounds that are over."""
        results: list[Level | Outcome] = [*(look() for look in self._looks), *self._outcomes]
        self._looks, self._outcomes = [], []
        return results

    def start_over(self) -> None:
        """Forget all times, since the radio's clock has been set. Open rounds are given up."""
        self._now = None

    def slots_between(self, first: int, last: int) -> list[Capture]:
        """Return the open rounds' slots that have a sample between two ticks."""
        slots = (each.slot for each in self._open)
        return [slot for slot in slots if slot.tick <= last and slot.end > first]

    @property
    def wanted(self) -> int:
        """How many more samples can come before the node has anything to do."""
        if self._now is None:
            return 1
        longest = round(LONGEST_WAIT * self.plan.samp_rate)
        return max(min([longest, *(tick - self._now for tick in self._wake_at())]), 1)

    def _wake_at(self) -> list[int]:
        return [self._open[0].slot.end] if self._open else []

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
        self._outcomes.append(outcome)

    def _is_late(self, tick: int) -> bool:
        """Return whether a burst whose first true sample leaves at `tick` is late, and count it."""
        late = tick - self.plan.lead_len <= self._soonest()
        self.counts.late_bursts += late
        return late

    def _send(self, padded: Complex, tick: int) -> None:
        self._urgent.append(Transmission(tick - self.plan.lead_len, padded))
