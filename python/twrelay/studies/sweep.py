"""Running and resuming a sweep of MSE, bias and bounds over one setting."""

import contextlib
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..dsp import checks
from ..dsp.estimate import METHODS, estimate_cfo
from ..dsp.kernels.switch import wait_for_compiler
from ..dsp.own_estimator import OwnEstimator
from ..dsp.preamble import Pair, optimal_pair
from ..outputs.spelling import option
from ..own.named import find_methods, for_workers
from .sweep_results import MAX_TRIALS, Fingerprint, Results, Settings, read_results
from .trials import Point, Sums, run_batch
from .workers import results_in_order

PROBE_BURSTS = 7  # that a user's estimator is tried on first. It is part of the stored format
SAME_ANSWER = 1e-7  # cycles/sample: above another machine's rounding, and below any real change


class Sweep(Results):
    """Results in the making. With a `path`, they are loaded from it and kept in it.

    A file there that cannot be resumed is refused, or with `force` is replaced. The user's
    estimators are tried here, before anything is written. `methods` has the settings' methods as
    `find_methods` gives them, if they have been found already.
    """

    def __init__(
        self,
        settings: Settings,
        trials: int,
        path: Path | None = None,
        *,
        force: bool = False,
        methods: Mapping[str, str | OwnEstimator] | None = None,
    ) -> None:
        trials = checks.integer("trials", trials, 1, MAX_TRIALS)
        self._path, self._points = path, settings.points()
        self._methods = list((methods or find_methods(settings.methods, METHODS)).values())
        own = (method for method in self._methods if callable(method))
        prints = {method.name: _fingerprint(method, self._points[0]) for method in own}
        count = len(self._points)
        super().__init__(settings, trials, [0] * count, [{} for _ in range(count)], prints)
        if path and path.exists():
            try:
                self._resume(path)
            except ValueError as error:
                if not force:
                    remedy = f"To replace it, use {option('force=True')}"
                    raise ValueError(f"{error}. {remedy}") from None
        profiles = (point.hop() for point in self._points)
        if spilling := [profile for profile in profiles if not profile.fits]:
            max(spilling, key=lambda profile: profile.block_len).warn_unless_it_fits()

    def run(
        self, workers: int, scheduler: str | None = None, advance: Callable[[int], Any] = int
    ) -> None:
        """Run the missing batches, and add them in a fixed order, whoever ran them."""
        self._save()
        if min(self.done) == self.trials:
            return
        wait_for_compiler()
        own, partner = optimal_pair()
        estimate_cfo(partner.samples, own, partner)  # compile once here, not in every worker
        saved_at = time.monotonic()
        methods = for_workers(self._methods) if workers > 1 or scheduler else self._methods
        results = results_in_order(_task, self._tasks(methods), workers, scheduler)
        try:
            with contextlib.closing(results):
                for (row, *_, count), sums in results:
                    self._add(row, count, sums)
                    advance(count)
                    if time.monotonic() > saved_at + 0.2:
                        self._save()
                        saved_at = time.monotonic()
        finally:
            self._save()

    def _tasks(self, methods: list[str | OwnEstimator]) -> Iterator[tuple[Any, ...]]:
        over, seed = self.settings.over, self.settings.seed
        for row, point in enumerate(self._points):
            size = point.batch_size
            for first in range(self.done[row], self.trials, size):
                count = min(size, self.trials - first)
                yield row, over, point, methods, seed, first // size, count

    def _add(self, row: int, count: int, sums: Sums) -> None:
        before = self.sums[row]
        total = {
            name: [a + b for a, b in zip(values, before[name], strict=True)] if before else values
            for name, values in sums.items()
        }
        # One statement with no call in it, so that Ctrl-C cannot split it.
        self.sums[row], self.done[row] = total, self.done[row] + count

    def _save(self) -> None:
        if self._path:
            self.save(self._path)

    def _resume(self, path: Path) -> None:
        stored = read_results(path)
        was, wanted = stored.settings.flat(), self.settings.flat()
        elsewhere = f"or choose another {option('out')}"
        if not _same_pair(stored.settings.base.own_pair, self.settings.base.own_pair):
            raise ValueError(
                f"{path} holds a sweep of another pair; give that pair to resume it, {elsewhere}"
            )
        # The rate comes first because the default offset follows from it.
        if changed := [name for name in ("samp_rate", *wanted) if wanted[name] != was[name]]:
            raise ValueError(
                f"{path} holds a sweep with other settings ({changed[0]} was "
                f"{was[changed[0]]}); repeat those to resume it, {elsewhere}"
            )
        for name, now in self.fingerprints.items() if any(stored.done) else ():
            if change := _change(stored.fingerprints[name], now):
                raise ValueError(
                    f"{path} holds results of an earlier {name} ({change}); restore that to "
                    f"resume it, {elsewhere}"
                )
        if (most := max(stored.done)) > self.trials:
            raise ValueError(f"{path} already holds {most} trials; ask for at least that many")
        for row, (point, done) in enumerate(zip(self._points, stored.done, strict=True)):
            # A short last batch cannot be continued, so its point starts again.
            if done == self.trials or done % point.batch_size == 0:
                self.done[row], self.sums[row] = done, stored.sums[row]


def _fingerprint(estimator: OwnEstimator, point: Point) -> Fingerprint:
    wait_for_compiler()  # it may call ours
    pair = point.pair()
    rows = point.rows(point.rounds(pair, [0], PROBE_BURSTS))
    answers, again = (tuple(map(float, estimator(rows, *pair))) for _ in range(2))
    if not _alike(answers, again):
        warnings.warn(
            f"estimator {estimator.name} gives other answers to the same samples, so this sweep "
            "cannot be repeated exactly, and a resume checks only its source",
            stacklevel=3,
        )
        answers = ()
    return Fingerprint(estimator.sha256, answers)


def _same_pair(first: Pair | None, second: Pair | None) -> bool:
    if not (first and second):
        return first is second
    a, b = (np.array([preamble.samples for preamble in pair]) for pair in (first, second))
    return a.shape == b.shape and np.allclose(a, b, rtol=0, atol=1e-9)


def _change(before: Fingerprint, now: Fingerprint) -> str | None:
    if before.sha256 != now.sha256:
        return "its source has been edited"
    return None if _alike(before.answers, now.answers) else "it now gives other answers"


def _alike(first: tuple[float, ...], second: tuple[float, ...]) -> bool:
    return len(first) == len(second) and np.allclose(first, second, rtol=0, atol=SAME_ANSWER)


def _task(row: int, over: str, point: Point, *args: Any) -> Sums:
    try:
        return run_batch(point, *args)
    except ValueError as error:
        raise ValueError(f"at {over} = {getattr(point, over):g}, {error}") from None
