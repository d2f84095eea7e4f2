"""Bundle format 1: several packets in one frame, each after its length in two bytes."""

VERSION = 1  # the beacon's check covers it
OVERHEAD = 2


def entry(packet: bytes) -> bytes:
    return len(packet).to_bytes(OVERHEAD, "big") + packet


def split(bundle: bytes) -> list[bytes]:
    """The packets, or none at all if the lengths do not add up.

    >>> split(entry(b"ab") + entry(b"")), split(entry(b"ab")[:-1])
    ([b'ab', b''], [])
    """
    packets, end = [], 0
    while end < len(bundle):
        start = end + OVERHEAD
        end = start + int.from_bytes(bundle[end:start], "big")
        packets.append(bundle[start:end])
    return packets if end == len(bundle) else []
