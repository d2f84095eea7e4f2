"""Ctrl-C in the twrelay command. None of this acts in other programs, which never `take_over`.

Ctrl-C raises KeyboardInterrupt as usual, except where that exception would be lost, mangled or
slow. There the process removes its unfinished files and leaves at once.
"""

from __future__ import annotations

import contextlib
import os
import signal
import sys
import time
from collections.abc import Callable, Iterator
from types import FrameType
from typing import Any, NoReturn

STATUS = 130
# Imports turn the exception into others, the compiler's callbacks drop it, and a flowgraph cannot
# stop while one of its threads compiles.
CANNOT_UNWIND = ("importlib._bootstrap", "_frozen_importlib", "numba", "llvmlite", "gnuradio.gr.")
# Seconds for an orderly stop, in which a double tap counts once. After that Ctrl-C waits no more.
GRACE = 2.0


class _State:
    program = "twrelay"
    first_at: float | None = None
    holds = 0
    waiting = False


_clean_ups: list[Callable[[], Any]] = []


def take_over() -> None:
    if signal.getsignal(signal.SIGINT) is not signal.SIG_IGN:  # as it is in a background job
        signal.signal(signal.SIGINT, _on_ctrl_c)
    usual = sys.unraisablehook
    sys.unraisablehook = lambda lost: (
        _leave() if issubclass(lost.exc_type, KeyboardInterrupt) else usual(lost)
    )


def finish() -> None:
    """The work is over, and Ctrl-C could only spoil Python's own shutdown."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def name_program(name: str) -> None:
    _State.program = name


def report() -> None:
    # Not print: Ctrl-C may have come in the middle of one, and may have ended the reader too.
    with contextlib.suppress(OSError):
        os.write(2, f"{_State.program}: interrupted\n".encode())


def happened() -> bool:
    return _State.first_at is not None


@contextlib.contextmanager
def held() -> Iterator[None]:
    """Puts Ctrl-C off until the end of steps that belong together."""
    _State.holds += 1
    try:
        yield
    finally:
        _State.holds -= 1
    if _State.waiting and not _State.holds:
        _State.waiting = False
        raise KeyboardInterrupt


@contextlib.contextmanager
def held_from_children() -> Iterator[None]:
    """As `held`; and a process started here gets no Ctrl-C until it unblocks SIGINT itself."""
    with held(), contextlib.ExitStack() as stack:
        if hasattr(signal, "pthread_sigmask"):
            before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
            stack.callback(signal.pthread_sigmask, signal.SIG_SETMASK, before)
        yield


@contextlib.contextmanager
def finally_call(clean_up: Callable[[], Any]) -> Iterator[None]:
    """A `finally` clause that also runs when the process leaves at once."""
    _clean_ups.append(clean_up)
    try:
        yield
    finally:
        clean_up()
        _clean_ups.remove(clean_up)


def _on_ctrl_c(_: int, frame: FrameType | None) -> None:
    if _State.first_at is not None:
        if time.monotonic() > _State.first_at + GRACE:
            _leave()
        return
    _State.first_at = time.monotonic()
    if _State.holds:
        _State.waiting = True
        return
    while frame:
        if str(frame.f_globals.get("__name__")).startswith(CANNOT_UNWIND):
            _leave()
        frame = frame.f_back
    raise KeyboardInterrupt


def _leave() -> NoReturn:
    for clean_up in reversed(_clean_ups):
        with contextlib.suppress(OSError):
            clean_up()
    report()
    os._exit(STATUS)
