"""Compiles in another process, so that nobody has to wait for a first estimate.

That process writes Numba's cache and ends, whether or not its parent is still there. A lock
beside the cache keeps programs that start together from each compiling the same function.
"""

import fcntl
import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

# The path is set before any import, so that nothing is picked up from the working folder.
_PROGRAM = "import sys; sys.path[:] = sys.argv[1:]; import pickle; pickle.load(sys.stdin.buffer)()"


class Job:
    """Work that only one process at a time need do. Raises OSError where it cannot be had."""

    def __init__(self, lock: Path) -> None:
        self._lock = lock
        self._process: subprocess.Popen[bytes] | None = None

    @property
    def started(self) -> bool:
        return self._process is not None

    def is_running(self) -> bool:
        """Return whether this program or any other is doing the work."""
        if self._process and self._process.poll() is None:
            return True
        with self._lock.open("a") as lock:
            return not _take(lock)

    def start(self, work: Callable[[], Any]) -> None:
        """Start `work`, which must pickle, unless another program got there first."""
        with self._lock.open("a") as lock:
            if not _take(lock):
                return
            self._process = process = subprocess.Popen(
                [sys.executable, "-c", _PROGRAM, *map(str, sys.path)],
                stdin=subprocess.PIPE,
                # It must not hold a pipe open, nor end with the user's Ctrl-C.
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                start_new_session=True,
                pass_fds=[lock.fileno()],
            )
        os.setpriority(os.PRIO_PROCESS, process.pid, 19)
        assert process.stdin
        with process.stdin:
            pickle.dump(work, process.stdin)


def _take(lock: IO[str]) -> bool:
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True
