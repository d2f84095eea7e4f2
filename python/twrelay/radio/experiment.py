"""One or more nodes on their USRPs, as a flowgraph."""

import contextlib
import gc
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from gnuradio import gr

from ..dsp.own_estimator import Method
from .round.plan import RoundPlan
from .round_block import RoundBlock
from .source_round import source_round
from .supervision import surviving_aborts
from .usrp.opening import Frontend
from .usrp.read_back import Usrp, check_distinct
from .usrp_node import usrp_node

GRACE = 3.0  # seconds that a failed run waits for UHD, which may be stuck on a dead radio


@contextlib.contextmanager
def _promptly() -> Iterator[None]:
    """Shorten Python's pauses: 100 ms for its collector, and 5 ms for each other thread's turn."""
    usual = sys.getswitchinterval()
    gc.freeze()
    sys.setswitchinterval(1e-3)
    try:
        yield
    finally:
        sys.setswitchinterval(usual)
        gc.unfreeze()


class Experiment(gr.top_block):
    """A flowgraph of the `devices`, which maps one, two or three roles to UHD addresses.

    `frontend` is one for all, or one for each role. The keywords are the sources'.
    By role, `radios` has each `usrp_node`, `nodes` its round block, and `sources` those of sources.
    What the nodes' threads add to `advice`, `run_until` gives as warnings in its own thread.
    """

    def __init__(
        self,
        devices: Mapping[str, str],
        plan: RoundPlan,
        frontend: Frontend | Mapping[str, Frontend],
        rounds: int = 0,
        *,
        method: Method = "joint",
        antennas: int = 1,
        modulation: str = "qpsk",
    ) -> None:
        gr.top_block.__init__(self, "twrelay over the air")
        self.advice: list[str] = []
        frontends = dict.fromkeys(devices, frontend) if isinstance(frontend, Frontend) else frontend
        check_distinct(Usrp(role, address) for role, address in devices.items())
        shared: dict[str, Any] = {"method": method, "antennas": antennas, "modulation": modulation}
        shared["flowgraph"] = self
        self.radios = {
            role: usrp_node(plan, role, args, rounds, **shared, **vars(frontends[role]))
            for role, args in devices.items()
        }
        self.nodes: dict[str, RoundBlock] = {r: each.round_block for r, each in self.radios.items()}
        self.sources = {r: each for r, each in self.nodes.items() if isinstance(each, source_round)}
        # The nodes check this again as they start, but by then the caller has begun its files.
        check_distinct(node.usrp for node in self.nodes.values())

    @_promptly()
    def run_until(self, should_stop: Callable[[], bool]) -> bool:
        """Run until the nodes finish or one fails, asking `should_stop` ten times a second.

        Returns whether the nodes finished.
        """
        waiter = threading.Thread(target=self.wait, daemon=True)
        with surviving_aborts() as aborted:
            self.start()
            waiter.start()
            try:
                while waiter.is_alive() and not should_stop() and not self._errors():
                    if aborted.is_set() and not any(n.running for n in self.nodes.values()):
                        break
                    waiter.join(0.1)
                    self._warn()
                finished = not waiter.is_alive()
            finally:
                self.stop()
                while waiter.is_alive() and not (self._errors() or aborted.is_set()):
                    waiter.join(0.1)
                waiter.join(GRACE)
        self._warn()
        if errors := self._errors():
            raise errors[0]
        if aborted.is_set():
            raise RuntimeError("UHD could not reach a radio to stop it. Check the cables and power")
        return finished

    def close(self) -> None:
        """Let go of the radios, even if this object lives on in an error's traceback."""
        self.disconnect_all()
        self.radios.clear()
        gc.collect()

    def _warn(self) -> None:
        while self.advice:
            warnings.warn(self.advice.pop(0), stacklevel=6)  # the line that ran the experiment

    def _errors(self) -> list[Exception]:
        return [node.error for node in self.nodes.values() if node.error]
