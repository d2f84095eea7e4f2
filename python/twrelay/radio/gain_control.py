"""A node's gains in a run: it sets the receive gain between slots, and advises on the rest."""

import math
from collections.abc import Callable

from .round.auto_gain import AutoGain
from .round.gain_advice import FEWEST, LOOKS, LOW_SNR_DB, Change, GainAdvice
from .round.levels import Level
from .round.node import Node
from .round.plan import RoundPlan
from .usrp.read_back import Usrp

SETTLING = 0.003  # seconds for a new gain to reach the radio and take effect
FAR_DOWN_DB = 40.0  # more than the whole range of an N210's or an X310's
OVERDUE = 4  # rounds that a change waits for a gap between slots


class GainControl:
    """Sets and judges a node's gains. Any thread may put the next receive gain in `wanted`."""

    def __init__(self, usrp: Usrp, plan: RoundPlan) -> None:
        self._usrp, self._plan = usrp, plan
        self.advice = GainAdvice(usrp.role, plan)
        self.automatic = False
        self.wanted: float | None = None
        self.start_over()

    def start_over(self) -> None:
        """Forget every look, for a new run."""
        self._auto, self._settled_at, self._waiting_since = AutoGain(), 0, math.inf
        self.advice.looks.clear()
        self.has_heard, self._looks = False, 0
        self.sees_trouble = False  # the latest look was so loud or faint that rounds may fail

    def note(self, level: Level) -> None:
        self.has_heard |= level.snr_db is not None
        faint = level.snr_db is not None and level.snr_db < LOW_SNR_DB
        self.sees_trouble = level.clipped or faint
        if level.tick < self._settled_at:  # it was made at another gain
            return
        self.advice.looks.append(level)
        self._looks += 1
        if self.automatic and (gain := self._usrp.gains.get("RX")) is not None:
            low, high = self._usrp.gain_ranges["RX"]
            best = min(max(self._auto.next_gain(level, gain), low), high)
            self.wanted = best if abs(best - gain) >= 1 else None

    def finding(self, at_end: bool = False) -> tuple[str, Change] | None:
        """Return what is wrong with the levels and its cure, unless the node is curing it."""
        if self.wanted is not None or (self._looks % LOOKS and not at_end):
            return None
        found = self.advice.judge(*self._usrp.room("RX"), FEWEST if at_end else LOOKS)
        return None if found and self.automatic and found[1].side == "receive" else found

    def steps_to_go(self) -> str:
        """Return a remark for advice to raise a transmit gain, if the own is far down its range."""
        gain, under = self._usrp.gains.get("TX"), self._usrp.room("TX")[1]
        if gain is None or under < FAR_DOWN_DB:
            return ""
        return f", and again if need be: on this model, {gain:g} dB is {under:.0f} under full power"

    def apply(
        self, set_gain: Callable[[float], None], node: Node, read: int, now: Callable[[], int]
    ) -> None:
        """Set the wanted gain, unless a slot lies between tick `read` and the radio's `now`.

        If the host is so slow that the change falls in a slot after all, that slot is given up.
        """
        if (gain := self.wanted) is None:
            self._waiting_since = math.inf
            return
        settling, before = round(SETTLING * self._plan.samp_rate), now()
        self._waiting_since = min(self._waiting_since, read)
        overdue = read > self._waiting_since + OVERDUE * self._plan.period
        if node.slots_between(read, before + settling) and not overdue:
            return
        if self.wanted == gain:  # or a slider has moved on meanwhile
            self.wanted = None
        self._waiting_since = math.inf
        set_gain(gain)
        self._settled_at = now() + settling
        for slot in node.slots_between(read, self._settled_at):
            slot.fault = "gain change"
        self.advice.looks.clear()
