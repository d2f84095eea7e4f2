"""Runs one source as plain NumPy or, where Numba is installed, as compiled code.

A function marked `portable` is ordinary Python that Numba can also compile. It does its heavy
work through `primitives`, which `kernels` replaces with vectorised loops in compiled code.
Set TWRELAY_NUMBA=0 to stay with NumPy.
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
import os
import sys
import threading
import types
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])

# NaN and Inf must keep their meaning, so this is less than full fast-math.
JIT_OPTIONS: dict[str, Any] = {
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
    "error_model": "numpy",
}

_unregistered: list[Callable[..., Any]] = []
_lock = threading.Lock()


def portable(function: Function) -> Function:
    _unregistered.append(function)
    return function


def numba_in_use() -> bool:
    return os.environ.get("TWRELAY_NUMBA") != "0" and _numba_imports()


def fastest(function: Function) -> Function:
    """The compiled form of a portable function or primitive, or itself without Numba."""
    if not numba_in_use():
        return function
    with _lock:
        return _compiled(function)  # type: ignore[no-any-return]


@functools.cache
def _numba_imports() -> bool:
    try:
        from . import kernels  # noqa: F401
    except ImportError:
        return False
    return True


@functools.cache
def _sources_digest() -> str:
    folder = Path(__file__).parent
    sources = (path.read_bytes() for path in sorted(folder.glob("*.py")))
    compiled = (text for text in sources if b"\n@portable" in text or b"from numba" in text)
    return hashlib.sha256(b"".join(compiled) + (folder / "plan.py").read_bytes()).hexdigest()


@functools.cache
def _compiled(function: Callable[..., Any]) -> Any:
    import numba
    from numba.extending import register_jitable

    from . import kernels

    while _unregistered:
        register_jitable(**JIT_OPTIONS)(_unregistered.pop())
    source = kernels.TWINS.get(function, function)
    # Numba checks only one file for changes, so the cache's name has to cover the others.
    entry = types.FunctionType(source.__code__, source.__globals__)
    entry.__qualname__ = f"{source.__name__}_{_sources_digest()[:12]}"
    jit = functools.partial(numba.njit, entry, nogil=True, no_cfunc_wrapper=True, **JIT_OPTIONS)
    try:
        return jit(cache=True)
    except RuntimeError:  # no folder that the cache can be written to
        return jit()


@contextlib.contextmanager
def announcing_compilation() -> Iterator[None]:
    """Tell the user, if what runs inside has to be compiled and not just loaded."""
    if not numba_in_use():
        yield
        return
    from numba.core import event

    class Notice(event.Listener):  # type: ignore[misc]
        given = False

        def on_start(self, _: Any) -> None:
            if not self.given:
                print("twrelay: compiling its kernels, once; about 30 s", file=sys.stderr)
            self.given = True

        def on_end(self, _: Any) -> None:
            pass

    with event.install_listener("numba:compile", Notice()):
        yield
