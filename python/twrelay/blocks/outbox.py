"""Packets that wait for their slot."""

from __future__ import annotations

from collections import deque
from typing import Any

import pmt

from ..dsp.checks import Complex
from ..link.frame import MAX_BYTES
from ..link.station import Station
from .base import GuardedBlock


class Outbox:
    """Takes PDUs whose frames fit in `room` samples, and at most `max_bytes` long."""

    def __init__(
        self, block: GuardedBlock, station: Station, room: int, max_bytes: int = MAX_BYTES
    ) -> None:
        self._block, self._station, self._room, self._max_bytes = block, station, room, max_bytes
        self._packets: deque[bytes] = deque()
        self.used = False

    def __len__(self) -> int:
        return len(self._packets)

    def offer(self, message: Any) -> None:
        if not (pmt.is_pair(message) and pmt.is_u8vector(pmt.cdr(message))):
            self._refuse("a message that is not a PDU of bytes")
        elif not self._fits(size := pmt.length(pmt.cdr(message))):
            sizes = range(min(size, self._max_bytes), -1, -1)
            most = next(filter(self._fits, sizes), 0)
            self._refuse(f"a packet of {size} bytes; its slot has room for {most}")
        else:
            self._packets.append(bytes(pmt.u8vector_elements(pmt.cdr(message))))
            self.used = True

    def next_frame(self) -> Complex:
        """With no packet waiting, a frame that says so."""
        return self._station.build(self._packets.popleft() if self._packets else None)

    def _fits(self, size: int) -> bool:
        return size <= self._max_bytes and self._station.frame_len(size) <= self._room

    def _refuse(self, what: str) -> None:
        self._station.counts.refused += 1
        self._block.warn(f"dropped {what}")
