"""Python dicts as PMT dicts, quickly.

Each call into the pmt bindings costs a microsecond or two, and a burst's record would take over
twenty. So the dict is written in PMT's wire format, the one that the ZMQ blocks use, and read
back in one call.
"""

import functools
import struct
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pmt

from ..dsp.checks import Complex

symbol = functools.cache(pmt.intern)


def _symbol(name: str) -> bytes:
    return struct.pack(">BH", 0x02, len(name.encode())) + name.encode()


@functools.cache
def _entry(name: str) -> bytes:
    return b"\x09\x07" + _symbol(name)


@functools.cache
def _symbols(names: tuple[str, ...]) -> bytes:
    # A vector, because an empty PMT tuple cannot be deserialised.
    return struct.pack(">BI", 0x08, len(names)) + b"".join(map(_symbol, names))


def _uniform(item_type: int, count: int) -> bytes:
    return struct.pack(">BBIBB", 0x0A, item_type, count, 1, 0)


def _complex_vector(values: Complex) -> bytes:
    if values.ndim > 1:
        return struct.pack(">BI", 0x08, len(values)) + b"".join(map(_complex_vector, values))
    return _uniform(0x0B, len(values)) + values.astype(">c16").tobytes()


_ENCODERS: dict[type, Callable[[Any], bytes]] = {
    bool: (b"\x01", b"\x00").__getitem__,
    int: functools.partial(struct.Struct(">Bq").pack, 0x0D),
    float: functools.partial(struct.Struct(">Bd").pack, 0x04),
    str: _symbol,
    tuple: _symbols,
    np.ndarray: _complex_vector,
}


def _dict(fields: Mapping[str, Any]) -> bytes:
    entries = [_entry(name) + _ENCODERS[type(value)](value) for name, value in fields.items()]
    return b"".join(entries) + b"\x06"


def to_dict(fields: Mapping[str, Any]) -> Any:
    """Return the fields as a PMT dict.

    >>> pmt.to_python(to_dict({"n": -3, "ok": True, "flags": ("a", "b"), "hz": 0.5}))
    {'n': -3, 'ok': True, 'flags': ['a', 'b'], 'hz': 0.5}
    """
    return pmt.deserialize_str(_dict(fields))


def to_pdu(fields: Mapping[str, Any], packet: bytes) -> Any:
    """Return a PDU of bytes, with the fields as its metadata.

    >>> pmt.to_python(to_pdu({"n": 1}, bytes([0, 255])))
    ({'n': 1}, array([  0, 255], dtype=uint8))
    """
    return pmt.deserialize_str(b"\x07" + _dict(fields) + _uniform(0x00, len(packet)) + packet)


def to_sample_pdu(fields: Mapping[str, Any], samples: Complex) -> Any:
    """Return a PDU of complex samples, with the fields as its metadata.

    >>> pmt.to_python(to_sample_pdu({"n": 1}, np.array([1, 2j])))
    ({'n': 1}, array([1.+0.j, 0.+2.j], dtype=complex64))
    """
    return pmt.cons(to_dict(fields), pmt.init_c32vector(len(samples), samples.tolist()))


def has_listeners(block: Any, port: str) -> bool:
    return not pmt.is_null(block.message_subscribers(symbol(port)))
