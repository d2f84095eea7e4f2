"""What an experiment's joined logs say: offset and drift, stability, mismatch and losses."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..radio.round.plan import ROLES, SOURCES
from .allan import AllanPoint, allan_deviation
from .log_reader import OK
from .timeline import Timeline

Z95 = 1.96  # standard errors that hold 95% of a normal error
BLOCKS = 10  # parts of a log whose means are tested for wander
WANDER = 2.5  # their variance over that of noise, which noise alone passes once in 100
NOT_LOGGED = "not logged"  # a number that a node's log skips

Columns = dict[str, np.ndarray]  # of equal length, beginning with run, round and time_s


@dataclass(frozen=True)
class Line:
    """The weighted straight line through a source's offsets. Unknown figures are NaN."""

    centre_s: float  # the mean time of the estimates
    offset_hz: float  # at the centre
    offset_std_hz: float
    drift_hz_per_s: float
    drift_std_hz_per_s: float

    def at(self, time_s: np.ndarray) -> np.ndarray:
        return self.offset_hz + self.drift_hz_per_s * (time_s - self.centre_s)


@dataclass(frozen=True)
class Source:
    estimates: Columns  # cfo_hz, std_hz and snr_db
    line: Line
    allan: list[AllanPoint]

    def predicted_allan(self, length: Any) -> Any:
        """Return the deviation in Hz that the error bars alone would give."""
        return rms(self.estimates["std_hz"]) / np.sqrt(length)


@dataclass(frozen=True)
class Analysis:
    timeline: Timeline
    sources: dict[str, Source]  # those that have an estimate
    mismatch: Columns  # mismatch_hz and predicted_std_hz
    rounds: dict[str, int]  # by role, lost or not
    lost: dict[str, Counter[str]]  # by role and cause


def analyse(timeline: Timeline, statuses: Sequence[str]) -> Analysis:
    sources = {role: found for role in SOURCES if (found := _source(timeline, role))}
    rounds: dict[str, int] = {}
    lost: dict[str, Counter[str]] = {}
    for role in ROLES:
        for rows in (run.rows[role] for run in timeline.runs if role in run.rows):
            span = int(rows["round"][-1] - rows["round"][0]) + 1
            rounds[role] = rounds.get(role, 0) + span
            causes = lost.setdefault(role, Counter())
            causes += Counter(statuses[int(code)] for code in rows["status"][rows["status"] != OK])
            causes += Counter({NOT_LOGGED: span - len(rows)})
    return Analysis(timeline, sources, _mismatch(sources), rounds, lost)


def rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def fit_line(time_s: np.ndarray, cfo_hz: np.ndarray, std_hz: np.ndarray) -> Line:
    """Fit a weighted line. Its errors follow the error bars, or the scatter if that is larger."""
    weights, centre = std_hz**-2.0, float(time_s.mean())
    pivot, mean = (float(np.average(values, weights=weights)) for values in (time_s, cfo_hz))
    mean_std, since = float(weights.sum() ** -0.5), time_s - pivot
    leverage = float(weights @ since**2)
    if len(time_s) < 3 or leverage == 0:
        return Line(pivot, mean, mean_std, math.nan, math.nan)
    drift = float(weights @ (since * (cfo_hz - mean))) / leverage
    residuals = cfo_hz - mean - drift * since
    scale = math.sqrt(max(weights @ residuals**2 / (len(time_s) - 2), 1))
    mean_std, drift_std = scale * mean_std, scale / math.sqrt(leverage)
    if (blocks := _wander(residuals, weights / scale**2)) is not None:
        mean_std = max(mean_std, float(np.std(blocks, ddof=2)) / math.sqrt(BLOCKS))
        # A walk of variance q a second gives a line over T seconds a slope of variance 6 q / 5 T,
        # and neighbouring blocks a difference of variance 2 q T / 3 BLOCKS.
        walk = math.sqrt(1.8 * BLOCKS * np.var(np.diff(blocks), ddof=1)) / float(np.ptp(time_s))
        drift_std = max(drift_std, walk)
    offset_std = math.hypot(mean_std, drift_std * (centre - pivot))
    return Line(centre, mean + drift * (centre - pivot), offset_std, drift, drift_std)


def _wander(residuals: np.ndarray, weights: np.ndarray) -> np.ndarray | None:
    """The means of long blocks, if they differ by more than noise, as oscillators make them."""
    if len(residuals) < 2 * BLOCKS:
        return None
    starts = np.arange(BLOCKS) * len(residuals) // BLOCKS
    totals = np.add.reduceat(weights, starts)
    means = np.add.reduceat(weights * residuals, starts) / totals
    return means if totals @ means**2 / (BLOCKS - 2) > WANDER else None


def _source(timeline: Timeline, role: str) -> Source | None:
    parts: list[Columns] = []
    for number, run in enumerate(timeline.runs, 1):
        if role in run.rows and (good := run.rows[role]["status"] == OK).any():
            rows = run.rows[role]
            rounds = rows["round"][good].astype(np.int64)
            part = {"run": np.full(len(rounds), number), "round": rounds}
            part["time_s"] = run.start + rounds * timeline.period
            parts.append(part | {name: rows[name][good] for name in ("cfo_hz", "std_hz", "snr_db")})
    if not parts:
        return None
    allan = allan_deviation([(part["round"], part["cfo_hz"]) for part in parts])
    whole = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    return Source(whole, fit_line(whole["time_s"], whole["cfo_hz"], whole["std_hz"]), allan)


def _mismatch(sources: dict[str, Source]) -> Columns:
    """The two sources' offsets are equal and opposite, so their sum is error alone."""
    if len(sources) < 2:
        names = ("run", "round", "time_s", "mismatch_hz", "predicted_std_hz")
        return {name: np.zeros(0) for name in names}
    one, two = (source.estimates for source in sources.values())
    stride = max(one["round"].max(), two["round"].max()) + 1
    keys = (columns["run"] * stride + columns["round"] for columns in (one, two))
    _, here, there = np.intersect1d(next(keys), next(keys), True, return_indices=True)
    return {
        **{name: one[name][here] for name in ("run", "round", "time_s")},
        "mismatch_hz": one["cfo_hz"][here] + two["cfo_hz"][there],
        "predicted_std_hz": np.hypot(one["std_hz"][here], two["std_hz"][there]),
    }


def summary(analysis: Analysis) -> dict[str, Any]:
    """The headline figures, ready for JSON. Unknown ones are None."""
    timeline = analysis.timeline
    end = max(
        run.start + (rows["round"][-1] + 1) * timeline.period
        for run in timeline.runs
        for rows in run.rows.values()
    )
    roles: dict[str, dict[str, Any]] = {
        role: {"rounds": analysis.rounds[role], "ok": analysis.rounds[role] - causes.total()}
        | {"lost": dict(causes.most_common())}
        for role, causes in analysis.lost.items()
    }
    for role, source in analysis.sources.items():
        best = min(source.allan, key=lambda point: point.deviation, default=None)
        line = {name: None if math.isnan(it) else it for name, it in vars(source.line).items()}
        roles[role] |= line | {
            "ppm": 1e6 * source.line.offset_hz / timeline.plan.freq,
            "median_snr_db": float(np.median(source.estimates["snr_db"])),
            "least_allan_hz": best and best.deviation,
            "least_allan_tau_s": best and best.length * timeline.period,
        }
    sums, predicted = analysis.mismatch["mismatch_hz"], analysis.mismatch["predicted_std_hz"]
    mismatch = None
    if len(sums):
        mismatch = {
            "rounds": len(sums),
            "mean_hz": float(sums.mean()),
            "rms_hz": rms(sums),
            "predicted_rms_hz": rms(predicted),
            "within_95": float(np.mean(np.abs(sums) <= Z95 * predicted)),
        }
    return {
        "freq": timeline.plan.freq,
        "samp_rate": timeline.plan.samp_rate,
        "period_s": timeline.period,
        "duration_s": float(end),
        "runs": len(timeline.runs),
        "roles": roles,
        "mismatch": mismatch,
    }
