"""A source's block."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from ..blocks.messages import has_listeners, symbol, to_dict, to_pdu
from ..blocks.outbox import BundlingOutbox, Outbox, Traffic
from ..dsp.checks import Complex
from ..dsp.stream.advice import Adviser, round_terms
from ..link.demodulator import compile_now
from ..link.station import Station
from .round.node import Outcome
from .round.plan import PipelinedPlan, RoundPlan, check_plan
from .round.source_node import SourceNode
from .round_block import RoundBlock
from .usrp.opening import LENGTH_TAG
from .usrp.read_back import Usrp


class source_round(RoundBlock):
    """A source's side: answers beacons, and gives a dict on port `cfo` for each good estimate.

    If its `pdus` ports are used, it also exchanges one packet a round. With a PipelinedPlan it
    exchanges as many as fit, from a bounded queue, and counts them in `traffic`.
    """

    def __init__(
        self,
        plan: RoundPlan,
        source: int,
        rounds: int = 0,
        *,
        modulation: str = "qpsk",
        length_tag: str = LENGTH_TAG,
        flowgraph: Any = None,
        address: str = "",
        tx_gain: float | None = None,
        rx_gain: float | None = None,
    ) -> None:
        self._station = Station(check_plan(plan).pair, source, modulation, plan.samp_rate)
        super().__init__(
            "source_round",
            lambda: SourceNode(plan, source, rounds, self._burst),
            rounds,
            length_tag,
            flowgraph,
            Usrp(f"source{self._station.source}", address, {"TX": tx_gain, "RX": rx_gain}),
        )
        compile_now(self._station.partner)
        self.source, self.link_counts = self._station.source, self._station.counts
        self.adviser = Adviser(self.advise, round_terms())
        self.traffic, room = Traffic(), len(plan.pair[0]) + plan.payload_len
        self.outbox = (
            BundlingOutbox(self, self._station, room, self.traffic)
            if isinstance(plan, PipelinedPlan)
            else Outbox(self, self._station, room)
        )
        self.packet_listeners: list[Callable[[bytes], None]] = []
        for port in ("cfo", "pdus"):
            self.message_port_register_out(symbol(port))
        self.message_port_register_in(symbol("pdus"))
        self.set_msg_handler(symbol("pdus"), self._on_pdu)

    @property
    def echo_left_db(self) -> float:
        """The own echo's power that was left in the last frame, in dB over the partner's."""
        return self._station.echo_left_db

    def stop(self) -> bool:
        self.adviser.finish()
        return super().stop()

    def _on_pdu(self, message: Any) -> None:
        self.outbox.offer(message)

    def _burst(self) -> Complex:
        return self.outbox.next_frame() if self.outbox.used else self._station.own.samples

    def _publish(self, outcome: Outcome) -> None:
        super()._publish(outcome)
        trouble = outcome.flags or ("absent",)
        if outcome.burst and outcome.slot is not None:
            estimate = self.estimate(outcome)
            channel = {
                "partner_channel": outcome.burst.partner_channel,
                "partner_first_tap": int(outcome.burst.partner_first_tap),
            }
            self.message_port_pub(symbol("cfo"), to_dict(estimate | channel))
            if self.packet_listeners or has_listeners(self, "pdus"):
                heard = outcome.slot[outcome.burst.sample :]
                if (payload := self._station.read(heard, outcome.burst, outcome.sent)) is not None:
                    fields = estimate | {"echo_left_db": self.echo_left_db}
                    self._deliver(self.outbox.unpack(payload), fields)
            trouble = self._station.trouble
        if outcome.slot is not None:
            self.adviser.note(trouble)

    def _deliver(self, packets: list[bytes], estimate: dict[str, Any]) -> None:
        for packet in packets:
            for listener in self.packet_listeners:
                listener(packet)
            if has_listeners(self, "pdus"):
                self.message_port_pub(symbol("pdus"), to_pdu(estimate, packet))

    def estimate(self, outcome: Outcome) -> dict[str, Any]:
        """The fields of a round that has a burst."""
        assert outcome.burst and outcome.tick is not None
        ppm = 1e6 * outcome.burst.cfo_hz / self.node.plan.freq
        return {
            "source": self.source,
            "round": outcome.round,
            **outcome.burst.summary(),
            "ppm": ppm,
            **({} if outcome.skew is None else {"skew": outcome.skew}),
            "time_s": (outcome.tick - self._origin) / self._rate,
        }
