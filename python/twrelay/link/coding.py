"""The rate 1/2, constraint length 7 convolutional code. The decoder is gr-fec's."""

import ctypes
import functools
import math
import os
import threading
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from ..dsp.checks import Real
from ..dsp.kernels.switch import portable

Bits = NDArray[np.uint8]

TAIL = 6  # zeros that end the trellis
POLYNOMIALS = [109, 79]  # the lowest bit of each takes the newest bit
_PARITIES = np.array([[(n & p).bit_count() & 1 for p in POLYNOMIALS] for n in range(128)], np.uint8)
SOFT_LEVEL = 48  # of a typical bit, in the decoder's bytes; it drops their lowest bits

_capsule = ctypes.PYFUNCTYPE(ctypes.py_object, *[ctypes.c_void_p] * 3)(
    ("PyCapsule_New", ctypes.pythonapi)
)
_lock = threading.Lock()
if hasattr(os, "register_at_fork"):  # no thread would be left in the child to release it
    os.register_at_fork(
        before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release
    )


def coded_len(bits: int) -> int:
    return 2 * (bits + TAIL)


@portable
def encode(bits: Bits) -> Bits:
    """Return each polynomial's parity of the last seven bits, in turn."""
    coded, state = np.empty(2 * (len(bits) + TAIL), np.uint8), 0
    for n in range(len(bits) + TAIL):
        state = (state << 1 & 127) | (int(bits[n]) if n < len(bits) else 0)
        coded[2 * n], coded[2 * n + 1] = _PARITIES[state, 0], _PARITIES[state, 1]
    return coded


@functools.lru_cache(maxsize=32)
def _decoder(bits: int) -> Callable[[Bits], Bits]:
    """Return gr-fec's decoder of so many bits, called on plain memory with no flowgraph."""
    from gnuradio import fec

    decoder = fec.cc_decoder.make(bits, TAIL + 1, 2, POLYNOMIALS, mode=fec.CC_TERMINATED)
    given, result = np.zeros(coded_len(bits), np.uint8), np.zeros(bits, np.uint8)
    pointers = [_capsule(x.ctypes.data, None, None) for x in (given, result)]

    def run(data: Bits) -> Bits:
        with _lock:
            given[:] = data
            decoder.generic_work(*pointers)
            return result.copy()

    return run


def decode(given: Bits) -> Bits:
    """Viterbi decoding of what `levels` gives."""
    return _decoder(len(given) // 2 - TAIL)(given)


@portable
def levels(soft: Real) -> Bits:
    """Return soft values as the decoder's bytes. A positive one favours a 1, at any scale."""
    typical = np.abs(soft).sum() / len(soft)
    if not 1e-300 < typical < math.inf:
        return np.full(len(soft), 128, np.uint8)
    return np.minimum(np.maximum(SOFT_LEVEL / typical * soft + 128, 0.0), 255.0).astype(np.uint8)
