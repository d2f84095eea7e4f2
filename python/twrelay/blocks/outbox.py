"""What waits to be sent: packets of bytes, or a user's payloads of samples.

Each queue has a bound. Each loss is counted, and each cause of one is named once.
"""

import bisect
import threading
from collections import deque
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np
import pmt

from ..dsp.checks import Complex
from ..dsp.preamble import Preamble
from ..link import bundle, own_waveform
from ..link.frame import MAX_BYTES
from ..link.station import LinkCounts, Station
from .base import GuardedBlock

MOST_PACKETS = 8192  # as many as GNU Radio's own message queues hold
# Slots that may wait: so many, or more if they leave in so many seconds. TCP needs over a round
# trip's worth to keep the link full.
FEWEST_SLOTS, LONGEST_QUEUE = 8, 0.36
MOST_PAYLOADS, MOST_SAMPLES = 1024, 1 << 23
LOUD = 10.0  # times the preamble's amplitude; a burst is scaled as a whole, so that then fades
Item = TypeVar("Item")


class _Queue(Generic[Item]):
    """Holds up to `bound` items, and counts the refusals in `counts`."""

    def __init__(self, block: GuardedBlock, counts: LinkCounts, bound: int) -> None:
        self._block, self._counts, self._bound = block, counts, bound
        self._items: deque[Item] = deque()
        self._said: set[str] = set()
        self._lock = threading.Lock()
        self._built: tuple[Item | None, Complex] | None = None
        self.used = False

    def __len__(self) -> int:
        return len(self._items)

    @property
    def head(self) -> Item | None:
        return self._items[0] if self._items else None

    def next_burst(self, take: bool = True) -> Complex:
        """Return the burst for the first item, which stays in the queue unless `take`.

        It is built only once, so a look beforehand leaves nothing to do when it is taken.
        """
        with self._lock:
            item = self._items.popleft() if take and self._items else self.head
        if self._built is None or self._built[0] is not item:
            self._built = item, self._build(item)
        return self._built[1]

    def _build(self, item: Item | None) -> Complex:
        raise NotImplementedError

    def _keep(self, item: Item, name: str) -> None:
        if len(self) >= self._bound:
            why = f"the queue is full: {len(self)} wait, and a slot takes one"
            self._refuse("full", f"a {name} because {why}")
        else:
            self._items.append(item)
            self.used = True

    def _refuse(self, cause: str, what: str) -> None:
        self._counts.refused += 1
        self._say(cause, f"dropped {what}. Any more are only counted, as refused")

    def _say(self, cause: str, text: str) -> None:
        if cause not in self._said:
            self._said.add(cause)
            self._block.warn(text)


class SampleOutbox(_Queue[Complex]):
    """Takes PDUs of up to `room` samples, which follow the `own` preamble."""

    def __init__(self, block: GuardedBlock, counts: LinkCounts, own: Preamble, room: int) -> None:
        super().__init__(block, counts, min(MOST_PAYLOADS, MOST_SAMPLES // max(room, 1)))
        self._own, self._room = own, room

    def offer(self, message: Any) -> None:
        vector = pmt.cdr(message) if pmt.is_pair(message) else pmt.PMT_NIL
        if not (pmt.is_c32vector(vector) or pmt.is_c64vector(vector)):
            self._refuse("type", "a message that is not a PDU of complex samples")
        elif (size := pmt.length(vector)) > self._room:
            room = f"the plan's payload_len has room for {self._room}"
            self._refuse("size", f"a payload of {size} samples, which is too long: {room}")
        else:
            with np.errstate(over="ignore"):
                self._put(np.array(pmt.to_python(vector), np.complex64))

    def _build(self, item: Complex | None) -> Complex:
        return self._own.samples if item is None else own_waveform.burst_with(self._own, item)

    def _put(self, payload: Complex) -> None:
        if not np.isfinite(payload).all():
            self._refuse("finite", "a payload that holds NaN or Inf")
            return
        if (peak := np.abs(payload).max(initial=0)) > LOUD:
            self._say(
                "loud",
                f"has a payload that peaks at {peak:.3g}, where the preamble has a power of 1. "
                "The preamble may be too weak to find, so scale the payload to about that power",
            )
        self._keep(payload, "payload")


class Outbox(_Queue[bytes]):
    """Takes PDUs whose frames fit in `room` samples, and at most `max_bytes` long.

    `most` is then the size of the longest packet in bytes, and negative if none fits.
    """

    def __init__(
        self, block: GuardedBlock, station: Station, room: int, max_bytes: int = MAX_BYTES
    ) -> None:
        super().__init__(block, station.counts, MOST_PACKETS)
        self._station = station
        self.most = bisect.bisect(range(max_bytes + 1), room, key=station.frame_len) - 1

    def offer(self, message: Any) -> None:
        if not (pmt.is_pair(message) and pmt.is_u8vector(pmt.cdr(message))):
            self._refuse("type", "a message that is not a PDU of bytes")
        else:
            self.put(bytes(pmt.u8vector_elements(pmt.cdr(message))))

    def put(self, packet: bytes) -> None:
        if len(packet) > self.most:
            room = max(self.most, 0)
            self._refuse("size", f"a packet of {len(packet)} bytes; its slot has room for {room}")
        else:
            self._keep(packet, "packet")

    def _build(self, item: bytes | None) -> Complex:
        return self._station.build(item)  # with no packet, a frame that says so

    def unpack(self, payload: bytes) -> list[bytes]:
        """The packets in a frame from the partner's outbox."""
        return [payload]


@dataclass
class Traffic:
    """Counts the packets that pass a bundling outbox."""

    queued: int = 0
    dropped: int = 0  # for want of room in the queue
    received: int = 0


class BundlingOutbox(Outbox):
    """Fills each slot with packets in order, and drops what would wait too long.

    A slot leaves every `period` seconds. Any thread may `put`.
    """

    def __init__(
        self, block: GuardedBlock, station: Station, room: int, period: float, traffic: Traffic
    ) -> None:
        super().__init__(block, station, room)
        self._bound = max(FEWEST_SLOTS, int(LONGEST_QUEUE / period))
        self._capacity, self._traffic = self.most, traffic
        self.most -= bundle.OVERHEAD
        self.used = self._capacity >= 0  # an idle source says so, and is no header failure

    def _keep(self, item: bytes, name: str) -> None:
        entry = bundle.entry(item)
        with self._lock:
            if self._items and len(self._items[-1]) + len(entry) <= self._capacity:
                self._items[-1] += entry
            elif len(self._items) < self._bound:
                self._items.append(entry)
            else:
                self._traffic.dropped += 1
                self._say(
                    "full",
                    f"dropped a {name} because the queue is full: {len(self)} slots wait, and "
                    "more is offered than the link carries. Any more are only counted, as dropped",
                )
                return
            self._traffic.queued += 1

    def unpack(self, payload: bytes) -> list[bytes]:
        packets = bundle.split(payload)
        self._traffic.received += len(packets)
        return packets
