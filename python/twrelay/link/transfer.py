"""Moving a file each way over a lossy link, by selective repeat."""

import struct
from typing import IO

CHUNK = 1000  # bytes of file in a packet
WINDOW = 64  # chunks in flight; one bit of the acknowledgement each
# This chunk's number, the first chunk still missing, and which of the next have arrived.
_HEAD = struct.Struct(">IIQ")
_NO_CHUNK = 0xFFFFFFFF
MAX_FILE = CHUNK * (_NO_CHUNK - 1)


class Endpoint:
    """Sends `outgoing` and fills `incoming`, one packet a round each way."""

    def __init__(self, outgoing: IO[bytes], size: int, incoming: IO[bytes]) -> None:
        self._outgoing, self._incoming, self._size = outgoing, incoming, size
        self._chunks = max(1, -(-size // CHUNK))  # an empty file is one empty chunk
        self._round = self._fresh = 0
        self._sent_in: dict[int, int] = {}  # round of the last try, for chunks not acknowledged
        self._report_covers = -1  # the last round that the partner has reported on
        self._missing, self._arrived = 0, 0  # the acknowledgement's two parts
        self.acknowledged = self.received_bytes = 0

    @property
    def done(self) -> bool:
        """Whether the partner has confirmed every chunk."""
        return self.acknowledged == self._chunks

    def next_packet(self) -> bytes:
        number = self._choose()
        data = b""
        if number != _NO_CHUNK:
            self._sent_in[number] = self._round
            self._outgoing.seek(number * CHUNK)
            wanted = min(CHUNK, self._size - number * CHUNK)
            if len(data := self._outgoing.read(wanted)) < wanted:
                raise RuntimeError("a file became shorter while it was being sent")
        return _HEAD.pack(number, self._missing, self._arrived) + data

    def end_round(self, packet: bytes | None) -> None:
        """Take what arrived in this round, if anything did."""
        if packet is not None:
            number, missing, arrived = _HEAD.unpack_from(packet)
            self._report_covers = self._round - 1  # it was written before this round's arrived
            for sent in [n for n in self._sent_in if n < missing or arrived >> (n - missing) & 1]:
                del self._sent_in[sent]
                self.acknowledged += 1
            self._store(number, packet[_HEAD.size :])
        self._round += 1

    def _choose(self) -> int:
        oldest = min(self._sent_in, key=self._sent_in.__getitem__, default=_NO_CHUNK)
        lost = self._sent_in.get(oldest, self._round) <= self._report_covers
        limit = min(self._chunks, min(self._sent_in, default=self._fresh) + WINDOW)
        if lost or self._fresh >= limit:
            return oldest
        self._fresh += 1
        return self._fresh - 1

    def _store(self, number: int, data: bytes) -> None:
        place = number - self._missing
        if not 0 <= place < WINDOW or self._arrived >> place & 1:
            return
        self._incoming.seek(number * CHUNK)
        self._incoming.write(data)
        self.received_bytes += len(data)
        self._arrived |= 1 << place
        while self._arrived & 1:
            self._missing, self._arrived = self._missing + 1, self._arrived >> 1
