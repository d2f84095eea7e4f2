"""Which relay a source follows, when it hears several with its own plan."""

from collections import deque
from dataclasses import dataclass

from .plan import MARGIN, RoundPlan

CLEARLY = 4.0  # times the power, at which one relay is taken to be the nearer
LOYALTY = 16  # periods for which a silent relay is preferred to another that is as strong
REMEMBERED = 8  # beacons, and relays


@dataclass
class _Grid:
    """The ticks of one relay's first and latest beacon. The others lie whole periods between."""

    first: int
    last: int

    def holds(self, tick: int, period: float) -> bool:
        return abs((tick - self.last + period / 2) % period - period / 2) < MARGIN


def _grid_of(tick: int, period: float, known: deque[_Grid]) -> _Grid:
    """Enter a beacon in its grid, which joins the `known` ones if it is new."""
    if not (grid := next((each for each in known if each.holds(tick, period)), None)):
        known.append(grid := _Grid(tick, tick))
    grid.last = tick
    return grid


class RelayChoice:
    """Tells relays apart by when their beacons come, and keeps to the nearest."""

    def __init__(self, plan: RoundPlan) -> None:
        self._plan, self.hears_two = plan, False
        self._ours: _Grid | None = None
        self._powers: deque[float] = deque(maxlen=REMEMBERED)  # of its latest beacons, which fade
        self._others: deque[_Grid] = deque(maxlen=REMEMBERED)
        self._hidden: deque[_Grid] = deque(maxlen=REMEMBERED)  # whose beacons could not be read
        self._heard: deque[tuple[int, int]] = deque(maxlen=REMEMBERED)  # each tick and number

    def judge(self, tick: int, number: int, power: float, period: float) -> str:
        """Take a beacon, and return whether to "follow" it, to "move" to its relay, or to "ignore".

        A relay that has started again is followed. A move leaves a relay that still runs.
        """
        ours, is_copy = self._ours, self._is_forwarded(tick, number)
        self._heard.append((tick, number))
        if ours is None or ours.holds(tick, period):
            self._ours = _Grid(ours.first if ours else tick, tick)
            self._powers.append(power)
            return "follow"
        if is_copy:
            return "ignore"
        grid = _grid_of(tick, period, self._others)
        # One relay cannot send on two grids by turns.
        is_second = grid.first < ours.last
        self.hears_two |= is_second
        silent, strongest = (tick - ours.last - MARGIN) / period, max(self._powers)
        gone = silent > LOYALTY and CLEARLY * power > strongest if is_second else silent > 1
        if not (gone or power > CLEARLY * strongest):
            return "ignore"
        self._others.remove(grid)
        self._others.append(ours)
        self._ours, self._powers = grid, deque([power], REMEMBERED)
        return "follow" if gone else "move"

    def is_worth_a_pause(self, tick: int, power: float, period: float) -> bool:
        """Take a beacon that could not be read. Returns whether to miss an answer to hear it.

        That is done once for each clearly stronger relay whose beacons our own answers overlap.
        """
        if self._ours is None or power <= CLEARLY * max(self._powers):
            return False
        plan = self._plan
        busy_from = self._ours.last + plan.answer_at - plan.lead_len - len(plan.beacon)
        overlaps = (tick - busy_from) % period < len(plan.beacon) + plan.lead_len + plan.slot_len
        return overlaps and _grid_of(tick, period, self._hidden).first == tick

    def _is_forwarded(self, tick: int, number: int) -> bool:
        """Whether another relay has caught this beacon in its slot, and now sends it on."""
        least = self._plan.forward_at - self._plan.answer_at
        most = least + self._plan.latency + 2 * MARGIN
        return any(n == number and least <= tick - at <= most for at, n in self._heard)
