"""Runs one source as plain NumPy or, where Numba is installed, as compiled code.

A function marked `portable` is ordinary Python that Numba can also compile. It does its heavy
work through the loops of `plain`, which have twins in `compiled`. The plain form also runs until
the compiled one is ready, unless TWRELAY_NUMBA=1. TWRELAY_NUMBA=0 keeps to NumPy. If anything else
does, the user is told.
"""

import functools
import os
import sys
import threading
from collections.abc import Callable
from types import ModuleType
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])

_portables: list[Callable[..., Any]] = []
_lock, _must_wait = threading.Lock(), threading.Event()
_locks: list[Any] = [_lock]  # and the compiler's, once that is loaded


def portable(function: Function) -> Function:
    _portables.append(function)
    return function


def brief(function: Function) -> Function:
    """Mark a portable function as so quick that its compiled form should keep the GIL.

    Handing that to another thread and waiting to get it back would take longer.
    """
    function.is_brief = True  # type: ignore[attr-defined]
    return function


def fastest(function: Function) -> Function:
    """The compiled form of a portable function or plain loop, or itself without Numba.

    It pickles as the function's name, so whatever keeps it can be copied or sent to a process.
    """
    choice = os.environ.get("TWRELAY_NUMBA")
    if choice == "0":
        return function
    with _lock:
        return _form(function, choice == "1" or _must_wait.is_set())  # type: ignore[no-any-return]


def wait_for_compiler() -> None:
    """From now on, let no plain form stand in: for radios, and for results that must repeat."""
    _must_wait.set()


class _Form(functools.partial[Any]):
    """A partial, because that adds no Python frame to a call."""

    plain: Callable[..., Any]

    def __reduce__(self) -> tuple[Any, ...]:
        return fastest, (self.plain,)


@functools.cache
def _form(function: Callable[..., Any], wait: bool) -> Any:
    if not (compiler := _compiler()):
        return function
    while _portables:
        compiler.make_callable(_portables.pop())
    if wait:
        form = _Form(compiler.entry_point(function))
    else:
        form = _Form(compiler.Meanwhile(function, functools.partial(_compile, function)))
    form.plain = function
    return form


def _compile(function: Callable[..., Any], signature: tuple[Any, ...]) -> None:
    _form(function, True).func.compile(signature)


def load_compiler() -> ModuleType:
    """Return the module that uses Numba, or raise whatever keeps it from being used."""
    if os.environ.get("NUMBA_DISABLE_JIT", "") not in ("", "0"):
        raise RuntimeError("NUMBA_DISABLE_JIT is set")  # the vector loops cannot be interpreted
    from . import compiler

    return compiler


@functools.cache
def _compiler() -> ModuleType | None:
    try:
        compiler = load_compiler()
    except (Exception, SystemExit) as error:  # a mismatch with NumPy or LLVM can raise anything
        cause = " ".join(f"{type(error).__name__}: {error}".split())
        # Not a Python warning, which a filter meant for something else could hide.
        print(
            f"twrelay: warning: running many times slower, without Numba ({cause}). "
            "`twrelay doctor` gives the fix; TWRELAY_NUMBA=0 hides this",
            file=sys.stderr,
        )
        return None
    _locks.extend(compiler.LOCKS)
    return compiler


def _take_locks() -> None:
    """Make a fork wait for other threads to leave the compiler, or its child would hang."""
    for lock in _locks:
        lock.acquire()


def _free_locks() -> None:
    for lock in reversed(_locks):
        lock.release()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_take_locks, after_in_parent=_free_locks, after_in_child=_free_locks)
