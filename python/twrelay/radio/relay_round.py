"""The relay's block."""

from __future__ import annotations

import functools
from typing import Any

from .host_load import RoundShare
from .round.plan import PipelinedPlan, RoundPlan, check_plan
from .round.relay_node import RelayNode
from .round_block import RoundBlock
from .usrp.opening import LENGTH_TAG
from .usrp.read_back import Usrp


class relay_round(RoundBlock):
    """Runs the relay on a USRP.

    In each round it sends a beacon and captures the slot in which both sources answer. It scales
    that slot with one gain, so that it cannot clip, and sends it back as a timed burst. The
    attribute `counts` has the running totals that port `status` gives.

    Args:
        plan: The `RoundPlan`, which must be the same on all three nodes.
        rounds: The number of rounds after which the block ends. With 0 it never ends.
        length_tag: The name of the tag that holds each burst's length in samples. Give the UHD Sink
            the same name.
        flowgraph: The top block, which must have the two UHD blocks as attributes. This block then
            checks their settings against the plan, or warns that it cannot, and stops the whole
            flowgraph on a failure. With None it checks only the UHD Source's tags.
        address: The radio's device address. It sets nothing, and only names the radio in messages.
        tx_gain: The transmit gain in dB that the UHD Sink was asked for. It sets nothing, and lets
            the block warn if the radio took another value.
        rx_gain: The same for the receive gain of the UHD Source, in dB.

    Ports:
        in: The complex stream straight from a UHD Source, with its `rx_time` tags.
        out: Timed bursts, to go straight to a UHD Sink.
        async_msgs: A message input for the UHD Sink's port of that name, from which the block
            counts late bursts and underflows.
        status: A message output with one dict for each round. It has `round`, `status` ("ok", or
            the reason why not) and the totals `rounds`, `ok`, `missed_beacons`, `foreign_beacons`,
            `late_bursts`, `overflows`, `underflows` and `shed_rounds` (left out by a host that was
            too busy). If the slot was heard, it also has its peak `level_db` (dB of full scale) and
            `clipped`. Where they are known, `spare_ms` is the time that the host had to spare, and
            `tx_gain` and `rx_gain` are the gains in dB.
    """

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
        self._share = RoundShare(check_plan(plan).period / plan.samp_rate)
        usrp = Usrp("relay", address, {"TX": tx_gain, "RX": rx_gain})
        node = functools.partial(RelayNode, plan, rounds, self._has_time)
        super().__init__("relay_round", node, rounds, length_tag, flowgraph, usrp)

    def _has_time(self) -> bool:
        """Return whether this host's nodes have time for another round."""
        # In other plans the air is mostly idle, and fewer rounds would cure nothing.
        if not (self._live and isinstance(self.plan, PipelinedPlan)):
            return True
        return self._share.opens(max(node.strain for node in self._supervisor.nodes))
