"""Tables and JSON lines on standard output, and warnings on standard error.

A reader may go away, as `head` or a closed terminal does. That is no error: what is printed after
it is dropped, so that the command can finish its files.
"""

import contextlib
import errno
import json
import math
import os
import stat
import sys
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TextIO

_unread: set[int] = set()  # file descriptors whose reader has gone


class _Forgiving:
    """A text stream that drops what nobody reads any more."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def write(self, text: str) -> int:
        with self._unless_unread():
            self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        with self._unless_unread():
            self._stream.flush()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    @contextlib.contextmanager
    def _unless_unread(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            if not self._has_no_reader(error):
                raise
            _unread.add(self._stream.fileno())
            with open(os.devnull, "wb") as nowhere:
                os.dup2(nowhere.fileno(), self._stream.fileno())

    def _has_no_reader(self, error: OSError) -> bool:
        if error.errno == errno.EIO:  # from a closed terminal, or else from a failing disk
            return stat.S_ISCHR(os.fstat(self._stream.fileno()).st_mode)
        return isinstance(error, (BrokenPipeError, ConnectionResetError))


@contextlib.contextmanager
def forgiving_streams() -> Iterator[None]:
    """Within this, no print to standard output or error fails for want of a reader."""
    before = sys.stdout, sys.stderr
    sys.stdout, sys.stderr = (stream and _Forgiving(stream) for stream in before)
    try:
        yield
    finally:
        print(end="", flush=True)
        sys.stdout, sys.stderr = before


def reader_gone() -> bool:
    """Whether something printed on standard output has found nobody to read it."""
    return 1 in _unread


def print_line(text: str) -> None:
    print(text, flush=True)


def print_json(fields: Mapping[str, Any], file: TextIO | None = None) -> None:
    """Print one object on one line. JSON has no NaN or Inf, so they become null."""
    finite = {
        name: None if isinstance(value, float) and not math.isfinite(value) else value
        for name, value in fields.items()
    }
    print(json.dumps(finite), file=file, flush=True)


def print_table(rows: Sequence[Sequence[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print_line("  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)))


def warn(message: object) -> None:
    # In one write, so that the lines of two threads cannot mix.
    print(f"twrelay: warning: {message}\n", end="", file=sys.stderr)
