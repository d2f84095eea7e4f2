"""Ctrl-C in the twrelay command. Other programs never `take_over`, and keep their own handlers.

Ctrl-C raises KeyboardInterrupt as usual, except where that exception would be lost, mangled or
slow. There the process removes its unfinished files and leaves at once. SIGTERM and SIGHUP count
as Ctrl-C throughout.
"""

import contextlib
import os
import signal
import sys
import time
from collections.abc import Callable, Iterator
from types import FrameType
from typing import Any, NoReturn

STATUS = 130
# A terminal sends these to the command's children too. Windows has no SIGHUP.
FROM_TERMINAL = {signal.SIGINT, getattr(signal, "SIGHUP", signal.SIGINT)}
SIGNALS = {*FROM_TERMINAL, signal.SIGTERM}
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
    requests: list[int] | None = None


_clean_ups: list[Callable[[], Any]] = []


def _heeded() -> set[signal.Signals]:
    """Return the signals that are not ignored, as SIGINT is in a background job."""
    return {number for number in SIGNALS if signal.getsignal(number) is not signal.SIG_IGN}


def take_over() -> None:
    for number in _heeded():
        signal.signal(number, _on_ctrl_c)
    usual = sys.unraisablehook
    sys.unraisablehook = lambda lost: (
        _leave() if issubclass(lost.exc_type, KeyboardInterrupt) else usual(lost)
    )


def finish() -> None:
    """Ignore Ctrl-C from now on, since it could only spoil Python's own shutdown."""
    for number in SIGNALS:
        signal.signal(number, signal.SIG_IGN)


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
    """As `held`; and a process started here gets none of FROM_TERMINAL until it unblocks them."""
    with held(), contextlib.ExitStack() as stack:
        if hasattr(signal, "pthread_sigmask"):
            before = signal.pthread_sigmask(signal.SIG_BLOCK, FROM_TERMINAL)
            stack.callback(signal.pthread_sigmask, signal.SIG_SETMASK, before)
        yield


@contextlib.contextmanager
def as_requests() -> Iterator[list[int]]:
    """Ctrl-C only adds to the list that this yields, for a loop that can stop in good order."""
    _State.requests = []
    with contextlib.ExitStack() as stack:
        stack.callback(setattr, _State, "requests", None)
        # A script's `kill -INT` must stop a transmitter even in a background job.
        for number in {*_heeded(), signal.SIGINT}:
            stack.callback(signal.signal, number, signal.signal(number, _on_ctrl_c))
        yield _State.requests


@contextlib.contextmanager
def finally_call(clean_up: Callable[[], Any]) -> Iterator[None]:
    """A `finally` clause that also runs when the process leaves at once."""
    _clean_ups.append(clean_up)
    try:
        yield
    finally:
        clean_up()
        _clean_ups.remove(clean_up)


def _on_ctrl_c(number: int, frame: FrameType | None) -> None:
    if _State.requests is not None:
        _State.requests.append(number)
        return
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
