"""Work with no deadline, which a thread of its own does in order."""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Callable


class Backlog:
    """Runs jobs one after another. The first error goes to `on_error`, and later jobs are dropped.

    >>> backlog, done = Backlog(print), []
    >>> for k in range(3):
    ...     backlog.add(lambda k=k: done.append(k))
    >>> backlog.close()
    >>> done
    [0, 1, 2]
    """

    def __init__(self, on_error: Callable[[Exception], None]) -> None:
        self._jobs: deque[Callable[[], None]] = deque()
        self._changed, self._closed = threading.Condition(), False
        self._thread = threading.Thread(target=self._work, args=(on_error,), daemon=True)

    def __len__(self) -> int:
        """Return the number of jobs that wait or run."""
        return len(self._jobs)

    def add(self, job: Callable[[], None]) -> None:
        with self._changed:
            self._jobs.append(job)
            self._changed.notify_all()
        if self._thread.ident is None:
            self._thread.start()

    def wait(self, left: int = 0, timeout: float | None = None) -> None:
        """Wait until at most `left` jobs are left, or for `timeout` seconds."""
        with self._changed:
            self._changed.wait_for(lambda: len(self._jobs) <= left, timeout)

    def close(self) -> None:
        """Finish every job, and end the thread."""
        with self._changed:
            self._closed = True
            self._changed.notify_all()
        self.wait()

    def _work(self, on_error: Callable[[Exception], None]) -> None:
        failed = False
        while self._await_job():
            try:
                if not failed:
                    self._jobs[0]()
            except Exception as error:
                failed = True
                on_error(error)
            finally:
                with self._changed:
                    self._jobs.popleft()
                    self._changed.notify_all()

    def _await_job(self) -> bool:
        with self._changed:
            self._changed.wait_for(lambda: self._jobs or self._closed)
            return bool(self._jobs)
