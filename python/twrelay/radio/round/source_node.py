"""A source's side of the round."""

import functools
import warnings
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...dsp import checks
from ...dsp.burst import Burst
from ...dsp.checks import Complex, Real
from ...dsp.own_estimator import OwnEstimator
from ...dsp.receiver import Receiver
from ...dsp.search.prepared_pair import prepare_pair
from .alignment import HARMFUL, MATCHED, MAX_SKEW, Alignment, skew_in, skew_under_payload
from .beacon import arrival, compile_now
from .headroom import for_the_air
from .levels import Level, level_of
from .node import Capture, Deadline, Node, OpenRound, Outcome
from .plan import MARGIN, QUIET, RoundPlan
from .relay_choice import RelayChoice
from .slot_receiver import SlotReceiver, head_len

PATIENCE = 30.0  # seconds without a beacon after which a source with a round limit gives up
FAR_OFF = 10.0  # of `joint`'s standard errors; no working estimator strays so far from it
MAX_ANTENNAS = 2


def on_best_antenna(burst: Burst, samples: Complex, quiet: slice = QUIET) -> tuple[Burst, Complex]:
    """A burst and its samples as the antenna with the best SNR has them. `quiet` has only noise."""
    if samples.ndim == 1:
        return burst, samples
    best = _clearest(np.linalg.norm(burst.partner_channel, axis=1) ** 2, samples[:, quiet])
    own, partner = burst.own_channel[best], burst.partner_channel[best]
    return replace(burst, own_channel=own, partner_channel=partner), samples[best]


def _clearest(powers: Real, noise: Complex) -> int:
    return int(np.argmax(powers / (np.var(noise, axis=1) + 1e-30)))


class SourceNode(Node):
    """Answers each beacon, and measures its partner in the forwarded slot and nowhere else.

    `make_burst(take)` gives what to send next: the preamble and, perhaps, a payload. Unless `take`
    is true the payload keeps waiting, and the same array comes back for as long as it is next.
    `method` gives the offset. The channels always come from "joint", the only one that has them.
    """

    def __init__(
        self,
        plan: RoundPlan,
        source: int,
        rounds: int = 0,
        make_burst: Callable[[bool], Complex] | None = None,
        method: str | OwnEstimator = "joint",
        antennas: int = 1,
    ) -> None:
        super().__init__(plan, rounds)
        self.source = checks.integer("source", source, 1, 2)
        own, partner = plan.pair[self.source - 1], plan.pair[2 - self.source]
        self._make_burst = make_burst or (lambda take: own.samples)
        # The next answer at unit power, and as it is sent.
        self._ready = own.samples, for_the_air(own.samples, plan)
        self.slots_can_wait = False  # for the next beacon, so that one call serves for both
        compile_now(plan.beacon)
        reach = plan.max_offset_hz
        self._antennas = antennas = checks.integer("antennas", antennas, 1, MAX_ANTENNAS)
        self._method = method
        receiver = functools.partial(
            SlotReceiver, plan, self.source, max_offset=reach, antennas=antennas
        )
        self._joint, self._chosen = receiver(), None if method == "joint" else receiver(method)
        cycles = reach and reach / plan.samp_rate
        self._searcher = Receiver(None, plan.beacon.preamble, max_offset=cycles, antennas=antennas)
        self._alone = Receiver(None, partner, plan.samp_rate, max_offset=reach)
        self._pair = prepare_pair(own, partner)
        self._alignment = Alignment(plan, self.source)
        self.spoilt_beacons = 0  # strong but flagged and unreadable, as when past the range
        self._beacon_len = len(plan.beacon) + MARGIN

    @property
    def hears_two_relays(self) -> bool:
        return self._relays.hears_two

    def _begin(self, tick: int) -> None:
        self._due: float | None = None  # when the next beacon should start
        self._last_heard = tick
        self._round, self._period = 0, float(self.plan.period)
        self._relays = RelayChoice(self.plan)
        self._pause = False  # the next answer is left out, so that another relay can be heard
        self._partner_at: int | None = None  # in the last slot, if that was good
        self._unheard: list[Level] = []  # since the last look
        self._search_from(tick)

    def _wake_at(self) -> list[int]:
        """Also when a beacon that has begun, or the one that is due, can be read."""
        ticks, settled = super()._wake_at(), max(self._beacon_len, self._searcher.latency) + MARGIN
        ticks += [self._origin + burst.sample + self._beacon_len for burst in self._candidates[:1]]
        if self._enough or self._now is None:
            return [0]
        if self._due is not None and self._due + settled > self._now:
            if self.slots_can_wait and self._open:
                del ticks[0]
            ticks.append(int(self._due) + settled)
        if self._due is None or self._now >= self._last_heard + self._period + settled - MARGIN:
            # A beacon may come at any time.
            ticks.append(self._now + round(self.plan.turnaround * self.plan.samp_rate / 4))
        return ticks

    def _search_from(self, tick: int) -> None:
        self._searcher.flush()
        self._origin = self._searched = tick
        self._recent: Complex = Capture(tick, 0, self._antennas).samples
        self._candidates: list[Burst] = []

    def _advance(self, samples: Complex, tick: int, now: int) -> None:
        self._search(samples, tick, now)
        while not self._enough_begun and self._answer_next(now):
            self._open[-1].slot.add(samples, tick)
        self._count_missed(now - self._beacon_len - self._searcher.latency - MARGIN)
        self._look_without_beacons(samples, tick, now)

    def reflect(self) -> list[Level | Outcome]:
        """Also make the next answer ready."""
        if (now := self._now) is None:
            return super().reflect()
        while self._open and now >= self._open[0].slot.end:
            ended = self._open.popleft()
            self._measure(ended)
            for number in ended.missed_after:
                self._conclude(Outcome(number, "no beacon"))
        deserted = now - self._last_heard > PATIENCE * self.plan.samp_rate + 3 * self.plan.period
        # Not in the same call as the last result, which listeners should have time to read.
        self.finished = (self._enough and not self._outcomes) or (self._limit > 0 and deserted)
        self._next_burst(take=False)
        return super().reflect()

    def _next_burst(self, take: bool) -> tuple[Complex, Complex]:
        if (samples := self._make_burst(take)) is not self._ready[0]:
            self._ready = samples, for_the_air(samples, self.plan)
        return self._ready

    def _look_without_beacons(self, samples: Complex, tick: int, now: int) -> None:
        """Give the loudest level of each round's length, once the own answers are over."""
        answering = tick < self._last_heard + self.plan.answer_at + self.plan.period
        if answering or self._enough_begun or not np.isfinite(samples).all():
            self._unheard = []
            return
        self._unheard.append(level_of(samples, tick, slice(256)))
        if now >= (first := self._unheard[0].tick) + self.plan.period:
            loudest = max(self._unheard, key=lambda level: level.peak_db)
            self._looks.append(functools.partial(replace, loudest, tick=first))
            self._unheard = []

    def _search(self, samples: Complex, tick: int, now: int) -> None:
        """Look for beacons in all the samples, since a nearer relay's may come at any time."""
        if tick > self._searched or self._enough_begun:
            self._search_from(now if self._enough_begun else tick)
        if now > self._searched:
            keep = self._beacon_len + self._searcher.latency
            self._recent = np.concatenate([self._recent[..., -keep:], samples], -1)
            self._candidates += self._searcher.feed(self._without_preambles(samples, tick))
            self._searched = now

    def _without_preambles(self, samples: Complex, tick: int) -> Complex:
        """Blank the round's own preambles. Fitting them as beacons would be most of the search.

        No beacon is heard during the own answer, and one on the partner would spoil its slot.
        """
        blanked, length = samples, len(self.plan.pair[0])
        for each in self._open:
            spans = []
            if each.sent is not None:
                answer_at = each.beacon_at + self.plan.answer_at + each.shift
                spans.append((answer_at, min(len(each.sent), head_len(self.plan))))
            if self._partner_at is not None:
                spans.append((each.slot.tick + self._partner_at, length))
            for first, size in spans:
                if -size < (at := first - tick) < samples.shape[-1]:
                    blanked = samples.copy() if blanked is samples else blanked
                    blanked[..., max(at, 0) : at + size] = 0
        return blanked

    def _answer_next(self, now: int) -> bool:
        """Read the beacons that have come whole, and answer the first of our relay's."""
        plan = self.plan
        while self._candidates:
            if (start := self._origin + self._candidates[0].sample) + self._beacon_len > now:
                break
            samples = self._recent[..., start - now :]
            burst, heard = on_best_antenna(self._candidates.pop(0), samples, plan.beacon.pause)
            # One oscillator drives carrier and clock, so the offset gives the clocks' ratio.
            stretch = 1 - burst.cfo_hz * plan.samp_rate / plan.freq
            period, power = plan.period * stretch, float(np.linalg.norm(burst.partner_channel)) ** 2
            if (number := plan.beacon.number(heard, burst)) is None:
                # A source's preamble can pass for a beacon's, but not cleanly.
                self.counts.foreign_beacons += burst.trusted and burst.snr_db > 10
                self.spoilt_beacons += not burst.trusted and burst.snr_db > 10
                self._pause |= burst.trusted and self._relays.is_worth_a_pause(start, power, period)
                continue
            choice = self._relays.judge(start, number, power, period)
            if choice == "move":
                # This beacon may be read too late to answer, and the open rounds are a stranger's.
                self._open.clear()
                self._alignment = Alignment(plan, self.source)
                self._expect_after(number, start, stretch)
            elif choice == "follow":
                self._count_missed(start - plan.period // 2)
                if self._pause:
                    self._pause = False
                    self._expect_after(number, start, stretch)
                elif not self._enough_begun:
                    self._answer(number, arrival(burst), stretch)
                    beacon = samples[..., : len(plan.beacon)]
                    look = beacon, start, plan.beacon.pause, burst.snr_db
                    self._looks.append(functools.partial(level_of, *look))
                    return True
        return False

    def _expect_after(self, number: int, start: int, stretch: float) -> None:
        self._round, self._last_heard, self._period = number, start, self.plan.period * stretch
        self._due = start + self._period

    def _answer(self, number: int, arrived: float, stretch: float) -> None:
        plan, start, fraction = self.plan, self._origin + int(arrived), arrived % 1

        def at(relay_samples: float) -> int:
            return start + round(fraction + relay_samples * stretch)

        self._expect_after(number, start, stretch)
        slot = Capture(at(plan.forward_at) - MARGIN, plan.slot_len + 2 * MARGIN, self._antennas)
        shift = self._alignment.shift
        answer_at = at(plan.answer_at) + shift
        sent = None
        if not self._is_late(answer_at):  # or its packets would be lost
            sent, padded = self._next_burst(take=True)
            self._send(padded, answer_at)
        self._urgent.append(Deadline(number, start + len(plan.beacon), answer_at - plan.lead_len))
        self._open.append(OpenRound(number, slot, start, sent, shift))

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

    def _estimate(self, slot: Complex) -> Burst | None:
        joint = self._joint.partner_in(slot)
        if not self._chosen or not (joint and joint.trusted):
            return joint
        if not (chosen := self._chosen.partner_in(slot)):
            return None
        if isinstance(self._method, OwnEstimator) and chosen.std_hz > FAR_OFF * joint.std_hz:
            warnings.warn(
                f"estimator {self._method.name} gives offsets far from those of joint, so check "
                "its sign and its range. Each burst's std_hz includes the difference",
                stacklevel=1,
            )
        names = ("cfo_hz", "std_hz", "trusted", "flags")
        return replace(joint, **{name: getattr(chosen, name) for name in names})

    def _measure(self, ended: OpenRound) -> None:
        number, slot = ended.number, ended.slot
        if not slot.whole:
            self._conclude(Outcome(number, slot.fault or "overflow"))
            return
        best = self._estimate(slot.samples)
        trusted, flags = bool(best and best.trusted), best.flags if best else ()
        self._partner_at = best.sample if best and trusted else None
        if ended.sent is None or (self.hurried and not trusted):
            skew = None
        elif best and trusted:
            skew = skew_in(on_best_antenna(best, slot.samples)[0])
        else:
            rows = np.atleast_2d(slot.samples)[:, : head_len(self.plan) + MATCHED]
            heard = rows[_clearest(np.var(rows, axis=1), rows[:, QUIET])]
            skew = skew_under_payload(heard, ended.sent, self._alone, self._pair)
        self._alignment.note(skew, ended.shift)
        if not trusted and HARMFUL < abs(skew or 0) <= MAX_SKEW:
            flags = ("skew",)
        status = "ok" if trusted else "flagged: " + " ".join(flags) if flags else "no partner"
        burst, sent = (best, ended.sent) if trusted else (None, None)
        outcome = Outcome(number, status, burst, slot.samples, sent, flags, slot.tick, skew=skew)
        self._conclude(slot.with_level(outcome))
