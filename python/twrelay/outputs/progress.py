"""A progress bar on standard error."""

import contextlib
import sys
from collections.abc import Callable, Iterator
from typing import Any


@contextlib.contextmanager
def progress(total: int, unit: str, done: int = 0) -> Iterator[Callable[[int], Any]]:
    """Yields a function to call with each amount done. A `total` of 0 shows nothing."""
    try:
        from tqdm import tqdm
    except ImportError:
        yield lambda amount: None
        return

    class Bar(tqdm):
        monitor_interval = 0  # or tqdm leaves a thread behind in the caller's process

    interval, delay = (0.1, 0.3) if sys.stderr.isatty() else (5.0, 1.0)  # a log gets few lines
    with Bar(
        total=total,
        initial=done,
        unit=unit,
        unit_scale=total >= 1000,
        mininterval=interval,
        miniters=1,
        delay=delay,
        disable=not total,
    ) as bar:
        yield bar.update
