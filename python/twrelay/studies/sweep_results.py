"""What a sweep was asked and what it found, and the file that holds both.

docs/reference/studies.md has the format. Reading it imports nothing that it names.
"""

import dataclasses
import json
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .. import __version__
from ..dsp import checks
from ..dsp.estimate import METHODS
from ..outputs.files import replacing
from ..outputs.spelling import option
from ..own.named import is_name
from ..own.stored_pair import read_pair, stored_pair
from .trials import BOUNDS, Point, Sums

FORMAT, FORMAT_VERSION = "gr-twrelay sweep", 3
VERSION_1_AXES = ("snr_db", "offset", "num_blocks", "block_len", "angle")
AXES = (*VERSION_1_AXES, "linewidth", "image_db")
MAX_POINTS, MAX_TRIALS = 10_000, 10**12
Z_95 = 1.96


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
        checks.integer("the number of methods", len(self.methods), 1)
        checks.integer("seed", self.seed, 0)
        if odd := [name for name in self.methods if name not in METHODS and not _is_own(name)]:
            raise ValueError(f"{odd[0]!r} is not the name of an estimator")
        self.points()

    def points(self) -> list[Point]:
        whole = self.over in ("num_blocks", "block_len")
        values: list[Any] = [checks.integer(self.over, v) if whole else v for v in self.values]
        return [dataclasses.replace(self.base, **{self.over: value}) for value in values]

    def stored(self) -> dict[str, Any]:
        """Return all but the pair."""
        fields = dataclasses.asdict(self)
        del fields["base"]["own_pair"]
        return fields

    def flat(self) -> dict[str, Any]:
        fields = self.stored()
        base = fields.pop("base")
        return fields | base


def _is_own(name: str) -> bool:
    return is_name(name) or (name.isidentifier() and name not in BOUNDS)


@dataclass(frozen=True)
class Fingerprint:
    """Tells whether a user's estimator is still the one that gave the stored sums."""

    sha256: str  # of its source
    answers: tuple[float, ...]  # to a few bursts, which shows changed data; empty if they vary


@dataclass
class Results:
    """Running sums for each point."""

    settings: Settings
    trials: int
    done: list[int]
    sums: list[Sums]
    fingerprints: dict[str, Fingerprint]

    def rows(self) -> list[dict[str, Any]]:
        """For each point begun: MSE, its 95% interval, bias and bounds, in rad^2 and rad."""
        rows = []
        for value, count, sums in zip(self.settings.values, self.done, self.sums, strict=True):
            if not count:
                continue
            row: dict[str, Any] = {self.settings.over: value, "trials": count}
            for method in self.settings.methods:
                bias, mse, fourth = (total / count for total in sums[method])
                margin = Z_95 * math.sqrt(max(fourth - mse * mse, 0) / count)
                row |= {f"{method}_mse": mse, f"{method}_ci95": margin, f"{method}_bias": bias}
            rows.append(row | {name: sums[name][0] / count for name in BOUNDS})
        return rows

    def save(self, path: Path) -> None:
        """Write the first version that can hold it, so that earlier releases can go on."""
        settings, pair = self.settings.stored(), self.settings.base.own_pair
        old = {name: settings["base"][name] for name in VERSION_1_AXES}
        usual = dataclasses.asdict(Point()) | old
        is_old = self.settings.over in old and dataclasses.asdict(self.settings.base) == usual
        stored = {
            "format": FORMAT,
            "version": 1,
            "software": __version__,
            "settings": settings | {"base": old},
            "trials": self.trials,
            # JSON has no infinity, and the bound for equal angles can be infinite.
            "points": [
                {"done": done, "sums": {k: [repr(x) for x in v] for k, v in sums.items()}}
                for done, sums in zip(self.done, self.sums, strict=True)
            ],
        }
        if self.fingerprints or not is_old:
            prints = {name: dataclasses.asdict(it) for name, it in self.fingerprints.items()}
            stored |= {"version": 2, "settings": settings, "estimators": prints}
        if pair or not all(map(is_name, self.fingerprints)):
            stored |= {"version": 3, "pair": pair and stored_pair(pair)}
        with replacing(path) as partial:
            partial.write_text(json.dumps(stored, indent=1) + "\n", encoding="utf-8")


def read_results(path: Path) -> Results:
    try:
        stored = json.loads(path.read_bytes())
        if stored["format"] == FORMAT and stored["version"] in range(1, FORMAT_VERSION + 1):
            return _parsed(stored)
    except (ValueError, KeyError, TypeError, AttributeError, OverflowError, RecursionError):
        remedy = f"choose another {option('out')}"
        raise ValueError(f"{path} is damaged or is not a sweep; {remedy}") from None
    raise ValueError(f"{path} is not in sweep format 1 to {FORMAT_VERSION}; it may be newer")


def _parsed(stored: dict[str, Any]) -> Results:
    asked = stored["settings"]
    values = tuple(checks.real("value", value) for value in asked["values"])
    base = Point(**asked["base"], own_pair=read_pair(stored.get("pair")))
    methods = tuple(asked["methods"])
    settings = Settings(asked["over"], values, base, methods, asked["seed"])
    trials = checks.integer("trials", stored["trials"], 1, MAX_TRIALS)
    done = [checks.integer("done", point["done"], 0, MAX_TRIALS) for point in stored["points"]]
    sums = [
        {name: [float(x) for x in totals] for name, totals in point["sums"].items()}
        for point in stored["points"]
    ]
    sizes = dict.fromkeys(methods, 3) | dict.fromkeys(BOUNDS, 1)
    for _, count, totals in zip(values, done, sums, strict=True):
        if {name: len(each) for name, each in totals.items()} != (sizes if count else {}):
            raise ValueError("a sum is missing")
    prints = {name: stored["estimators"][name] for name in methods if name not in METHODS}
    fingerprints = {
        name: Fingerprint(str(it["sha256"]), tuple(map(float, it["answers"])))
        for name, it in prints.items()
    }
    return Results(settings, trials, done, sums, fingerprints)
