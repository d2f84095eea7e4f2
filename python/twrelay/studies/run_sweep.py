"""`twrelay.sweep`: from its arguments to a sweep's rows and files."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Iterable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ..dsp import checks
from ..dsp.estimate import METHODS
from ..dsp.own_estimator import Method
from ..dsp.preamble import Pair, Preamble
from ..outputs.files import as_path, check_outputs, write_rows
from ..outputs.plotting import check_plot
from ..outputs.progress import progress
from ..outputs.spelling import in_command, option
from ..own.named import find_methods, find_pair
from .sweep import Sweep
from .sweep_plot import plot_sweep
from .sweep_results import Results, Settings, read_results
from .trials import BOUNDS, PAPER_OFFSET, Point
from .workers import local_cores

Values = float | Iterable[float] | None
COLUMNS = {"snr": "snr_db", "image": "image_db"}  # of the arguments that have another name there
USUAL_SNRS = tuple(map(float, range(0, 31, 5)))


def sweep(
    *,
    snr: Values = None,
    offset: Values = None,
    num_blocks: Values = None,
    block_len: Values = None,
    angle: Values = None,
    linewidth: Values = None,
    image: Values = None,
    profile: str | None = None,
    samp_rate: float | None = None,
    pair: Sequence[Preamble] | str | None = None,
    methods: Iterable[Method] | Method = METHODS,
    trials: int = 2000,
    seed: int = 1,
    out: str | PathLike[str] | None = None,
    force: bool = False,
    redraw: bool = False,
    workers: int | None = 1,
    scheduler: str | None = None,
) -> list[dict[str, Any]]:
    """Simulate each estimator's error, beside the bounds, while one setting varies.

    This is ``twrelay sweep``. Give several values to one of the arguments from `snr` to `image`.

    Args:
        snr: Each hop's SNR for each sample, in dB. None means 20, or 0 to 30 in steps of 5 if
            nothing else is swept.
        offset: The partner's offset in Hz. None is the paper's -0.003 cycles/sample.
        num_blocks: The preambles' M. None means 5.
        block_len: Their L in samples. None means 16.
        angle: The difference of their angles in radians. None picks the best.
        linewidth: Each source's phase noise in Hz. None means none.
        image: Every mixer's IQ image in dB, such as -30. None means none.
        profile: Each hop's multipath: "paper", which None means, or "epa", "eva" or "etu".
        samp_rate: The sample rate in Hz. None means 1, which makes frequencies cycles/sample.
        pair: Your own two preambles, in place of `num_blocks`, `block_len` and `angle`.
        methods: Names as in `estimate_cfo`, and your own estimators. Each of those is a function
            or "module:function". It is called with (samples, own, partner), where `samples` has a
            burst in each row, and returns each row's offset in cycles/sample.
        trials: The number of rounds at each point.
        seed: The seed of the fading and the noise.
        out: A folder for sweep.csv, sweep.png, sweep.pdf and sweep.json. A sweep that is there
            already is resumed. With None, nothing is written.
        force: If true, files that are in the way are replaced.
        redraw: If true, nothing is simulated, and the sweep in `out` is read and drawn again.
        workers: The number of processes. None means one for each core.
        scheduler: The address of a Dask scheduler, whose workers are used instead.

    Returns:
        The rows of sweep.csv, as a dict for each point. An estimator's mean square error in rad^2
        is under its name, as in "ml_mse", and the paper's bound is under "emcb".

    Example:
        >>> def guess_zero(samples, own, partner):
        ...     return np.zeros(len(samples))
        >>> rows = sweep(snr=[10, 20], methods=["ml", guess_zero], trials=50)
        >>> [(row["snr_db"], row["ml_mse"] < row["guess_zero_mse"]) for row in rows]
        [(10.0, True), (20.0, True)]
    """
    axes = {"snr": snr, "offset": offset, "num_blocks": num_blocks, "block_len": block_len}
    axes |= {"angle": angle, "linewidth": linewidth, "image": image}
    given = {name: _values(name, values) for name, values in axes.items() if values is not None}
    folder, workers = as_path("out", out), cores(workers)
    found = find_methods(methods, METHODS, BOUNDS)
    if folder:
        outputs = [folder / f"sweep.{kind}" for kind in ("csv", "png", "pdf")]
        check_outputs(outputs, force=force, maker="sweep")
        check_plot(outputs[-1])
    if not redraw:
        settings = _settings(given, profile, samp_rate, find_pair(pair), tuple(found), seed)
        path = folder and folder / "sweep.json"
        results = Sweep(settings, trials, path, force=force, methods=found)
        run_with_progress(results, workers, scheduler)
    elif given or tuple(found) != METHODS or (profile, samp_rate, pair) != (None, None, None):
        problem = "takes the settings and methods from the sweep; leave them out"
        raise ValueError(f"{option('redraw=True')} {problem}")
    stored = _stored(folder) if redraw else results
    rows = stored.rows()
    if folder:
        write_rows(folder / "sweep.csv", rows)
        plot_sweep(stored, folder / "sweep.png")
    return rows


def cores(workers: int | None) -> int:
    return checks.integer(option("workers"), local_cores() if workers is None else workers, 1, 1024)


def run_with_progress(study: Sweep, workers: int, scheduler: str | None) -> None:
    if done := sum(study.done):
        print(f"Resuming after {done} trials.", file=sys.stderr)
    with progress(study.trials * len(study.done), "trial", done) as advance:
        study.run(workers, scheduler, advance)


def _values(name: str, values: Any) -> tuple[float, ...]:
    values = values.tolist() if isinstance(values, np.ndarray) else values
    listed = values if isinstance(values, Iterable) and not isinstance(values, str) else [values]
    if not (numbers := tuple(checks.real(option(name), value) for value in listed)):
        raise ValueError(f"{option(name)} needs at least one value")
    return numbers


def _settings(
    given: Mapping[str, tuple[float, ...]],
    profile: str | None,
    samp_rate: float | None,
    pair: Pair | None,
    methods: tuple[str, ...],
    seed: int,
) -> Settings:
    over, *others = [name for name, values in given.items() if len(values) > 1] or ["snr"]
    if others:
        names = " and ".join(map(option, (over, *others)))
        raise ValueError(f"only one setting can be swept, but {names} have several values")
    given = {over: USUAL_SNRS, **given}
    base: dict[str, Any] = {COLUMNS.get(name, name): values[0] for name, values in given.items()}
    for name in {"num_blocks", "block_len"} & set(base):
        base[name] = checks.integer(name, base[name])
    if pair:
        sizes = {"num_blocks": pair[0].num_blocks, "block_len": pair[0].block_len}
        for name in ("angle", *sizes):
            if given.get(name, (sizes.get(name),)) != (sizes.get(name),):
                raise ValueError(f"{option('pair')} fixes {option(name)}, so leave that out")
        base |= {"own_pair": pair, **sizes}
    if samp_rate is None and profile in ("epa", "eva", "etu"):
        example = f"{option('samp_rate')} {'3.84M' if in_command.get() else 'of 3.84e6'}"
        raise ValueError(f"{option('profile')} {profile} needs a sample rate, such as {example}")
    rate = 1.0 if samp_rate is None else checks.positive(option("samp_rate"), samp_rate)
    if rate > 1 and 0 < max(map(abs, given.get("offset", [0]))) < 0.5:
        units = f"with {option('samp_rate')}, {option('offset')} is in Hz"
        warnings.warn(f"{units}, and these values look like cycles/sample", stacklevel=3)
    base.setdefault("offset", PAPER_OFFSET * rate)
    point = Point(**base, profile=profile or "paper", samp_rate=rate)
    seed = checks.integer("seed", seed, 0)
    return Settings(COLUMNS.get(over, over), given[over], point, methods, seed)


def _stored(folder: Path | None) -> Results:
    if folder is None:
        raise ValueError("`redraw=True` needs the sweep's folder, as `out`")
    results = read_results(path := folder / "sweep.json")
    if not any(results.done):
        raise ValueError(f"{path} holds no trials yet")
    if min(results.done) < results.trials:
        held = f"{sum(results.done)} of {results.trials * len(results.done)}"
        warnings.warn(f"{path} is unfinished: it holds {held} trials", stacklevel=3)
    return results
