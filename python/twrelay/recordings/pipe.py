"""Raw samples from standard input or a FIFO, handed on as they come."""

import contextlib
import io
import os
import select
import sys
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from ..dsp.checks import Complex
from . import meta_sink, wav
from .recording import PIECE, Recording, sample_bytes

# As a recording's file, this name also keeps an output from replacing a redirected input.
STDIN = Path("/dev/stdin")
PIPE_SIZE = 1 << 20  # bytes; the most that Linux allows by default


def check_stdin() -> None:
    if sys.__stdin__ is None:
        raise ValueError("standard input is closed; pipe samples in, or name a file")
    if os.isatty(0):
        raise ValueError("standard input is a terminal; pipe samples in, or name a file")


@dataclass
class Pipe(Recording):
    live: bool = field(default=True, kw_only=True)
    _started: bool = field(default=False, init=False)

    def __bool__(self) -> bool:
        return True

    def pieces(self) -> Iterator[Complex]:
        if self._started:
            raise ValueError(f"{self.files[0]} is a pipe, and can be read only once")
        self._started = True
        sample, carried, total = sample_bytes(self.datatype), b"", 0
        # Opening a FIFO waits for its writer, so it is left until the arguments have been checked.
        is_stdin = self.files[0] == STDIN
        with io.FileIO(0 if is_stdin else self.files[0], closefd=not is_stdin) as stream:
            _widen(stream)
            while data := _read(stream, PIECE * sample - len(carried)):
                if not total and (wav.is_wav(data) or meta_sink.is_header(data)):
                    kind = "WAV" if wav.is_wav(data) else "File Meta Sink"
                    raise ValueError(
                        f"{self.files[0]} begins with a {kind} header, and a pipe must carry raw "
                        "samples; name the file instead"
                    )
                total += len(data)
                self.spans = [(0, total)]
                data = carried + data
                whole = len(data) - len(data) % sample
                carried = data[whole:]
                if whole:
                    yield self._decoded(data[:whole])
        self._warn_of_partial_sample()


def _read(pipe: io.FileIO, most: int) -> bytes:
    """Wait for some bytes, or none at the end.

    It waits in short spells, since a Ctrl-C that comes just before a wait does not end it.
    """
    while True:
        ready = os.name != "posix" or select.select([pipe], [], [], 0.1)[0]
        if ready and (data := pipe.read(most)) is not None:  # the pipe may be non-blocking
            return data


def _widen(pipe: io.FileIO) -> None:
    """Enlarge the pipe. A radio drops samples when it is full, and 64 KiB is a few ms."""
    with contextlib.suppress(ImportError, AttributeError, OSError):
        import fcntl

        if fcntl.fcntl(pipe, fcntl.F_GETPIPE_SZ) < PIPE_SIZE:
            fcntl.fcntl(pipe, fcntl.F_SETPIPE_SZ, PIPE_SIZE)
