"""What `twrelay ota` shows while it runs, and at the end."""

from __future__ import annotations

import dataclasses
import functools
import sys
import threading
import time
from collections import deque
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..dsp.advice import Adviser, round_terms
from ..radio.nodes import Outcome
from ..radio.records import Log
from .output import print_json, warn

KEPT = 100_000  # rounds that the summary's medians cover
QUIET = 10.0  # seconds with no round before a source says so


class Reporter:
    def __init__(self, nodes: Mapping[str, Any], as_json: bool, log: Log | None) -> None:
        self._nodes, self._json, self._log = nodes, as_json, log
        self._offsets: dict[str, deque[float]] = {role: deque(maxlen=KEPT) for role in nodes}
        self._mismatches: deque[float] = deque(maxlen=KEPT)
        self._unpaired: dict[int, float] = {}
        self._lock, self._next_check = threading.Lock(), time.monotonic() + QUIET
        for role, node in nodes.items():
            node.listeners.append(functools.partial(self._show, role))
            if role != "relay":
                node.adviser = Adviser(functools.partial(self._advise, role), round_terms(True))

    def _advise(self, role: str, text: str) -> None:
        with self._lock:
            warn(f"{role}: {text}")

    def _show(self, role: str, outcome: Outcome) -> None:
        node = self._nodes[role]
        with self._lock:  # each node calls from its own thread
            estimate = node.estimate(outcome) if outcome.burst else {}
            if estimate:
                self._offsets[role].append(estimate["cfo_hz"])
                estimate |= self._mismatch(outcome.round, estimate["cfo_hz"])
            counts = dataclasses.asdict(node.counts)
            if self._log:
                self._log.write(
                    {
                        "role": role,
                        "round": outcome.round,
                        "status": outcome.status,
                        **estimate,
                        **counts,
                    }
                )
            if self._json:
                if estimate:
                    print_json(estimate | counts)
            elif role != "relay" or outcome.status != "ok" or len(self._nodes) == 1:
                print(
                    f"{outcome.round:6} {role:8} {_describe(outcome, estimate):70} {_faults(node)}",
                    flush=True,
                )

    def _mismatch(self, number: int, cfo_hz: float) -> dict[str, float]:
        """The two sources' offsets are equal and opposite, so their sum is error alone."""
        if number not in self._unpaired:
            self._unpaired[number] = cfo_hz
            if len(self._unpaired) > 100:
                del self._unpaired[next(iter(self._unpaired))]
            return {}
        self._mismatches.append(self._unpaired.pop(number) + cfo_hz)
        return {"mismatch_hz": self._mismatches[-1]}

    def check_in(self) -> None:
        """Say so when a source has heard nothing, since it would otherwise print nothing."""
        if time.monotonic() > self._next_check:
            self._next_check += QUIET
            for role, node in self._nodes.items():
                if role != "relay" and node.counts.rounds == 0:
                    print(f"{role}: {_no_beacon(node)}", file=sys.stderr)

    def summarise(self, interrupted: bool) -> int:
        """Returns the exit status: 1 if a node ran its course and no round worked."""
        say = functools.partial(print, file=sys.stderr if self._json else sys.stdout)
        for role, node in self._nodes.items():
            text = f"{role}: {node.counts.ok} of {node.counts.rounds} rounds"
            if offsets := self._offsets[role]:
                median = float(np.median(list(offsets)))
                text += f", median {median:+.1f} Hz ({1e6 * median / node.node.plan.freq:+.3f} ppm)"
            elif role != "relay" and node.counts.rounds == 0:
                text += f"; {_no_beacon(node)}"
            say(f"{text}; {_faults(node)}")
        if sums := list(self._mismatches):
            median, rms = float(np.median(sums)), np.sqrt(np.mean(np.square(sums)))
            say(f"mismatch between the sources: median {median:+.1f} Hz, RMS {rms:.1f} Hz")
        return 0 if interrupted or all(node.counts.ok for node in self._nodes.values()) else 1


def _describe(outcome: Outcome, estimate: Mapping[str, Any]) -> str:
    if not estimate:
        return outcome.status
    text = "{cfo_hz:+9.1f} Hz +-{std_hz:<5.1f} {ppm:+7.3f} ppm  SNR {snr_db:4.1f} dB".format(
        **estimate
    )
    return text + (
        f"  mismatch {estimate['mismatch_hz']:+.0f} Hz" if "mismatch_hz" in estimate else ""
    )


def _faults(node: Any) -> str:
    text = "missed beacons {missed_beacons}, late {late_bursts}, overflows {overflows}"
    return text.format(**vars(node.counts))


def _no_beacon(node: Any) -> str:
    if node.counts.foreign_beacons:
        return "it hears beacons of another plan; give every host the same settings for the round"
    return "no beacon heard; check that the relay runs, and the frequency, gains and antennas"
