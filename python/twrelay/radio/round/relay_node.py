"""The relay's side of the round."""

from __future__ import annotations

import math

from ...dsp.checks import Complex
from ...dsp.kernels import plain
from .levels import CLIPPING, decibels, lead_db, level_of, unclipped_peak
from .node import Capture, Deadline, Node, OpenRound, Outcome
from .plan import MARGIN, QUIET, TAIL, RoundPlan

# The products of clipping can pass for a partner at a wrong offset, and no source can see that
# they were made at the relay. That begins near 2 dB past full scale, and at once if one source
# is far the stronger.
OVERDRIVEN_DB, LOPSIDED_DB = 1.0, 15.0


class RelayNode(Node):
    """Sends beacons on a fixed grid, and forwards the slot that follows each."""

    def __init__(self, plan: RoundPlan, rounds: int = 0) -> None:
        super().__init__(plan, rounds)
        self._round = 0

    def _begin(self, tick: int) -> None:
        # The pause lets sources that were started together with the relay hear round 0.
        self._beacon_at = tick + max(self.plan.period, self.plan.answer_at)
        self._busy_until = tick

    def _wake_at(self) -> list[int]:
        return super()._wake_at() or [self._busy_until + 1]

    def _advance(self, samples: Complex, tick: int, now: int) -> None:
        while self._open and now >= self._open[0].slot.end:
            ended = self._open.popleft()
            at = ended.beacon_at + self.plan.forward_at
            if (status := self._forward(ended.slot, at, now)) in ("ok", "late"):
                self._events.append(Deadline(ended.number, ended.slot.end, at - self.plan.lead_len))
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
                slot = Capture(self._beacon_at + plan.answer_at - MARGIN, plan.slot_len)
                self._open.append(OpenRound(self._round, slot, self._beacon_at))
            self._round += passed
            self._beacon_at += passed * plan.period

    def _forward(self, slot: Capture, at: int, now: int) -> str:
        if not slot.whole:
            return slot.fault or "overflow"
        heard = slot.samples - slot.samples.mean()
        # The slot opens with noise alone, and noise alone is not worth sending at full power.
        power = plain.moving_sum(plain.power(heard), QUIET.stop)
        answered = power.max() > 2.5 * power[0]
        snr_db = 10 * math.log10(power.max() / (power[0] + 1e-30) - 1) if answered else None
        self._events.append(level := level_of(slot.samples, slot.tick, QUIET, snr_db))
        if not answered:
            return "silent"
        if level.clipped and self._is_overdriven(slot.samples):
            return "clipped"
        self._busy_until = at + len(heard) + TAIL
        return "ok" if self._send(heard, at, now) else "late"

    def _is_overdriven(self, slot: Complex) -> bool:
        preambles = slot[: self.plan.slot_len - self.plan.payload_len]
        if (peak := unclipped_peak(preambles)) < CLIPPING:
            return False
        return decibels(peak) > OVERDRIVEN_DB or abs(lead_db(preambles, self.plan)) > LOPSIDED_DB
