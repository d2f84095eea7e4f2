"""A run of some nodes, which gives a row for each node and round."""

import contextlib
import functools
import math
import threading
import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from ..dsp.tracker import Tracker
from ..outputs.progress import progress
from ..radio.round.mismatch import Mismatch
from ..radio.round.node import Outcome
from ..radio.round.plan import RoundPlan
from ..radio.usrp.opening import Frontend
from .log_writer import now
from .radios import open_experiment

Row = dict[str, Any]


class Run:
    """Opens the radios and runs them. The `listeners` get every row, from one thread at a time."""

    def __init__(
        self,
        plan: RoundPlan,
        addresses: Mapping[str, str],
        frontends: Mapping[str, Frontend],
        rounds: int,
        **choices: Any,
    ) -> None:
        self.plan, self.addresses, self.rounds = plan, addresses, rounds
        self.experiment = open_experiment(plan, addresses, frontends, rounds, **choices)
        self.nodes, self.listeners = self.experiment.nodes, list[Callable[[Row], Any]]()
        self._trackers = {role: Tracker() for role in self.experiment.sources}
        self._mismatch, self._lock = Mismatch(), threading.Lock()
        self.began = False

    def go(self, should_stop: Callable[[], bool] = lambda: False, bar: bool = True) -> bool:
        """Run, and return whether the nodes finished. The files are complete however it ends."""
        with contextlib.ExitStack() as stack:
            self._begin_files(stack)
            for role, node in self.nodes.items():
                node.listeners.append(functools.partial(self._give_row, role))
            advance = stack.enter_context(progress(self.rounds * bar, "round"))
            node.listeners.append(lambda outcome: advance(1))
            self.began = True
            return self.experiment.run_until(should_stop)

    def _begin_files(self, stack: contextlib.ExitStack) -> None:
        raise NotImplementedError

    def check_complete(self) -> None:
        """Raise if a run that ended by itself has fewer rounds than were asked for."""
        for role, node in self.nodes.items():
            if node.rounds_left and node.counts.rounds:
                done = f"{node.counts.rounds} of {self.rounds}"
                raise RuntimeError(f"{role} lost the relay after {done} rounds")

    def why_idle(self, role: str) -> str | None:
        """Return the likely cause if this is a source that has taken part in no round."""
        node, failed = self.nodes[role], any(node.error for node in self.nodes.values())
        if role == "relay" or node.counts.rounds or failed:
            return None
        cause, terms = node.why_unheard()
        return node.adviser.text(cause, **terms)

    @contextlib.contextmanager
    def for_a_function(self) -> Iterator[None]:
        """Around `go`: warn of what a command's summary would show, and close the radios."""
        with contextlib.closing(self.experiment):
            yield
            for role, node in self.nodes.items():
                if not node.counts.ok:
                    why = self.why_idle(role) or "each row's status says why"
                    warnings.warn(f"{role} had no good round; {why}", stacklevel=4)
            self.check_complete()

    def _give_row(self, role: str, outcome: Outcome) -> None:
        with self._lock:
            row: Row = {"role": role, "round": outcome.round, "status": outcome.status}
            if outcome.burst:
                row |= self._estimate(role, outcome)
            if outcome.level_db is not None:
                row["level_db"] = round(outcome.level_db, 1)
            row |= {**outcome.state, "time": now()}
            for listener in self.listeners:
                listener(row)

    def _estimate(self, role: str, outcome: Outcome) -> Row:
        row = self.experiment.sources[role].estimate(outcome)
        row["flags"] = list(row["flags"])
        mismatch = self._mismatch.add(row["source"], outcome.round, row["cfo_hz"])
        if mismatch is not None:
            row["mismatch_hz"] = mismatch
        track = self._trackers[role].update(row["time_s"], row["cfo_hz"], row["std_hz"])
        return row | {name: value for name, value in vars(track).items() if math.isfinite(value)}
