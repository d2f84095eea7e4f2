"""The relay's side of the round."""

import functools
import math
from collections.abc import Callable

import numpy as np

from ...dsp.checks import Complex
from ...dsp.kernels import plain as ops
from ...dsp.kernels.switch import fastest, portable
from .headroom import for_the_air
from .levels import CLIPPING, Level, decibels, is_clipping, lead_db, level_of, unclipped_peak
from .node import Capture, Deadline, Node, OpenRound, Outcome
from .plan import MARGIN, QUIET, TAIL, RoundPlan

# The products of clipping can pass for a partner at a wrong offset, and no source can see that
# they were made at the relay. That begins near 2 dB past full scale, and at once if one source
# is far the stronger.
OVERDRIVEN_DB, LOPSIDED_DB = 1.0, 15.0


@portable
def centred(slot: Complex, quiet: int) -> tuple[Complex, float]:
    """Return the slot less its DC, and its greatest power over its first `quiet` samples'."""
    heard = ops.widened(slot, len(slot))
    ops.subtract_constant(heard, ops.total(heard) / len(heard))
    power = ops.moving_sum(ops.power(heard), quiet)
    return heard, power.max() / (power[0] + 1e-30)


class RelayNode(Node):
    """Sends beacons on a fixed grid, and forwards the slot that follows each.

    `has_time` is asked before each beacon. If it says no, that round is left out.
    """

    def __init__(
        self, plan: RoundPlan, rounds: int = 0, has_time: Callable[[], bool] = lambda: True
    ) -> None:
        super().__init__(plan, rounds)
        self._has_time = has_time
        self._round, self._ready = 0, (0, for_the_air(plan.beacon.samples(0), plan))
        fastest(centred)(np.ones(1, np.complex64), 1)  # compile now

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
            if (status := self._forward(ended.slot, at)) in ("ok", "late"):
                self._urgent.append(Deadline(ended.number, ended.slot.end, at - self.plan.lead_len))
            self._conclude(ended.slot.with_level(Outcome(ended.number, status)))
            self._send_beacons()
        self._send_beacons()
        self.finished = self._enough and now > self._busy_until

    def reflect(self) -> list[Level | Outcome]:
        """Also make the next beacon ready."""
        self._next_beacon()
        return super().reflect()

    def _next_beacon(self) -> Complex:
        if self._ready[0] != (number := self._round):
            self._ready = number, for_the_air(self.plan.beacon.samples(number), self.plan)
        return self._ready[1]

    def _send_beacons(self) -> None:
        """All that precede the next forwarded slot, since a radio plays bursts in queue order."""
        plan = self.plan
        while not self._enough_begun and (
            not self._open or self._beacon_at < self._open[0].beacon_at + plan.forward_at
        ):
            if (behind := self._soonest() + plan.lead_len - self._beacon_at) >= 0:
                passed = behind // plan.period + 1
                self.counts.late_bursts += 1
            elif not self._has_time():
                passed = 1
                self.counts.shed_rounds += 1
            else:
                passed = 1
                self._send(self._next_beacon(), self._beacon_at)
                slot = Capture(self._beacon_at + plan.answer_at - MARGIN, plan.slot_len)
                self._open.append(OpenRound(self._round, slot, self._beacon_at))
            self._round += passed
            self._beacon_at += passed * plan.period

    def _forward(self, slot: Capture, at: int) -> str:
        if not slot.whole:
            return slot.fault or "overflow"
        heard, rise = fastest(centred)(slot.samples, QUIET.stop)
        # The slot opens with noise alone, and noise alone is not worth sending at full power.
        snr_db = 10 * math.log10(rise - 1) if rise > 2.5 else None
        look = slot.samples, slot.tick, QUIET, snr_db, slot.peak
        self._looks.append(functools.partial(level_of, *look))
        if snr_db is None:
            return "silent"
        if is_clipping(slot.peak) and self._is_overdriven(slot.samples):
            return "clipped"
        self._busy_until = at + len(heard) + TAIL
        if self._is_late(at):
            return "late"
        self._send(for_the_air(heard, self.plan), at)
        return "ok"

    def _is_overdriven(self, slot: Complex) -> bool:
        preambles = slot[: self.plan.slot_len - self.plan.payload_len]
        if (peak := unclipped_peak(preambles)) < CLIPPING:
            return False
        return decibels(peak) > OVERDRIVEN_DB or abs(lead_db(preambles, self.plan)) > LOPSIDED_DB
