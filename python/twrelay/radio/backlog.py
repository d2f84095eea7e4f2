"""Work with no deadline, which a thread of its own does in order."""

import threading
from collections import deque
from collections.abc import Callable


class Backlog:
    """Runs jobs one after another. Once one has failed, the rest are dropped.

    >>> backlog, done = Backlog(), []
    >>> for k in range(3):
    ...     backlog.add(lambda k=k: done.append(k), on_error=print)
    >>> backlog.close()
    >>> done
    [0, 1, 2]
    """

    def __init__(self) -> None:
        self._jobs: deque[tuple[Callable[[], None], Callable[[Exception], None]]] = deque()
        self._changed, self._closed, self._failed = threading.Condition(), False, False
        self._thread = threading.Thread(target=self._work, daemon=True)

    def __len__(self) -> int:
        """Return the number of jobs that wait or run."""
        return len(self._jobs)

    def add(self, job: Callable[[], None], on_error: Callable[[Exception], None]) -> None:
        with self._changed:
            self._jobs.append((job, on_error))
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

    def _work(self) -> None:
        while self._await_job():
            try:
                self._do(*self._jobs[0])
            finally:
                with self._changed:
                    self._jobs.popleft()
                    self._changed.notify_all()

    def _do(self, job: Callable[[], None], on_error: Callable[[Exception], None]) -> None:
        try:
            if not self._failed:
                job()
        except BaseException as error:  # even SystemExit, or those who wait would wait for ever
            self._failed = True
            on_error(error if isinstance(error, Exception) else RuntimeError(repr(error)))

    def _await_job(self) -> bool:
        with self._changed:
            self._changed.wait_for(lambda: self._jobs or self._closed)
            return bool(self._jobs)
