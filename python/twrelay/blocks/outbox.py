"""Packets that wait for their slot."""

from __future__ import annotations

import bisect
import threading
from collections import deque
from dataclasses import dataclass
from typing import Any

import pmt

from ..dsp.checks import Complex
from ..link import bundle
from ..link.frame import MAX_BYTES
from ..link.station import Station
from .base import GuardedBlock

BACKLOG = 8  # slots; about a round trip's worth, which TCP needs to keep the link full


class Outbox:
    """Takes PDUs whose frames fit in `room` samples, and at most `max_bytes` long."""

    def __init__(
        self, block: GuardedBlock, station: Station, room: int, max_bytes: int = MAX_BYTES
    ) -> None:
        self._block, self._station = block, station
        self._most = bisect.bisect(range(max_bytes + 1), room, key=station.frame_len) - 1
        self._packets: deque[bytes] = deque()
        self.used = False

    def __len__(self) -> int:
        return len(self._packets)

    def offer(self, message: Any) -> None:
        if not (pmt.is_pair(message) and pmt.is_u8vector(pmt.cdr(message))):
            self._refuse("a message that is not a PDU of bytes")
        else:
            self.put(bytes(pmt.u8vector_elements(pmt.cdr(message))))

    def put(self, packet: bytes) -> None:
        if len(packet) > self._most:
            self._refuse(
                f"a packet of {len(packet)} bytes; its slot has room for {max(self._most, 0)}"
            )
        else:
            self._keep(packet)
            self.used = True

    def _keep(self, packet: bytes) -> None:
        self._packets.append(packet)

    def next_frame(self) -> Complex:
        """With no packet waiting, a frame that says so."""
        return self._station.build(self._packets.popleft() if self._packets else None)

    def unpack(self, payload: bytes) -> list[bytes]:
        """The packets in a frame from the partner's outbox."""
        return [payload]

    def _refuse(self, what: str) -> None:
        self._station.counts.refused += 1
        self._block.warn(f"dropped {what}")


@dataclass
class Traffic:
    """In packets."""

    queued: int = 0
    dropped: int = 0  # for want of room in the queue
    received: int = 0


class BundlingOutbox(Outbox):
    """Fills each slot with packets in order, and drops what would wait over BACKLOG slots.

    Any thread may `put`.
    """

    def __init__(self, block: GuardedBlock, station: Station, room: int, traffic: Traffic) -> None:
        super().__init__(block, station, room)
        self._capacity, self._traffic, self._lock = self._most, traffic, threading.Lock()
        self._most -= bundle.OVERHEAD
        self.used = self._capacity >= 0  # an idle source says so, and is no header failure

    def _keep(self, packet: bytes) -> None:
        entry = bundle.entry(packet)
        with self._lock:
            if self._packets and len(self._packets[-1]) + len(entry) <= self._capacity:
                self._packets[-1] += entry
            elif len(self._packets) < BACKLOG:
                self._packets.append(entry)
            else:
                self._traffic.dropped += 1
                return
            self._traffic.queued += 1

    def next_frame(self) -> Complex:
        with self._lock:
            payload = self._packets.popleft() if self._packets else None
        return self._station.build(payload)

    def unpack(self, payload: bytes) -> list[bytes]:
        packets = bundle.split(payload)
        self._traffic.received += len(packets)
        return packets
