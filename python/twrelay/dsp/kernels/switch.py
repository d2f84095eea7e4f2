"""Runs one source as plain NumPy or, where Numba is installed, as compiled code.

A function marked `portable` is ordinary Python that Numba can also compile. It does its heavy
work through the loops of `plain`, which have twins in `compiled`. TWRELAY_NUMBA=0 keeps to NumPy.
"""

from __future__ import annotations

import functools
import os
import threading
from collections.abc import Callable
from types import ModuleType
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])

_portables: list[Callable[..., Any]] = []
_lock = threading.Lock()


def portable(function: Function) -> Function:
    _portables.append(function)
    return function


def fastest(function: Function) -> Function:
    """The compiled form of a portable function or plain loop, or itself without Numba."""
    if os.environ.get("TWRELAY_NUMBA") == "0" or not (compiler := _compiler()):
        return function
    with _lock:
        while _portables:
            compiler.make_callable(_portables.pop())
        return compiler.entry_point(function)  # type: ignore[no-any-return]


@functools.cache
def _compiler() -> ModuleType | None:
    try:
        from . import compiler
    except ImportError:
        return None
    return compiler
