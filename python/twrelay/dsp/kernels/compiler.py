"""Hands functions to Numba, and keeps its cache true to the source."""

import contextlib
import functools
import hashlib
import pickle
import re
import sys
import threading
import types
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, config, event, serialize
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import register_jitable

from . import caches
from .compiled import JIT_OPTIONS, TWINS

if numba.version_info.short < (0, 57):  # it would fail only later, while compiling
    raise ImportError(f"Numba {numba.__version__} is too old; 0.57 or later is needed")

make_callable = register_jitable(**JIT_OPTIONS)
_DSP = Path(__file__).parents[1]
_COMPILING = "compiling kernels at their first use"
_NO_FOLDER = "no folder for compiled kernels can be written. Name one in NUMBA_CACHE_DIR"
_OTHER_NUMBA = f"the cache of Numba {numba.__version__} cannot be checked. Install an earlier Numba"
_dispatchers: list[Any] = []
_lock = threading.Lock()
LOCKS = (_lock, global_compiler_lock)  # in the order in which they are taken


@functools.cache
def entry_point(function: Callable[..., Any]) -> Any:
    """Return the compiled form, whose first call compiles it unless the cache has it."""
    source = TWINS.get(function, function)
    # Numba checks only one file for changes, so the cache's name has to cover the others.
    entry = types.FunctionType(source.__code__, source.__globals__)
    digest = _sources_digest(Path(source.__code__.co_filename).parent)
    entry.__qualname__ = f"{source.__name__}_{digest}"
    nogil = not hasattr(function, "is_brief")
    jit = functools.partial(numba.njit, entry, nogil=nogil, no_cfunc_wrapper=True, **JIT_OPTIONS)
    try:
        dispatcher = _with_cache(jit)
        dispatcher._cache._cache_file.__class__ = _CheckedFiles
    except (RuntimeError, OSError):
        dispatcher = jit()
        dispatcher.why_uncached = _NO_FOLDER
    except (AttributeError, TypeError):  # unchecked, a damaged cache would crash the process
        dispatcher = jit()
        dispatcher.why_uncached = _OTHER_NUMBA
    _dispatchers.append(dispatcher)
    return dispatcher


def _with_cache(jit: Callable[..., Any]) -> Any:
    """Make a dispatcher that caches in Numba's own choice of folder, or else in our spare one."""
    with contextlib.suppress(RuntimeError):
        return jit(cache=True)
    spare = {"CACHE_DIR": str(caches.spare_folder()), "CACHE_LOCATOR_CLASSES": ""}
    usual = {name: getattr(config, name, "") for name in spare}
    vars(config).update(spare)
    try:
        return jit(cache=True)
    finally:
        vars(config).update(usual)


class _CheckedFiles(caching.IndexDataCacheFile):  # type: ignore[misc]
    """Reads and writes the cache with checksums, so that a damaged file counts as missing."""

    def _load_index(self) -> Any:
        with contextlib.suppress(Exception):  # unpickling garbage can raise anything
            return super()._load_index()
        return {}

    def load(self, key: Any) -> Any:
        with contextlib.suppress(Exception):
            if (content := super().load(key)) and caches.is_sealed(content):
                return pickle.loads(content)
        return None

    def save(self, key: Any, data: Any) -> None:
        with contextlib.suppress(OSError):  # a full disk costs only the next program's time
            super().save(key, caches.sealed(serialize.dumps(data)))


@functools.cache
def _sources_digest(folder: Path) -> str:
    texts = (path.read_bytes() for path in sorted({*_DSP.rglob("*.py"), *folder.glob("*.py")}))
    compiled = (t for t in texts if re.search(rb"@portable|NamedTuple|numba|hot loops", t))
    return hashlib.sha256(b"".join(compiled)).hexdigest()[:12]


class Meanwhile:
    """Calls a function's plain form for as long as another process is compiling it.

    `compile_for(types)` is what that process runs. Where there can be no such process, or it
    leaves nothing in the cache, the call compiles here. With no cache at all, it stays plain.
    """

    def __init__(self, function: Callable[..., Any], compile_for: Callable[..., Any]) -> None:
        self._plain, self._compiled = function, entry_point(function)
        self._compile_for, self._ready = compile_for, False
        self._job: Any = None
        if folder := self._compiled.stats.cache_path:
            with contextlib.suppress(ImportError):  # Windows has no such locks
                from .background import Job

                self._job = Job(Path(folder, f"{self._compiled.__qualname__}.lock"))

    def __call__(self, *args: Any) -> Any:
        if not self._ready:
            with _lock:
                self._ready = not self._must_stay_plain(args)
        return self._compiled(*args) if self._ready else self._plain(*args)

    def _must_stay_plain(self, args: tuple[Any, ...]) -> bool:
        if why := getattr(self._compiled, "why_uncached", None):
            remedy = "or set TWRELAY_NUMBA=1 to compile each time"
            _gate.say(f"warning: running many times slower, since {why}, {remedy}")
            return True
        if self._job is None:
            return False
        with contextlib.suppress(OSError):
            if not (self._job.started and self._job.is_running()):
                signature = tuple(map(self._compiled.typeof_pyval, args))
                if self._job.started or _gate.loads(self._compiled, signature):
                    return False
                self._job.start(functools.partial(self._compile_for, signature))
            _gate.say(f"{_COMPILING}, in the background; it is slower for a minute or two")
            return True
        return False


class _NotCached(Exception):
    pass


class _Gate(event.Listener):  # type: ignore[misc]
    """Announces compilations, and stops one where only a load from the cache was wanted."""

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

    def say(self, text: str) -> None:
        if not self._said:
            print(f"twrelay: {text}", file=sys.stderr)
            self._said = True

    def on_start(self, happening: Any) -> None:
        dispatcher = happening.data["dispatcher"]
        if dispatcher is getattr(self._only_loading, "dispatcher", None):
            raise _NotCached
        if dispatcher in _dispatchers:
            self.say(f"{_COMPILING}, which can take a minute or two")

    def on_end(self, _: Any) -> None:
        pass


_gate = _Gate()
event.register("numba:compile", _gate)
