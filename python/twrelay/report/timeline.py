"""Puts the logs of several hosts on one time axis.

A run is the rounds from one start of the relay. Within a run, the round's number joins the hosts
and gives the time. Wall clocks only tell the runs apart and measure the pauses between them, so
they may differ from host to host by any steady amount.
"""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from ..radio.round.plan import ROLES, RoundPlan
from ..radio.round.stored_plan import agreed_settings
from .log_reader import NO_BEACON, HostLog

SLACK = 2.0  # seconds by which a host may be late in writing a round down
CLOCK_ERROR = 2e-4  # of a host's rate against a radio's or another host's
SUSPECT = 60.0  # seconds between hosts' clocks that earn a warning
COMPARED = 101  # rounds whose median gives a time


@dataclass
class Run:
    start: float  # of its round 0, in seconds from the first round of all
    rows: dict[str, np.ndarray]  # by role, in rising order of round


@dataclass(frozen=True)
class Timeline:
    plan: RoundPlan
    period: float  # seconds
    runs: list[Run]


@dataclass
class _Stretch:
    """One role's part in one run."""

    rows: np.ndarray
    log: HostLog
    period: float

    @cached_property
    def heard(self) -> np.ndarray:
        """Without beacons a source counts on by itself, even after the relay has stopped."""
        heard = self.rows[["round", "wall"]][self.rows["status"] != NO_BEACON]
        return heard if len(heard) else self.rows

    @cached_property
    def epoch(self) -> float:
        """When round 0 was, by this host's clock."""
        first = self.heard[:COMPARED]
        return float(np.median(first["wall"] - first["round"] * self.period))

    def lead_over(self, other: _Stretch) -> float:
        """How far this host's clock is ahead of the other's, if both saw the same run."""
        low = max(self.heard["round"][0], other.heard["round"][0])
        ours, theirs = (s.heard[s.heard["round"] >= low][:COMPARED] for s in (self, other))
        _, here, there = np.intersect1d(ours["round"], theirs["round"], return_indices=True)
        if not len(here):
            return self.epoch - other.epoch
        return float(np.median(ours["wall"][here] - theirs["wall"][there]))

    def rounds_within(self, other: _Stretch) -> int:
        rounds, (low, high) = self.heard["round"], other.rows["round"][[0, -1]]
        return int(np.sum((low <= rounds) & (rounds <= high)))


def join(logs: Sequence[HostLog]) -> Timeline:
    plan = _common_plan(logs)
    period = plan.period / plan.samp_rate
    runs: list[dict[str, _Stretch]] = []
    leads: dict[str, float] = {}  # of each role's clock over the first role's
    for role in ROLES:
        if stretches := _stretches(logs, role, period):
            leads[role] = _place(role, stretches, runs, leads)
    if not runs:
        raise ValueError(f"there are no rounds in {_names([log.path for log in logs])}")

    def epoch(run: dict[str, _Stretch]) -> float:
        role, stretch = next(iter(run.items()))
        return stretch.epoch - leads[role]

    runs.sort(key=epoch)
    placed: list[Run] = []
    origin, free = epoch(runs[0]), 0.0
    for run in runs:
        first = min(stretch.rows["round"][0] for stretch in run.values()) * period
        # Virtual radios outrun the wall clock, so by it their runs could overlap.
        start = max(epoch(run) - origin, free - first) if placed else -first
        origin = epoch(run) - start
        free = start + (max(stretch.heard["round"][-1] for stretch in run.values()) + 1) * period
        placed.append(Run(float(start), {role: stretch.rows for role, stretch in run.items()}))
    return Timeline(plan, period, placed)


def _common_plan(logs: Sequence[HostLog]) -> RoundPlan:
    first, settings = logs[0], [agreed_settings(x.plan) | {"period": x.plan.period} for x in logs]
    for log, its in zip(logs, settings, strict=True):
        for name, ours in settings[0].items():
            if ours != (theirs := its[name]):
                shown = (repr(v) if isinstance(v, str) else f"{v:.12g}" for v in (ours, theirs))
                raise ValueError(
                    f"{first.path} and {log.path} have different round plans ({name} is "
                    f"{' and '.join(shown)}); make a report of each"
                )
    return first.plan


def _stretches(logs: Sequence[HostLog], role: str, period: float) -> list[_Stretch]:
    """One for each run that the role took part in, however many logs hold it."""
    by_first_line: dict[tuple[float, float], _Stretch] = {}
    for log in logs:
        rows = log.rows(role)
        repeats = np.flatnonzero((np.diff(rows["round"]) == 0) & (np.diff(rows["wall"]) == 0))
        if len(repeats):
            rows = np.delete(rows, repeats)
        for part in np.split(rows, np.flatnonzero(np.diff(rows["round"]) <= 0) + 1):
            if len(part):
                key = part["round"][0], part["wall"][0]
                if key in by_first_line:
                    text = f"{log.path} repeats rounds already read, which count once"
                    warnings.warn(text, stacklevel=1)
                if key not in by_first_line or len(part) > len(by_first_line[key].rows):
                    by_first_line[key] = _Stretch(part, log, period)
    stretches: list[_Stretch] = []
    for stretch in sorted(by_first_line.values(), key=lambda s: s.rows["wall"][0]):
        if stretches and (before := stretches[-1]).log is not stretch.log:
            last, first = before.rows[-1], stretch.rows[0]
            pause, skipped = first["wall"] - last["wall"], first["round"] - last["round"]
            if skipped > 0 and abs(pause - skipped * period) < SLACK + CLOCK_ERROR * pause:
                # The source was started again, and the relay went on.
                stretches[-1] = _Stretch(np.r_[before.rows, stretch.rows], stretch.log, period)
                continue
            if pause < 0:
                raise ValueError(
                    f"{before.log.path} and {stretch.log.path} hold different rounds of {role} "
                    "from the same time; make a report of each"
                )
        stretches.append(stretch)
    return stretches


def _place(
    role: str, stretches: list[_Stretch], runs: list[dict[str, _Stretch]], leads: dict[str, float]
) -> float:
    """Adds a role's stretches to the runs, and returns how far its clock is ahead."""
    lead, pairs = _match(role, stretches, runs, leads) if runs else (0.0, {})
    for index, stretch in enumerate(stretches):
        if index in pairs:
            runs[pairs[index]][role] = stretch
        else:
            runs.append({role: stretch})
    return lead


def _match(
    role: str, stretches: list[_Stretch], runs: list[dict[str, _Stretch]], leads: dict[str, float]
) -> tuple[float, dict[int, int]]:
    """The clock's lead that explains the most runs, and by it each stretch's run."""
    known = [next(iter(run.items())) for run in runs]
    implied = np.array([[s.lead_over(k) + leads[name] for name, k in known] for s in stretches])
    within = np.array([[s.rounds_within(k) for _, k in known] for s in stretches])
    epochs = np.array([stretch.epoch for stretch in stretches])

    def pairing(anchor: int, lead: float) -> dict[int, int]:
        misses = np.abs(implied - lead)
        allowed = SLACK + CLOCK_ERROR * np.abs(epochs - epochs[anchor])
        return {
            ours: int(run)
            for ours, run in enumerate(misses.argmin(axis=1))
            if misses[ours, run] < allowed[ours] and misses[:, run].argmin() == ours
        }

    def merit(pairs: dict[int, int]) -> tuple[int, int]:
        return len(pairs), sum(within[pair] for pair in pairs.items())

    for index, stretch in enumerate(stretches):
        for name, other in (entry for run in runs for entry in run.items()):
            if other.log is stretch.log:  # one host, so one clock
                return leads[name], pairing(index, leads[name])
    options = [(float(lead), pairing(at[0], lead)) for at, lead in np.ndenumerate(implied)]
    most = max(merit(pairs) for _, pairs in options)
    best = [option for option in options if merit(option[1]) == most]
    # Clocks that agree are better evidence than a few more rounds in common.
    agreeing = [o for o in options if abs(o[0]) < SLACK and len(o[1]) == most[0]]
    lead, pairs = min(agreeing or best, key=lambda option: abs(option[0]))
    files = _names([stretch.log.path for stretch in stretches])
    if not agreeing and any(other != pairs for _, other in best):
        warnings.warn(
            f"{role} in {files} fits more than one of the relay's runs; it is joined to the "
            "nearest by the wall clock, which may be wrong",
            stacklevel=1,
        )
    elif abs(lead) > SUSPECT:
        warnings.warn(
            f"the clock of {role} in {files} is {lead:+.0f} s from that of {next(iter(leads))}; "
            "the logs are joined by round, so check that they are of one experiment",
            stacklevel=1,
        )
    return lead, pairs


def _names(paths: Sequence[Path]) -> str:
    return ", ".join(map(str, dict.fromkeys(paths)))
