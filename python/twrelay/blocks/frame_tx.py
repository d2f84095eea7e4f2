"""The data link's transmitter, for simulated relays."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np
import pmt

from ..dsp import checks
from ..dsp.checks import Complex
from ..dsp.preamble import Preamble
from ..link.frame import MAX_BYTES
from ..link.station import Station
from .base import WORK_DONE, GuardedBlock, drain
from .messages import symbol
from .outbox import Outbox
from .scheduler import unhandled
from .stream import BURST_TAG


class frame_tx(GuardedBlock):
    """Sends one frame in each slot: the next PDU from port `pdus`, or else an empty frame.

    A slot holds a packet of `max_bytes` and then `gap` zeros, so both sources need the same
    settings. It ends after `count` slots in each run; 0 is endless. With `triggered` it sends no
    empty frames, and waits for a PDU.
    """

    def __init__(
        self,
        pair: Sequence[Preamble],
        source: int,
        modulation: str = "qpsk",
        max_bytes: int = 200,
        gap: int = 200,
        count: int = 0,
        *,
        triggered: bool = False,
    ) -> None:
        self._station = Station(pair, source, modulation)
        max_bytes = checks.integer("max_bytes", max_bytes, 0, MAX_BYTES)
        room = self._station.frame_len(max_bytes)
        self.slot_len = room + checks.integer("gap", gap, 0, 1 << 24)
        self._count, self._triggered = checks.integer("count", count, 0), triggered
        super().__init__("frame_tx", [], [np.complex64])
        self.counts = self._station.counts
        self._outbox, self._sent = Outbox(self, self._station, room, max_bytes), 0
        self._unsent: deque[Complex] = deque()
        self.message_port_register_in(symbol("pdus"))
        self.set_msg_handler(symbol("pdus"), self._on_pdu)

    def reset(self) -> None:
        self._unsent.clear()  # both sources must begin a slot on sample 0
        if not self.resumed:
            self._sent = 0

    def _on_pdu(self, message: Any) -> None:
        self._outbox.offer(message)

    def step(self, inputs: list[Any], outputs: list[Any]) -> int:
        if not self._unsent:
            if 0 < self._count <= self._sent:
                return WORK_DONE
            for message in unhandled(self, "pdus"):
                self._outbox.offer(message)
            if self._triggered and not len(self._outbox):
                return 0
            frame = self._outbox.next_frame()
            self._unsent.append(np.pad(frame, (0, self.slot_len - len(frame))))
            self._sent += 1
            length = pmt.from_long(len(self._station.own))
            self.add_item_tag(0, self.nitems_written(0), symbol(BURST_TAG), length)
        return drain(self._unsent, outputs[0])
