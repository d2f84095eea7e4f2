"""Runs tasks on this machine's cores or on a Dask cluster, and yields their results in order."""

import contextlib
import importlib.util
import multiprocessing
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future
from types import ModuleType
from typing import Any

from ..outputs import interrupts

_DIED = "a worker died; run the same sweep again to resume"


def local_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def single_threaded(function: Callable[..., Any], *args: Any) -> Any:
    """Call a function with one BLAS thread. More would fight others, and change the rounding."""
    if importlib.util.find_spec("threadpoolctl") is None:
        return function(*args)
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1):
        return function(*args)


def _serve_parent() -> None:
    """Leave Ctrl-C to the parent, and do not outlive it if it is killed."""
    for number in interrupts.FROM_TERMINAL:
        signal.signal(number, signal.SIG_IGN)

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


@contextlib.contextmanager
def _without_main() -> Iterator[None]:
    """Hide the user's script from a new worker, which would run it, and so the sweep, again."""
    main, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main


@contextlib.contextmanager
def _executor(workers: int, scheduler: str | None) -> Iterator[tuple[Executor, int]]:
    if scheduler is None:
        # Not at the top: this fails once the main thread has ended, and `simulate` must not.
        from concurrent.futures import ProcessPoolExecutor

        with interrupts.held_from_children():  # multiprocessing starts its resource tracker here
            pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _serve_parent)
        try:
            yield pool, workers
        except BaseException:  # nobody will read what they are working on
            for process in list(pool._processes.values()):
                process.terminate()
            raise
        finally:
            with interrupts.held():
                pool.shutdown()
        return
    from distributed import Client, KilledWorker

    try:
        client = Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise RuntimeError(f"no Dask scheduler answers at {scheduler}: {error}") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=30)
        except Exception:
            raise RuntimeError(f"the Dask scheduler at {scheduler} has no workers") from None
        try:
            yield client.get_executor(pure=False), sum(client.nthreads().values())
        except KilledWorker:
            raise RuntimeError(_DIED) from None


def results_in_order(
    function: Callable[..., Any],
    tasks: Iterable[tuple[Any, ...]],
    workers: int,
    scheduler: str | None,
) -> Generator[tuple[tuple[Any, ...], Any], None, None]:
    """Yield (task, result) pairs. Only a few tasks are in flight, however many there are."""
    if workers == 1 and scheduler is None:
        yield from ((task, single_threaded(function, *task)) for task in tasks)
        return
    with _executor(workers, scheduler) as (executor, slots):
        flying: deque[tuple[tuple[Any, ...], Future[Any]]] = deque()
        try:
            for task in tasks:
                with interrupts.held_from_children(), _without_main():  # a worker may start here
                    flying.append((task, executor.submit(single_threaded, function, *task)))
                if len(flying) > 2 * slots:
                    oldest, future = flying.popleft()
                    yield oldest, future.result()
            yield from ((task, future.result()) for task, future in flying)
        except BrokenExecutor:
            raise RuntimeError(_DIED) from None
