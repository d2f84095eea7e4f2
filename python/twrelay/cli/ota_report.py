"""What `twrelay ota` shows while it runs, and at the end."""

from __future__ import annotations

import dataclasses
import functools
import math
import sys
import threading
from collections import deque
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, TextIO

import numpy as np

from ..dsp.tracker import Tracker
from ..radio import virtual_usrp
from ..radio.round.node import Outcome
from ..report.log_writer import Log
from .output import print_json

if TYPE_CHECKING:
    from ..radio.experiment import Experiment
    from ..radio.round_block import RoundBlock

KEPT = 100_000  # rounds that the summary's medians cover
FAULTS = ("missed_beacons", "late_bursts", "overflows", "underflows")


class Reporter:
    def __init__(
        self, experiment: Experiment, as_json: bool, log: Log | None, each_round: bool = True
    ) -> None:
        self._each_round, self._sources, nodes = each_round, experiment.sources, experiment.nodes
        self._nodes, self._json, self._log = nodes, as_json, log
        self._offsets: dict[str, deque[float]] = {role: deque(maxlen=KEPT) for role in nodes}
        self._trackers = {role: Tracker() for role in nodes}
        self._last: dict[str, Mapping[str, Any]] = {}
        self._mismatches: deque[float] = deque(maxlen=KEPT)
        self._unpaired: dict[int, tuple[str, float]] = {}  # by round: the role and its offset
        self._lock = threading.Lock()
        for role, node in nodes.items():
            node.listeners.append(functools.partial(self._show, role))

    def _show(self, role: str, outcome: Outcome) -> None:
        node = self._nodes[role]
        with self._lock:  # each node calls from its own thread
            estimate = self._sources[role].estimate(outcome) if outcome.burst else {}
            if estimate:
                self._offsets[role].append(estimate["cfo_hz"])
                estimate |= self._mismatch(role, outcome.round, estimate["cfo_hz"])
                burst = (estimate[name] for name in ("time_s", "cfo_hz", "std_hz"))
                track = vars(self._trackers[role].update(*burst))
                estimate |= {name: value for name, value in track.items() if math.isfinite(value)}
                self._last[role] = estimate
            level = {} if outcome.level_db is None else {"level_db": round(outcome.level_db, 1)}
            if (spare_ms := node.deadlines.of_round(outcome.round)) is not None:
                level["spare_ms"] = spare_ms
            level |= node.usrp.gain_fields()
            counts = dataclasses.asdict(node.counts)
            if self._log:
                self._log.write(
                    {
                        "role": role,
                        "round": outcome.round,
                        "status": outcome.status,
                        **estimate,
                        **level,
                        **counts,
                    }
                )
            if not self._each_round:
                return
            if self._json:
                if estimate:
                    print_json(estimate | level | counts)
            elif role != "relay" or outcome.status != "ok" or len(self._nodes) == 1:
                faults = f"; {_faults(node)}" if any(counts[name] for name in FAULTS) else ""
                gain = f"  RX gain {level['rx_gain']:g} dB" if node.gain_control.automatic else ""
                print(
                    f"{outcome.round:6} {role:8} {_describe(outcome, estimate)}{gain}{faults}",
                    flush=True,
                )

    def _mismatch(self, role: str, number: int, cfo_hz: float) -> dict[str, float]:
        """The two sources' offsets are equal and opposite, so their sum is error alone."""
        other, other_hz = self._unpaired.pop(number, (role, 0.0))
        if other == role:  # a relay that starts again repeats the numbers
            self._unpaired[number] = role, cfo_hz
            if len(self._unpaired) > 100:
                del self._unpaired[next(iter(self._unpaired))]
            return {}
        self._mismatches.append(other_hz + cfo_hz)
        return {"mismatch_hz": self._mismatches[-1]}

    def summarise(self, interrupted: bool) -> int:
        """Returns the exit status: 1 if a node ran its course and no round worked."""
        say = functools.partial(print, file=sys.stderr if self._json else sys.stdout)
        for role, node in self._nodes.items():
            text = f"{role}: {node.counts.ok} of {node.counts.rounds} rounds"
            if offsets := self._offsets[role]:
                median = float(np.median(list(offsets)))
                text += f", median {median:+.1f} Hz ({1e6 * median / node.plan.freq:+.3f} ppm)"
                text += _tracked(self._last[role])
            elif role != "relay" and node.counts.rounds == 0:
                cause, terms = node.why_unheard()
                text += f"; {node.adviser.text(cause, **terms)}"
            say(f"{text}; {_faults(node)}")
        if sums := list(self._mismatches):
            median, rms = float(np.median(sums)), np.sqrt(np.mean(np.square(sums)))
            say(f"mismatch between the sources: median {median:+.1f} Hz, RMS {rms:.1f} Hz")
        say_turnaround(self._nodes, sys.stderr if self._json else sys.stdout)
        return 0 if interrupted or all(node.counts.ok for node in self._nodes.values()) else 1


def check_complete(nodes: Mapping[str, RoundBlock], rounds: int) -> None:
    """For a run that ended by itself."""
    for role, node in nodes.items():
        if node.rounds_left and node.counts.rounds:
            raise RuntimeError(
                f"{role} lost the relay after {node.counts.rounds} of {rounds} rounds"
            )


def say_turnaround(nodes: Mapping[str, RoundBlock], file: TextIO) -> None:
    """What this host can keep. A virtual radio's stepped clock waits for it, and shows nothing."""
    if any(virtual_usrp.waits_for_host(node.usrp.address) for node in nodes.values()):
        return
    if measured := [node.deadlines for node in nodes.values() if node.deadlines.count]:
        least, needed = min(d.least_ms for d in measured), max(d.turnaround_ms for d in measured)
        print(
            f"each of {sum(d.count for d in measured)} bursts had at least {least:.1f} ms to "
            f"spare; this host can keep --turnaround {needed}ms",
            file=file,
        )


def _describe(outcome: Outcome, estimate: Mapping[str, Any]) -> str:
    level = "" if outcome.level_db is None else f"  peak {outcome.level_db:3.0f} dBFS"
    if not estimate:
        return outcome.status + level
    text = (
        "{cfo_hz:+9.1f} Hz +-{std_hz:<5.1f} {ppm:+7.3f} ppm  tracked {tracked_hz:+9.1f} "
        "+-{tracked_std_hz:<5.1f} SNR {snr_db:4.1f} dB"
    ).format(**estimate) + level
    return text + (
        f"  mismatch {estimate['mismatch_hz']:+.0f} Hz" if "mismatch_hz" in estimate else ""
    )


def _tracked(estimate: Mapping[str, Any]) -> str:
    if "drift_std_hz_per_s" not in estimate:
        return ""
    return (
        ", tracked {tracked_hz:+.1f} +-{tracked_std_hz:.1f} Hz, "
        "drift {drift_hz_per_s:+.2f} +-{drift_std_hz_per_s:.2f} Hz/s"
    ).format(**estimate)


def _faults(node: RoundBlock) -> str:
    text = "missed beacons {}, late {}, overflows {}, underflows {}"
    return text.format(*(getattr(node.counts, name) for name in FAULTS))
