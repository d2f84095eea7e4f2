"""The rate 1/2, constraint length 7 convolutional code, from gr-fec."""

from __future__ import annotations

import ctypes
import functools
import math
import os
import threading
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from ..dsp.checks import Real
from ..dsp.kernels.switch import fastest, portable

Bits = NDArray[np.uint8]

TAIL = 6  # zeros that end the trellis
POLYNOMIALS = [109, 79]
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


@functools.lru_cache(maxsize=32)
def _coder(kind: str, bits: int, sizes: tuple[int, int]) -> Callable[[Bits], Bits]:
    """gr-fec's blocks need a flowgraph, but its coders work on plain memory, of these sizes."""
    from gnuradio import fec

    coder = getattr(fec, kind).make(bits, TAIL + 1, 2, POLYNOMIALS, mode=fec.CC_TERMINATED)
    given, result = (np.zeros(size, np.uint8) for size in sizes)
    pointers = [_capsule(x.ctypes.data, None, None) for x in (given, result)]

    def run(data: Bits) -> Bits:
        with _lock:
            given[:] = data
            coder.generic_work(*pointers)
            return result.copy()

    return run


def encode(bits: Bits) -> Bits:
    return _coder("cc_encoder", len(bits), (len(bits), coded_len(len(bits))))(bits)


def decode(soft: Real) -> Bits:
    """Viterbi decoding. A positive soft value favours a 1, and the scale is free."""
    bits = len(soft) // 2 - TAIL
    return _coder("cc_decoder", bits, (len(soft), bits))(fastest(_levels)(soft))


@portable
def _levels(soft: Real) -> Bits:
    typical = np.abs(soft).sum() / len(soft)
    if not 1e-300 < typical < math.inf:
        return np.full(len(soft), 128, np.uint8)
    return np.minimum(np.maximum(SOFT_LEVEL / typical * soft + 128, 0.0), 255.0).astype(np.uint8)
