"""Hands functions to Numba, and keeps its cache true to the source."""

from __future__ import annotations

import functools
import hashlib
import re
import sys
import types
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import event
from numba.extending import register_jitable

from .compiled import JIT_OPTIONS, TWINS

if numba.version_info.short < (0, 57):  # it would fail only later, while compiling
    raise ImportError(f"Numba {numba.__version__} is too old; 0.57 or later is needed")

make_callable = register_jitable(**JIT_OPTIONS)


@functools.cache
def entry_point(function: Callable[..., Any]) -> Any:
    source = TWINS.get(function, function)
    # Numba checks only one file for changes, so the cache's name has to cover the others.
    entry = types.FunctionType(source.__code__, source.__globals__)
    entry.__qualname__ = f"{source.__name__}_{_sources_digest()}"
    jit = functools.partial(numba.njit, entry, nogil=True, no_cfunc_wrapper=True, **JIT_OPTIONS)
    try:
        return jit(cache=True)
    except RuntimeError:  # no folder that the cache can be written to
        return jit()


@functools.cache
def _sources_digest() -> str:
    texts = (path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py")))
    compiled = (t for t in texts if re.search(rb"@portable|NamedTuple|numba|hot loops", t))
    return hashlib.sha256(b"".join(compiled)).hexdigest()[:12]


class _Notice(event.Listener):  # type: ignore[misc]
    """Tells the user once, if our code has to be compiled and not just loaded."""

    given = False

    def on_start(self, happening: Any) -> None:
        name = happening.data["dispatcher"].py_func.__qualname__
        if not self.given and name.endswith(_sources_digest()):
            print("twrelay: compiling its kernels, once; about 40 s", file=sys.stderr)
            self.given = True

    def on_end(self, _: Any) -> None:
        pass


event.register("numba:compile", _Notice())
