"""The relay's block."""

from __future__ import annotations

from typing import Any

from .round.plan import RoundPlan, check_plan
from .round.relay_node import RelayNode
from .round_block import RoundBlock
from .usrp.opening import LENGTH_TAG
from .usrp.read_back import Usrp


class relay_round(RoundBlock):
    """The relay's side: beacons, and each slot scaled with one gain and sent back."""

    def __init__(
        self,
        plan: RoundPlan,
        rounds: int = 0,
        *,
        length_tag: str = LENGTH_TAG,
        flowgraph: Any = None,
        address: str = "",
        tx_gain: float | None = None,
        rx_gain: float | None = None,
    ) -> None:
        usrp = Usrp("relay", address, {"TX": tx_gain, "RX": rx_gain})
        super().__init__(
            "relay_round",
            lambda: RelayNode(check_plan(plan), rounds),
            rounds,
            length_tag,
            flowgraph,
            usrp,
        )
