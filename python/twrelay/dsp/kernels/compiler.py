"""Hands functions to Numba, and keeps its cache true to the source."""

from __future__ import annotations

import contextlib
import functools
import hashlib
import re
import sys
import threading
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
_DSP = Path(__file__).parents[1]
_dispatchers: list[Any] = []


@functools.cache
def entry_point(function: Callable[..., Any]) -> Any:
    """The compiled form, whose first call compiles it unless the cache has it."""
    source = TWINS.get(function, function)
    # Numba checks only one file for changes, so the cache's name has to cover the others.
    entry = types.FunctionType(source.__code__, source.__globals__)
    digest = _sources_digest(Path(source.__code__.co_filename).parent)
    entry.__qualname__ = f"{source.__name__}_{digest}"
    jit = functools.partial(numba.njit, entry, nogil=True, no_cfunc_wrapper=True, **JIT_OPTIONS)
    try:
        _dispatchers.append(jit(cache=True))
    except RuntimeError:  # no folder that the cache can be written to
        _dispatchers.append(jit())
    return _dispatchers[-1]


@functools.cache
def _sources_digest(folder: Path) -> str:
    texts = (path.read_bytes() for path in sorted({*_DSP.rglob("*.py"), *folder.glob("*.py")}))
    compiled = (t for t in texts if re.search(rb"@portable|NamedTuple|numba|hot loops", t))
    return hashlib.sha256(b"".join(compiled)).hexdigest()[:12]


class Meanwhile:
    """Calls a function's plain form for as long as another process is compiling it.

    `compile_for(types)` is what that process runs. Where there can be no such process, or it
    leaves nothing in the cache, the call compiles here.
    """

    def __init__(self, function: Callable[..., Any], compile_for: Callable[..., Any]) -> None:
        self._plain, self._compiled = function, entry_point(function)
        self._compile_for, self._ready, self._lock = compile_for, False, threading.Lock()
        self._job: Any = None
        if folder := self._compiled.stats.cache_path:
            with contextlib.suppress(ImportError):  # Windows has no such locks
                from .background import Job

                self._job = Job(Path(folder, f"{self._compiled.__qualname__}.lock"))

    def __call__(self, *args: Any) -> Any:
        if not self._ready:
            with self._lock:
                self._ready = not self._is_compiling_elsewhere(args)
        return self._compiled(*args) if self._ready else self._plain(*args)

    def _is_compiling_elsewhere(self, args: tuple[Any, ...]) -> bool:
        if self._job is None:
            return False
        with contextlib.suppress(OSError):
            if not (self._job.started and self._job.is_running()):
                signature = tuple(map(self._compiled.typeof_pyval, args))
                if self._job.started or _gate.loads(self._compiled, signature):
                    return False
                self._job.start(functools.partial(self._compile_for, signature))
            _gate.say("in the background; it is slower for a minute or two")
            return True
        return False


class _NotCached(Exception):
    pass


class _Gate(event.Listener):  # type: ignore[misc]
    """Numba announces a compilation only after its cache has failed, so this can stop one."""

    def __init__(self) -> None:
        self._said, self._only_loading = False, threading.local()

    def loads(self, dispatcher: Any, signature: tuple[Any, ...]) -> bool:
        self._only_loading.dispatcher = dispatcher
        try:
            dispatcher.compile(signature)
        except _NotCached:
            return False
        finally:
            self._only_loading.dispatcher = None
        return True

    def say(self, how: str) -> None:
        if not self._said:
            print(f"twrelay: compiling kernels at their first use, {how}", file=sys.stderr)
            self._said = True

    def on_start(self, happening: Any) -> None:
        dispatcher = happening.data["dispatcher"]
        if dispatcher is getattr(self._only_loading, "dispatcher", None):
            raise _NotCached
        if dispatcher in _dispatchers:
            self.say("which can take a minute or two")

    def on_end(self, _: Any) -> None:
        pass


_gate = _Gate()
event.register("numba:compile", _gate)
