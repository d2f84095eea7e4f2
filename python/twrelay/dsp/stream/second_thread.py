"""Work shared with a second thread, which pays because compiled code holds no GIL."""

import contextlib
import functools
import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future
from typing import TypeVar

# Once the main thread has ended, Python neither imports pools nor lets them work.
with contextlib.suppress(RuntimeError):
    from concurrent.futures import ThreadPoolExecutor

Result = TypeVar("Result")


@functools.cache
def _helpers(process_id: int) -> Executor:
    """A pool for each process, since threads do not survive a fork."""
    return ThreadPoolExecutor(thread_name_prefix="twrelay")


def _ask_for_help(work: Callable[[], None]) -> Future[None] | None:
    """Start the work in another thread, or return None if the caller has to work alone."""
    with contextlib.suppress(NameError, RuntimeError):  # the import failed, or the pool refuses
        return _helpers(os.getpid()).submit(work)
    return None


def shared(jobs: Sequence[Callable[[], Result]]) -> Iterator[Result]:
    """Each job's result, in order. A helper works ahead while the caller uses the earlier ones.

    Rather than wait for a result, the caller does the next job itself.

    >>> list(shared([functools.partial(pow, 2, k) for k in range(5)]))
    [1, 2, 4, 8, 16]
    """
    if len(jobs) == 1:
        yield jobs[0]()
        return
    results: list[Future[Result]] = [Future() for _ in jobs]
    waiting = deque(zip(jobs, results, strict=True))

    def do_next() -> bool:
        try:
            job, result = waiting.popleft()
        except IndexError:
            return False
        try:
            result.set_result(job())
        except Exception as error:
            result.set_exception(error)
        return True

    def do_all() -> None:
        while do_next():
            pass

    helper = _ask_for_help(do_all)
    try:
        for result in results:
            while not result.done() and do_next():
                pass
            yield result.result()
    finally:
        # The jobs read the caller's samples, so none may outlive this call.
        waiting.clear()
        if helper and not helper.cancel():
            helper.result()
