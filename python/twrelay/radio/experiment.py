"""One or more nodes on their USRPs, as a flowgraph."""

from __future__ import annotations

import contextlib
import gc
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from gnuradio import blocks, gr

from .relay_round import relay_round
from .round.plan import RoundPlan
from .source_round import source_round
from .usrp.opening import Frontend, open_usrp
from .usrp.read_back import Usrp, check_distinct

GRACE = 3.0  # seconds that a failed run waits for UHD, which may be stuck on a dead radio


@contextlib.contextmanager
def _promptly() -> Iterator[None]:
    """Python's collector would pause for 100 ms, and each thread keep the others waiting for 5."""
    usual = sys.getswitchinterval()
    gc.freeze()
    sys.setswitchinterval(1e-3)
    try:
        yield
    finally:
        sys.setswitchinterval(usual)
        gc.unfreeze()


class Experiment(gr.top_block):
    """`devices` maps "relay", "source1" and "source2", or some of them, to UHD addresses.

    `frontend` is one for all, or one for each role. `method` and `antennas` are the sources'.
    """

    def __init__(
        self,
        devices: Mapping[str, str],
        plan: RoundPlan,
        frontend: Frontend | Mapping[str, Frontend],
        rounds: int = 0,
        *,
        method: str = "joint",
        antennas: int = 1,
    ) -> None:
        gr.top_block.__init__(self, "twrelay over the air")
        frontends = dict.fromkeys(devices, frontend) if isinstance(frontend, Frontend) else frontend
        check_distinct(Usrp(role, address) for role, address in devices.items())
        self.nodes: dict[str, Any] = {}
        for role, address in devices.items():
            radio: dict[str, Any] = {
                "flowgraph": self,
                "address": address,
                "tx_gain": frontends[role].tx_gain,
                "rx_gain": frontends[role].rx_gain,
            }
            self.nodes[role] = (
                relay_round(plan, rounds, **radio)
                if role == "relay"
                else source_round(
                    plan, int(role[-1]), rounds, method=method, antennas=antennas, **radio
                )
            )
        for role, node in self.nodes.items():
            channels = 1 if role == "relay" else antennas
            source, sink = open_usrp(devices[role], plan, frontends[role], channels)
            setattr(self, f"rx_{role}", source)  # where the nodes look for them
            setattr(self, f"tx_{role}", sink)
            self.connect(source, node, sink)
            for channel in range(1, channels):
                zeros = blocks.multiply_const_cc(0)
                self.connect((source, channel), (node, channel))
                self.connect(node, zeros, (sink, channel))
            self.msg_connect(sink, "async_msgs", node, "async_msgs")
            # The nodes check again as they start, but by then the caller has begun its files.
            node.usrp.attach({"RX": source, "TX": sink})
            node.check_radio()
        check_distinct(node.usrp for node in self.nodes.values())

    @_promptly()
    def run_until(self, should_stop: Callable[[], bool]) -> bool:
        """Run until the nodes finish or one fails, asking `should_stop` ten times a second.

        Returns whether the nodes finished.
        """
        waiter = threading.Thread(target=self.wait, daemon=True)
        self.start()
        waiter.start()
        try:
            while waiter.is_alive() and not should_stop() and not self._errors():
                waiter.join(0.1)
            finished = not waiter.is_alive()
        finally:
            self.stop()
            waiter.join(GRACE if self._errors() else None)
        if errors := self._errors():
            raise errors[0]
        return finished

    def _errors(self) -> list[Exception]:
        return [node.error for node in self.nodes.values() if node.error]
