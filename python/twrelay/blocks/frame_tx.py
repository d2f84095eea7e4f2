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
    """The data link's transmitter for a simulated relay. It sends one frame in each slot.

    A frame is the preamble and then a packet in coded OFDM. When no packet is waiting, the frame is
    empty. A slot has room for the longest packet and the gap, so both sources need the same
    `modulation`, `max_bytes` and `gap`.

    Args:
        pair: Source 1's and source 2's preambles, as from `optimal_pair`.
        source: Which source this is, 1 or 2.
        modulation: "bpsk", "qpsk" or "16qam".
        max_bytes: The length of the longest packet in bytes, up to 8,192. A longer one is dropped.
        gap: The number of zero samples at the end of each slot.
        count: The number of slots after which the stream ends. With 0 it never ends.
        triggered: If true, the block sends no empty frames, and waits for a packet.

    Ports:
        pdus: A message input for the packets to send, as PDUs of bytes. Up to 8,192 can wait.
            `counts.refused` counts those that are dropped, and each cause is named once.
        out: The complex stream. Connect it to the channel, and to input 1 of this source's
            `frame_rx`.

    Tags:
        burst_start: On each frame's first sample, with the preamble's length in samples.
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
        self._listen("pdus")

    def reset(self) -> None:
        self._unsent.clear()  # both sources must begin a slot on sample 0
        if not self.resumed:
            self._sent = 0

    def _on_pdus(self, message: Any) -> None:
        self._outbox.offer(message)

    def step(self, inputs: list[Any], outputs: list[Any]) -> int:
        if not self._unsent:
            if 0 < self._count <= self._sent:
                return WORK_DONE
            for message in unhandled(self, "pdus"):
                self._outbox.offer(message)
            if self._triggered and not len(self._outbox):
                return 0
            frame = self._outbox.next_burst()
            self._unsent.append(np.pad(frame, (0, self.slot_len - len(frame))))
            self._sent += 1
            length = pmt.from_long(len(self._station.own))
            self.add_item_tag(0, self.nitems_written(0), symbol(BURST_TAG), length)
        return drain(self._unsent, outputs[0])
