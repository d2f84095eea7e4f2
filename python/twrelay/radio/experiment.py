"""One or more nodes on their USRPs, as a flowgraph."""

from __future__ import annotations

import threading
from collections.abc import Callable, Mapping
from typing import Any

from gnuradio import gr

from .devices import Frontend, open_usrp
from .round_blocks import relay_round, source_round
from .round_plan import RoundPlan


class Experiment(gr.top_block):
    """`devices` maps "relay", "source1" and "source2", or some of them, to UHD addresses."""

    def __init__(
        self, devices: Mapping[str, str], plan: RoundPlan, frontend: Frontend, rounds: int = 0
    ) -> None:
        gr.top_block.__init__(self, "twrelay over the air")
        self.nodes: dict[str, Any] = {
            role: relay_round(plan, rounds)
            if role == "relay"
            else source_round(plan, int(role[-1]), rounds)
            for role in devices
        }
        for role, node in self.nodes.items():
            source, sink = open_usrp(devices[role], plan, frontend)
            self.connect(source, node, sink)
            self.msg_connect(sink, "async_msgs", node, "async_msgs")

    def run_until(self, should_stop: Callable[[], bool]) -> bool:
        """Run until the nodes finish or one fails, asking `should_stop` ten times a second.

        Returns whether the nodes finished.
        """
        waiter = threading.Thread(target=self.wait)
        self.start()
        waiter.start()
        try:
            while waiter.is_alive() and not should_stop() and not self._errors():
                waiter.join(0.1)
            finished = not waiter.is_alive()
        finally:
            self.stop()
            waiter.join()
        if errors := self._errors():
            raise errors[0]
        return finished

    def _errors(self) -> list[Exception]:
        return [node.error for node in self.nodes.values() if node.error]
