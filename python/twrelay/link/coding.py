"""The rate 1/2, constraint length 7 convolutional code, from gr-fec."""

from __future__ import annotations

import ctypes
import functools
import math
import threading
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..dsp.checks import Real

Bits = NDArray[np.uint8]

TAIL = 6  # zeros that end the trellis
POLYNOMIALS = [109, 79]
SOFT_LEVEL = 48  # of a typical bit, in the decoder's bytes; it drops their lowest bits

_capsule = ctypes.PYFUNCTYPE(ctypes.py_object, *[ctypes.c_void_p] * 3)(
    ("PyCapsule_New", ctypes.pythonapi)
)
_lock = threading.Lock()


def coded_len(bits: int) -> int:
    return 2 * (bits + TAIL)


@functools.lru_cache(maxsize=32)
def _coder(kind: str, bits: int) -> Any:
    from gnuradio import fec

    make = getattr(fec, kind).make
    return make(bits, TAIL + 1, 2, POLYNOMIALS, mode=fec.CC_TERMINATED)


def _run(kind: str, bits: int, data: Bits, size: int) -> Bits:
    # gr-fec's blocks need a flowgraph, but its coders work on plain memory.
    out = np.zeros(size, np.uint8)
    with _lock:
        _coder(kind, bits).generic_work(*(_capsule(x.ctypes.data, None, None) for x in (data, out)))
    return out


def encode(bits: Bits) -> Bits:
    return _run("cc_encoder", len(bits), np.ascontiguousarray(bits), coded_len(len(bits)))


def decode(soft: Real) -> Bits:
    """Viterbi decoding. A positive soft value favours a 1, and the scale is free."""
    typical = np.abs(soft).sum() / len(soft)
    if 1e-300 < typical < math.inf:
        scaled = SOFT_LEVEL / typical * soft + 128
        scaled[scaled < 0], scaled[scaled > 255] = 0, 255
        levels = scaled.astype(np.uint8)
    else:
        levels = np.full(len(soft), 128, np.uint8)
    bits = len(soft) // 2 - TAIL
    return _run("cc_decoder", bits, levels, bits)
