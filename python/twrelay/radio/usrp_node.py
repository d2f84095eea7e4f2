"""The block that is a whole node: a radio, and the round in one role."""

from __future__ import annotations

from collections import deque
from typing import Any

import numpy as np
import pmt
from gnuradio import blocks, gr

from ..blocks import keeper
from ..blocks.base import GuardedBlock, drain
from ..blocks.messages import symbol
from ..blocks.scheduler import unhandled
from ..dsp import checks
from ..dsp.own_estimator import Method
from .relay_round import relay_round
from .round.node import Counts
from .round.plan import ROLES, RoundPlan, check_plan, chosen_carrier
from .round_block import RoundBlock
from .source_round import source_round
from .usrp.opening import AUTO, Frontend, Radio, check_gain, usrp_address

MOST_OFFSETS = 8192  # that wait for a stalled reader


class usrp_node(gr.hier_block2):
    """One radio in one role. It opens, tunes and checks a USRP, and runs the round on it.

    It needs no wires: ``top.connect(node)`` adds it to a flowgraph, as does wiring any of its
    ports. A wrong setting raises here. A failure in the run, or one radio in two roles, stops the
    flowgraph, and `error` then holds it. `uhd_source` and `uhd_sink` are the stock blocks inside,
    and `round_block` is the `relay_round` or `source_round` between them.

    Args:
        plan: The `RoundPlan` or `PipelinedPlan`, which must be the same on all three nodes. For
            a real radio it must have been given a `freq`, since the default does not count.
        role: "relay", "source1" or "source2".
        address: The UHD device address, such as "serial=31A2B3C", "addr=192.168.10.2" or
            "type=twrelay_virtual,serial=relay".
        rounds: The number of rounds after which the node ends. With 0 it never ends. A flowgraph
            ends when all of its nodes have.
        tx_gain: The transmit gain in dB. The node never changes it by itself.
        rx_gain: The receive gain in dB, or "auto" to keep the peak about 12 dB below full scale.
        tx_antenna: The radio's port for transmitting.
        rx_antenna: Its port for receiving. Use "TX/RX" if the radio has only one antenna.
        lo_offset: How far the radio's oscillator lies from the carrier in Hz, which moves its DC
            out of the band. None takes the sample rate, or what the radio has room for.
        method: A source's estimator: "joint", "ml", "correlator", or your own as in
            `source_round`. The relay ignores it.
        antennas: The number of a source's receive antennas, 1 or 2. The relay has one.
        modulation: That of a source's packets: "bpsk", "qpsk" or "16qam".
        equalise: If true, a source's port `samples` gives the partner's with the channel undone.
        flowgraph: A flowgraph that the node adds itself to, as it must in GRC if it has no wires.

    Ports:
        out: Optional, on a source. A float for each good round: the partner's offset in Hz.
        status: A message output with a dict for each round, as `relay_round` describes.
        cfo, pdus, samples: A source's message ports, as `source_round` describes.

    Example:
        >>> from gnuradio import blocks, gr, twrelay
        >>> top, offsets = gr.top_block(), blocks.vector_sink_f()
        >>> plan = twrelay.RoundPlan(freq=1e9)
        >>> for role, ppm in ("relay", 0), ("source2", 3), ("source1", 1):
        ...     address = f"type=twrelay_virtual,serial={role},ppm={ppm}"
        ...     node = twrelay.usrp_node(plan, role, address, rounds=2, flowgraph=top)
        >>> top.connect(node, offsets)
        >>> top.run()
        >>> [round(hz, -2) for hz in offsets.data()]
        [2000.0, 2000.0]
    """

    keeps_its_blocks = runs_with_any_wire = True

    def __init__(
        self,
        plan: RoundPlan,
        role: str,
        address: str,
        rounds: int = 0,
        *,
        tx_gain: float = 20,
        rx_gain: float | str = 20,
        tx_antenna: str = "TX/RX",
        rx_antenna: str = "RX2",
        lo_offset: float | None = None,
        method: Method = "joint",
        antennas: int = 1,
        modulation: str = "qpsk",
        equalise: bool = False,
        flowgraph: Any = None,
    ) -> None:
        gr.hier_block2.__init__(self, "usrp_node", *[gr.io_signature(0, 0, 0)] * 2)
        self.role = checks.choice("role", role, ROLES)
        frontend = Frontend(tx_gain, rx_gain, tx_antenna, rx_antenna, lo_offset)
        usrp_address(address, chosen_carrier(check_plan(plan)))
        asked: dict[str, Any] = {"address": address, "tx_gain": tx_gain}
        asked["rx_gain"] = None if rx_gain == AUTO else rx_gain
        self.round_block: RoundBlock
        if role == "relay":
            self.round_block, antennas = relay_round(plan, rounds, **asked), 1
        else:
            asked |= {"method": method, "antennas": antennas, "modulation": modulation}
            number = ROLES.index(role)
            self.round_block = source_round(plan, number, rounds, equalise=equalise, **asked)
        self._offsets = _Offsets()
        self._radio = Radio(address, plan, frontend, int(antennas))
        self.uhd_source, self.uhd_sink = self._radio.source, self._radio.sink
        self.lo_offset, self.usrp = self._radio.lo_offset, self.round_block.usrp
        self.round_block.gain_control.automatic = rx_gain == AUTO
        self.round_block.drive(self._radio)

        self.connect(self.uhd_source, self.round_block, self.uhd_sink)
        for channel in range(1, int(antennas)):
            self.connect((self.uhd_source, channel), (self.round_block, channel))
            self.connect(self.round_block, blocks.multiply_const_cc(0), (self.uhd_sink, channel))
        self.msg_connect(self.uhd_sink, "async_msgs", self.round_block, "async_msgs")
        if flowgraph is not None:
            flowgraph.connect(self)

    @property
    def counts(self) -> Counts:
        """The run's totals of rounds and faults, as on port `status`."""
        return self.round_block.counts

    @property
    def error(self) -> Exception | None:
        """What ended the run early, if anything in this node did."""
        return self.round_block.error

    def set_tx_gain(self, tx_gain: float) -> None:
        """Change the transmit gain in dB, at once."""
        check_gain("TX", tx_gain)
        self.round_block.set_gain("TX", tx_gain)

    def set_rx_gain(self, rx_gain: float | str) -> None:
        """Change the receive gain to a value in dB or to "auto". It changes between two slots."""
        check_gain("RX", rx_gain)
        control = self.round_block.gain_control
        control.automatic, control.wanted = rx_gain == AUTO, None
        if control.automatic:
            return
        if self.round_block.running:
            control.wanted = float(rx_gain)
        else:
            self.round_block.set_gain("RX", float(rx_gain))

    def set_min_output_buffer(self, *port_and_size: int) -> None:
        """Size the float output's buffer alone, by the last of `port_and_size`, in items."""
        self._offsets.set_min_output_buffer(0, port_and_size[-1])

    def set_max_output_buffer(self, *port_and_size: int) -> None:
        """Limit it by `port_and_size`. A hierarchical block would limit every buffer inside."""
        self._offsets.set_max_output_buffer(0, port_and_size[-1])

    def to_basic_block(self) -> Any:
        """Return the part that a wire should reach. `keeper` then adds the rest of the node."""
        owner, method = keeper.wiring_call()
        part = self.round_block.gateway
        if method.endswith("alone"):
            part = self._impl
        elif method in ("connect", "disconnect"):
            part = self._float_output()
        if owner is not None:
            self.round_block.join(owner)
        return keeper.keep_alive(self, part.to_basic_block())

    def _float_output(self) -> Any:
        if self.role == "relay":
            raise ValueError("the relay measures no offset, so it has no stream output")
        if not self._offsets.wired:
            self._offsets.wired = True
            self.msg_connect(self.round_block, "cfo", self._offsets, "cfo")
            # So that the node still runs if the user's wire is taken away.
            self.connect(self._offsets, blocks.null_sink(gr.sizeof_float))
        return self._offsets.gateway


class _Offsets(GuardedBlock):
    """Turns the messages of port `cfo` into floats, in a thread that may wait for their reader."""

    def __init__(self) -> None:
        super().__init__("usrp_node", [], [np.float32])
        self.wired = False
        self._waiting: deque[list[float]] = deque(maxlen=MOST_OFFSETS)
        self._listen("cfo")

    def _on_cfo(self, message: Any) -> None:
        self._waiting.append([pmt.to_double(pmt.dict_ref(message, symbol("cfo_hz"), pmt.PMT_NIL))])

    def reset(self) -> None:
        if not self.resumed:
            self._waiting.clear()

    def step(self, inputs: list[Any], outputs: list[Any]) -> int:
        for message in unhandled(self, "cfo"):
            self._on_cfo(message)
        return drain(self._waiting, outputs[0])
