"""A source's block."""

from __future__ import annotations

import functools
from collections import deque
from collections.abc import Callable
from typing import Any

from ..blocks.messages import has_listeners, symbol, to_dict, to_pdu, to_sample_pdu
from ..blocks.outbox import BundlingOutbox, Outbox, SampleOutbox, Traffic
from ..dsp.burst import Burst
from ..dsp.checks import Complex
from ..dsp.estimate import UNAIDED_METHODS
from ..dsp.own_estimator import Method
from ..link import own_waveform
from ..link.demodulator import compile_now
from ..link.station import Station
from ..own.named import find_method
from .round.gain_advice import LOOKS, imbalance
from .round.node import Outcome
from .round.plan import QUIET, PipelinedPlan, RoundPlan, check_plan
from .round.source_node import SourceNode, on_best_antenna
from .round_block import RoundBlock
from .usrp.opening import LENGTH_TAG
from .usrp.read_back import Usrp


def _channel(burst: Burst, whose: str) -> dict[str, Any]:
    return {
        f"{whose}_channel": getattr(burst, f"{whose}_channel"),
        f"{whose}_first_tap": int(getattr(burst, f"{whose}_first_tap")),
    }


class source_round(RoundBlock):
    """A source's side of the round, between a UHD Source and a UHD Sink.

    It answers each of the relay's beacons with a timed burst, and measures its partner's carrier
    offset in the slot that the relay forwards. The burst can carry packets or your own samples.

    Args:
        plan: The `RoundPlan` or `PipelinedPlan`, which must be the same on all three nodes.
        source: Which source this is, 1 or 2.
        rounds: The number of rounds after which the block stops. 0 runs until you stop it.
        method: The estimator of the offset: "joint", or the paper's "ml" or "correlator". Or your
            own, as a function or as "module:function", called as in `sweep`.
        antennas: The number of receive antennas, 1 or 2. All have a part in the offset, and
            packets and samples come from the one with the best SNR.
        modulation: That of the packets sent: "bpsk", "qpsk" or "16qam".
        equalise: If true, port `samples` gives the partner's samples as they were sent: at unit
            gain, on time, and with the channel undone.
        length_tag: The key of the tag that gives a burst's length. It must be the UHD Sink's.
        flowgraph: The top block. With it, the block checks the settings of its UHD blocks, which
            must be attributes of it, and stops the whole flowgraph on a failure. It warns if it
            cannot find them.
        address: The radio's UHD address. It only names the radio in messages.
        tx_gain: The transmit gain in dB that the radio was asked for, to warn if it differs.
        rx_gain: The receive gain in dB that it was asked for, for the same purpose.

    The block has an input for each antenna, and needs the UHD Source's `rx_time` tags on the
    first. Its output is bursts, each with a `tx_time` tag and a length tag. The message ports are:

    - `cfo` (out) gives a dict for each trusted estimate. It has the fields of a `Burst`, and
      `source`, `round`, `ppm`, `time_s` and `skew` (in samples).
    - `status` (out) gives a dict for every round, as `relay_round` describes.
    - `pdus` (in and out) carries packets of bytes, one each way in a round, and up to 8,192
      can wait. With a `PipelinedPlan`, as many go as fit, eight slots can wait (or 0.36 s of
      them, if that is more), and `traffic` counts them. `link_counts.refused` counts what this
      port and `samples` turn away, and `link_counts.shed` the slots that a slow host left unread.
    - `samples` (in) takes PDUs of up to `plan.payload_len` complex samples, and sends one after
      the preamble in each round, in place of a packet. Give them a power of about 1, like the
      preamble's. Up to 1,024 can wait, or fewer if `payload_len` is over 8,192.
    - `samples` (out) gives a PDU of `plan.payload_len` samples for each good round, with the echo
      and the receiver's DC removed, and the offset corrected. Sample 0 is the first path of the
      partner's first payload sample. The metadata is the dict of port `cfo`, with both channels.
    - `async_msgs` (in) takes the UHD Sink's messages, to count late bursts and underflows.
    """

    node: SourceNode

    def __init__(
        self,
        plan: RoundPlan,
        source: int,
        rounds: int = 0,
        *,
        method: Method = "joint",
        antennas: int = 1,
        modulation: str = "qpsk",
        equalise: bool = False,
        length_tag: str = LENGTH_TAG,
        flowgraph: Any = None,
        address: str = "",
        tx_gain: float | None = None,
        rx_gain: float | None = None,
    ) -> None:
        self._station = Station(check_plan(plan).pair, source, modulation, plan.samp_rate)
        chosen, self._equalise = find_method(method, UNAIDED_METHODS), equalise
        usrp = Usrp(f"source{self._station.source}", address, {"TX": tx_gain, "RX": rx_gain})
        node = functools.partial(SourceNode, plan, source, rounds, self._burst, chosen, antennas)
        super().__init__("source_round", node, rounds, length_tag, flowgraph, usrp, antennas)
        compile_now(self._station.partner)
        self.source, self.link_counts = self._station.source, self._station.counts
        self._ready_for: object = None  # the packets or payload that the next answer was built for
        self._recent: deque[Burst] = deque(maxlen=LOOKS)
        self.traffic, room = Traffic(), len(plan.pair[0]) + plan.payload_len
        self.outbox = (
            BundlingOutbox(self, self._station, room, plan.period / plan.samp_rate, self.traffic)
            if isinstance(plan, PipelinedPlan)
            else Outbox(self, self._station, room)
        )
        self.packet_listeners: list[Callable[[bytes], None]] = []
        self.sample_outbox = SampleOutbox(
            self, self.link_counts, self._station.own, plan.payload_len
        )
        for port in ("cfo", "pdus", "samples"):
            self.message_port_register_out(symbol(port))
        self._listen("pdus", "samples")

    @property
    def echo_left_db(self) -> float:
        """The own echo's power that was left in the last frame, in dB over the partner's."""
        return self._station.echo_left_db

    def why_unheard(self) -> tuple[str, dict[str, str]]:
        if self.node.spoilt_beacons:
            return "spoilt beacons", {}
        if self.counts.foreign_beacons:
            return "other plan", {"name": self.plan.group}
        return "no beacon", super().why_unheard()[1]

    def _on_pdus(self, message: Any) -> None:
        self.outbox.offer(message)

    def _on_samples(self, message: Any) -> None:
        self.sample_outbox.offer(message)

    @property
    def _has_work(self) -> bool:
        """Also true while the next answer is not the one that was made ready."""
        return super()._has_work or self._next_outbox().head is not self._ready_for

    @property
    def _shed(self) -> int:
        return super()._shed + self.link_counts.shed

    def _next_outbox(self) -> Outbox | SampleOutbox:
        # A user's modem should not be given frames that only say that they are empty.
        has_frame = len(self.outbox) or (self.outbox.used and not self.sample_outbox.used)
        return self.outbox if has_frame and not len(self.sample_outbox) else self.sample_outbox

    def _burst(self, take: bool) -> Complex:
        return self._next_outbox().next_burst(take)

    def _reflect(self) -> None:
        self._ready_for = self._next_outbox().head
        super()._reflect()
        # Fewer calls save work, and delay matters little once packets queue. But a gain can
        # change only between a slot and the next beacon.
        pressed = self._live and (self.node.hurried or len(self.outbox) > 1)
        self.node.slots_can_wait = pressed and self.gain_control.wanted is None

    def _publish(self, outcome: Outcome) -> None:
        super()._publish(outcome)
        if self.node.hears_two_relays:
            self.adviser.advise("two relays")
        trouble = outcome.flags or ("absent",)
        if outcome.burst and outcome.slot is not None:
            estimate = self.estimate(outcome)
            if has_listeners(self, "cfo"):
                channel = _channel(outcome.burst, "partner")
                self.message_port_pub(symbol("cfo"), to_dict(estimate | channel))
            burst, slot = on_best_antenna(outcome.burst, outcome.slot)
            trouble = self._decode(burst, slot, outcome.sent, estimate)
            self._recent.append(outcome.burst)
        # A wrong level anywhere has advice of its own, and would be mistaken here for much else.
        misleads = any(node.gain_control.sees_trouble for node in self._supervisor.nodes)
        if outcome.slot is not None and not (misleads or self._host_has_lost()):
            self.adviser.note(trouble)
            self._advise(imbalance(f"source{3 - self.source}", self._recent))

    def _decode(
        self, burst: Burst, slot: Complex, sent: Complex | None, estimate: dict[str, Any]
    ) -> tuple[str, ...]:
        """Give the slot's samples and packets to those who listen, as far as there is time.

        Returns why its frame failed, if it was read and did.
        """
        wants_samples = has_listeners(self, "samples")
        wants_packets = bool(self.packet_listeners) or has_listeners(self, "pdus")
        if (fullness := self._fullness) > 1:
            self.link_counts.shed += wants_samples or wants_packets
            return ()
        if wants_samples:
            self._give_samples(slot - slot[QUIET].mean(), burst, sent, estimate)
        if not wants_packets:
            return ()
        payload = self._station.read(slot[burst.sample :], burst, sent, hurried=fullness > 0.5)
        if payload is not None:
            fields = estimate | {"echo_left_db": self.echo_left_db}
            self._deliver(self.outbox.unpack(payload), fields)
        return self._station.trouble

    def _give_samples(
        self, slot: Complex, burst: Burst, sent: Complex | None, estimate: dict[str, Any]
    ) -> None:
        plan, preambles = self.plan, (self._station.own, self._station.partner)
        payload = own_waveform.partner_payload(
            slot, burst, sent, preambles, plan.samp_rate, plan.payload_len, self._equalise
        )
        fields = estimate | _channel(burst, "own") | _channel(burst, "partner")
        self.message_port_pub(symbol("samples"), to_sample_pdu(fields, payload))

    def _deliver(self, packets: list[bytes], estimate: dict[str, Any]) -> None:
        for packet in packets:
            for listener in self.packet_listeners:
                listener(packet)
            if has_listeners(self, "pdus"):
                self.message_port_pub(symbol("pdus"), to_pdu(estimate, packet))

    def estimate(self, outcome: Outcome) -> dict[str, Any]:
        """The fields of port `cfo`, without the channel, for an `outcome` that has a burst."""
        assert outcome.burst and outcome.tick is not None
        ppm = 1e6 * outcome.burst.cfo_hz / self.plan.freq
        return {
            "source": self.source,
            "round": outcome.round,
            **outcome.burst.summary(),
            "ppm": ppm,
            **({} if outcome.skew is None else {"skew": outcome.skew}),
            "time_s": outcome.tick / self._clock.rate,
        }
