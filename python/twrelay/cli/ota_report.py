"""What `twrelay ota` shows while it runs, and at the end."""

from __future__ import annotations

import functools
import sys
from collections import deque
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, TextIO

import numpy as np

from ..experiments.run import Row, Run
from ..outputs import interrupts
from ..radio import virtual_usrp
from .advice_terms import name_flags
from .output import print_json

if TYPE_CHECKING:
    from ..radio.round_block import RoundBlock

KEPT = 100_000  # rounds that the summary's medians cover
OVERLOADED = 0.02  # shed rounds for each that was opened. A stall or two sheds fewer
FAULTS = (
    "missed beacons {missed_beacons}, late {late_bursts}, overflows {overflows}, "
    "underflows {underflows}"
)
LOG_ONLY = ("role", "status", "time")


class Reporter:
    """Follows a run, with a line for `each_round` or else a progress bar, and sums it up."""

    def __init__(self, run: Run, as_json: bool, each_round: bool = True) -> None:
        self._run, self._nodes, self._json, self._each_round = run, run.nodes, as_json, each_round
        self._offsets: dict[str, deque[float]] = {role: deque(maxlen=KEPT) for role in run.nodes}
        self._last: dict[str, Row] = {}
        self._mismatches: deque[float] = deque(maxlen=KEPT)
        # While a user's estimator runs, sys.stdout is standard error for every thread.
        self._out = sys.stdout
        name_flags(node.adviser for node in run.nodes.values())
        run.listeners += [self._note, self._show] if each_round else [self._note]

    def follow(self, also_stop: Callable[[], bool] = lambda: False) -> int:
        """Run it until Ctrl-C, and sum it up. Returns 1 if it finished and no round worked."""
        finished = False
        with interrupts.as_requests() as stopped:
            try:
                finished = self._run.go(lambda: bool(stopped) or also_stop(), not self._each_round)
            finally:
                if self._run.began:  # what was measured until a failure still counts
                    self._summarise()
        if finished:
            self._run.check_complete()
        elif stopped and self._run.rounds:
            raise KeyboardInterrupt
        return int(finished and not all(node.counts.ok for node in self._nodes.values()))

    def _note(self, row: Row) -> None:
        if "cfo_hz" in row:
            self._offsets[row["role"]].append(row["cfo_hz"])
            self._last[row["role"]] = row
        if "mismatch_hz" in row:
            self._mismatches.append(row["mismatch_hz"])

    def _show(self, row: Row) -> None:
        role = row["role"]
        if self._json:
            if "cfo_hz" in row:
                print_json({name: row[name] for name in row if name not in LOG_ONLY}, self._out)
        elif role != "relay" or row["status"] != "ok" or len(self._nodes) == 1:
            line = f"{row['round']:6} {role:8} {_describe(row)}"
            if self._nodes[role].gain_control.automatic:
                line += f"  RX gain {row['rx_gain']:g} dB"
            if (faults := FAULTS.format(**row)) != FAULTS.format(**dict.fromkeys(row, 0)):
                line += f"; {faults}"
            print(line, file=self._out, flush=True)

    def _summarise(self) -> None:
        file = sys.stderr if self._json else self._out
        say = functools.partial(print, file=file)
        for role, node in self._nodes.items():
            text = f"{role}: {node.counts.ok} of {node.counts.rounds} rounds"
            if offsets := self._offsets[role]:
                median = float(np.median(list(offsets)))
                text += f", median {median:+.1f} Hz ({1e6 * median / node.plan.freq:+.3f} ppm)"
                text += _tracked(self._last[role])
            elif why := self._run.why_idle(role):
                text += f"; {why}"
            say(f"{text}; {FAULTS.format(**vars(node.counts))}")
        if sums := list(self._mismatches):
            median, rms = float(np.median(sums)), np.sqrt(np.mean(np.square(sums)))
            say(f"mismatch between the sources: median {median:+.1f} Hz, RMS {rms:.1f} Hz")
        say_turnaround(self._nodes, file)


def say_turnaround(nodes: Mapping[str, RoundBlock], file: TextIO) -> None:
    """Print the turnaround that this host can keep, unless its radios wait for it."""
    if any(virtual_usrp.waits_for_host(node.usrp.address) for node in nodes.values()):
        return
    if measured := [node.deadlines for node in nodes.values() if node.deadlines.count]:
        least, needed = min(d.least_ms for d in measured), max(d.turnaround_ms for d in measured)
        count = sum(d.count for d in measured)
        found = f"each of {count} bursts had at least {least:.1f} ms to spare"
        if least < 0:
            found = f"the worst of {count} bursts was {-least:.1f} ms late"
        advice = f"this host can keep --turnaround {needed}ms"
        if any(n.counts.shed_rounds > OVERLOADED * n.counts.rounds for n in nodes.values()):
            advice = "this host is overloaded, which no --turnaround cures: lower --rate"
        print(f"{found}; {advice}", file=file)


def _describe(row: Row) -> str:
    level = f"  peak {row['level_db']:3.0f} dBFS" if "level_db" in row else ""
    if "cfo_hz" not in row:
        return f"{row['status']}{level}"
    text = (
        "{cfo_hz:+9.1f} Hz +-{std_hz:<5.1f} {ppm:+7.3f} ppm  tracked {tracked_hz:+9.1f} "
        "+-{tracked_std_hz:<5.1f} SNR {snr_db:4.1f} dB"
    ).format(**row) + level
    return text + (f"  mismatch {row['mismatch_hz']:+.0f} Hz" if "mismatch_hz" in row else "")


def _tracked(estimate: Mapping[str, Any]) -> str:
    if "drift_std_hz_per_s" not in estimate:
        return ""
    return (
        ", tracked {tracked_hz:+.1f} +-{tracked_std_hz:.1f} Hz, "
        "drift {drift_hz_per_s:+.2f} +-{drift_std_hz_per_s:.2f} Hz/s"
    ).format(**estimate)
