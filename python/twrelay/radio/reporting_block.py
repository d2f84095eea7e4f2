"""The part of a round block that gives out its results, in a thread that has no deadline."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

from ..blocks.base import WORK_DONE
from ..blocks.messages import has_listeners, symbol, to_dict
from .backlog import Backlog
from .host_load import BUSIEST
from .radio_block import RadioBlock
from .round.node import Outcome
from .round.plan import PipelinedPlan, RoundPlan
from .usrp.read_back import Usrp

# The backlog's room: for so many outcomes, or for those of so many seconds if that is more.
FEWEST_WAITING, LONGEST_WAITING = 8, 0.25
OVERFULL = 4  # times that room. No outcome is dropped, so from here on the round itself waits


class ReportingBlock(RadioBlock):
    """Leaves each outcome to a backlog, whose thread publishes it and calls the `listeners`.

    They come in order, and all have come when the block stops.
    """

    def __init__(
        self, name: str, plan: RoundPlan, length_tag: str, flowgraph: Any, usrp: Usrp, antennas: int
    ) -> None:
        super().__init__(name, plan, length_tag, flowgraph, usrp, antennas)
        self.listeners: list[Callable[[Outcome], Any]] = []
        self._backlog = Backlog()
        self._room = max(FEWEST_WAITING, round(LONGEST_WAITING * plan.samp_rate / plan.period))
        self._live = False  # its radio is known, and does not wait for the host
        self.message_port_register_out(symbol("status"))

    @property
    def strain(self) -> float:
        """The share of the time that the node works, or 1 if its backlog is half full."""
        return self.running * min(max(self.load.busy, 2 * self._fullness), 1.0)

    @property
    def _fullness(self) -> float:
        """The outcomes that wait, over the room for them. It is 0 unless the radio is live."""
        return self._live * len(self._backlog) / self._room

    @property
    def _shed(self) -> int:
        return self.counts.shed_rounds

    def start(self) -> bool:
        self._backlog = Backlog()
        return super().start()

    def stop(self) -> bool:
        self._backlog.close()
        return super().stop()

    def general_work(self, inputs: list[Any], outputs: list[Any]) -> int:
        if (written := super().general_work(inputs, outputs)) == WORK_DONE:
            self._backlog.wait()  # the listening blocks end with this one
        return written

    def _conclude(self, outcome: Outcome, spare_ms: float | None) -> None:
        self._after_round()
        if self._live:
            self._mind_the_load()
        if outcome.slot is None and not (self.listeners or has_listeners(self, "status")):
            return
        state = {} if spare_ms is None else {"spare_ms": spare_ms}
        state |= self.usrp.gain_fields() | vars(self.counts)
        self._backlog.wait(OVERFULL * self._room)
        tell = functools.partial(self._tell, dataclasses.replace(outcome, state=state))
        self._backlog.add(tell, self.fail)

    def _mind_the_load(self) -> None:
        """Say which setting would help, if bursts keep being late or work keeps being shed."""
        self.load.note_round(self.counts.late_bursts + self._shed)
        if not self.load.keeps_failing:
            return
        overloaded = any(node.strain > BUSIEST or node._shed for node in self._supervisor.nodes)
        cause = "overload" if overloaded and isinstance(self.plan, PipelinedPlan) else "late"
        if self._supervisor.is_news({cause}):
            self.adviser.advise(cause)

    def _tell(self, outcome: Outcome) -> None:
        self._publish(outcome)
        for listener in self.listeners:
            listener(outcome)

    def _publish(self, outcome: Outcome) -> None:
        if not has_listeners(self, "status"):
            return
        fields = {"round": outcome.round, "status": outcome.status, **outcome.state}
        if outcome.level_db is not None:
            fields |= {"level_db": float(outcome.level_db), "clipped": bool(outcome.clipped)}
        self.message_port_pub(symbol("status"), to_dict(fields))
