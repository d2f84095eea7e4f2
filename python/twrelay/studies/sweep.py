"""A resumable sweep of MSE, bias and bounds over one setting. docs/studies.md has the format."""

from __future__ import annotations

import contextlib
import dataclasses
import json
import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .. import __version__
from ..dsp import checks
from ..dsp.estimate import METHODS, estimate_cfo
from ..dsp.kernels.switch import wait_for_compiler
from ..dsp.preamble import optimal_pair
from ..files import replacing, write_csv
from .trials import BOUNDS, Point, Sums, run_batch
from .workers import results_in_order

FORMAT, FORMAT_VERSION = "gr-twrelay sweep", 1
AXES = tuple(field.name for field in dataclasses.fields(Point))
MAX_POINTS = 10_000


@dataclass(frozen=True)
class Settings:
    over: str
    values: tuple[float, ...]
    base: Point
    methods: tuple[str, ...] = METHODS
    seed: int = 1

    def __post_init__(self) -> None:
        checks.choice("over", self.over, AXES)
        checks.integer("the number of values", len(self.values), 1, MAX_POINTS)
        checks.integer("seed", self.seed, 0)
        for method in self.methods:
            checks.choice("method", method, METHODS)
        self.points()

    def points(self) -> list[Point]:
        whole = self.over in ("num_blocks", "block_len")
        values: list[Any] = [checks.integer(self.over, v) if whole else v for v in self.values]
        return [dataclasses.replace(self.base, **{self.over: value}) for value in values]


class Sweep:
    """Running sums for each point. With a `path`, they are loaded from it and kept in it.

    A file there that cannot be resumed is refused, or with `force` is replaced.
    """

    def __init__(
        self, settings: Settings, trials: int, path: Path | None = None, *, force: bool = False
    ) -> None:
        self.settings, self._path, self._points = settings, path, settings.points()
        self.trials = checks.integer("trials", trials, 1, 10**12)
        self.done = [0] * len(self._points)
        self._sums: list[Sums] = [{} for _ in self._points]
        if path and path.exists():
            try:
                self._load(path)
            except ValueError as error:
                if not force:
                    raise ValueError(f"{error}. To replace it, use --force") from None

    def run(
        self, workers: int, scheduler: str | None = None, advance: Callable[[int], Any] = int
    ) -> None:
        """Batches are added in a fixed order, so the sums do not depend on who ran them."""
        self._save()
        if min(self.done) == self.trials:
            return
        wait_for_compiler()
        own, partner = optimal_pair()
        estimate_cfo(partner.samples, own, partner)  # compile once here, not in every worker
        saved_at = time.monotonic()
        results = results_in_order(_task, self._tasks(), workers, scheduler)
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

    def rows(self) -> list[dict[str, Any]]:
        """For each point: MSE, its 95% confidence interval, bias and bounds, in rad^2 and rad."""
        rows = []
        for value, count, sums in zip(self.settings.values, self.done, self._sums, strict=True):
            row: dict[str, Any] = {self.settings.over: value, "trials": count}
            for method in self.settings.methods if count else ():
                bias, mse, fourth = (total / count for total in sums[method])
                margin = 1.96 * math.sqrt(max(fourth - mse**2, 0) / count)
                row |= {f"{method}_mse": mse, f"{method}_ci95": margin, f"{method}_bias": bias}
            rows.append(row | {name: sums[name][0] / count for name in BOUNDS if count})
        return rows

    def write_csv(self, path: Path) -> None:
        rows = self.rows()
        write_csv(path, list(rows[0]), (list(row.values()) for row in rows))

    def _tasks(self) -> Iterator[tuple[Any, ...]]:
        methods, seed = self.settings.methods, self.settings.seed
        for row, point in enumerate(self._points):
            size = point.batch_size
            for first in range(self.done[row], self.trials, size):
                yield row, point, methods, seed, first // size, min(size, self.trials - first)

    def _add(self, row: int, count: int, sums: Sums) -> None:
        before = self._sums[row]
        total = {
            name: [a + b for a, b in zip(values, before[name], strict=True)] if before else values
            for name, values in sums.items()
        }
        # One statement with no call in it, so that Ctrl-C cannot split it.
        self._sums[row], self.done[row] = total, self.done[row] + count

    def _save(self) -> None:
        if self._path is None:
            return
        stored = {
            "format": FORMAT,
            "version": FORMAT_VERSION,
            "software": __version__,
            "settings": dataclasses.asdict(self.settings),
            "trials": self.trials,
            # JSON has no infinity, and the bound for equal angles can be infinite.
            "points": [
                {"done": done, "sums": {k: [repr(x) for x in v] for k, v in sums.items()}}
                for done, sums in zip(self.done, self._sums, strict=True)
            ],
        }
        with replacing(self._path) as partial:
            partial.write_text(json.dumps(stored, indent=1) + "\n", encoding="utf-8")

    def _load(self, path: Path) -> None:
        try:
            stored = json.loads(path.read_bytes())
            ours = (stored["format"], stored["version"]) == (FORMAT, FORMAT_VERSION)
            if ours:
                settings = dict(stored["settings"])
                done = [checks.integer("done", point["done"], 0) for point in stored["points"]]
                sums = [
                    {name: [float(x) for x in values] for name, values in point["sums"].items()}
                    for point in stored["points"]
                ]
        except (ValueError, KeyError, TypeError, AttributeError):
            raise ValueError(f"{path} is damaged or is not a sweep; choose another --out") from None
        if not ours:
            raise ValueError(f"{path} is not in sweep format {FORMAT_VERSION}; it may be newer")
        wanted = json.loads(json.dumps(dataclasses.asdict(self.settings)))
        if changed := [name for name in wanted if wanted[name] != settings.get(name)]:
            raise ValueError(
                f"{path} holds a sweep with other settings ({changed[0]} was "
                f"{settings.get(changed[0])}); repeat those to resume it, or choose another --out"
            )
        names = {*self.settings.methods, *BOUNDS}
        if len(done) != len(self.done) or any(
            n and set(s) != names for n, s in zip(done, sums, strict=True)
        ):
            raise ValueError(f"{path} is damaged; choose another --out")
        if max(done) > self.trials:
            raise ValueError(f"{path} already holds {max(done)} trials; ask for at least that many")
        for row, point in enumerate(self._points):
            # A short last batch cannot be continued, so its point starts again.
            if done[row] == self.trials or done[row] % point.batch_size == 0:
                self.done[row], self._sums[row] = done[row], sums[row]


def _task(row: int, *args: Any) -> Sums:
    return run_batch(*args)
