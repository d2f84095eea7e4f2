"""Reads the log that `log_writer` writes into arrays, a line at a time."""

from __future__ import annotations

import codecs
import io
import json
import math
import re
import warnings
from array import array
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from ..experiments.log_writer import LOG_FORMAT, LOG_VERSION
from ..radio.round.plan import ROLES, RoundPlan
from ..radio.round.stored_plan import AGREED, read_plan

# `wall` is the host's clock, in seconds. A round without an estimate has NaN from `cfo_hz` on.
ROW = np.dtype(
    [(name, float) for name in ("round", "wall", "status", "cfo_hz", "std_hz", "snr_db")]
)
OK, NO_BEACON = 0, 1  # places in every list of statuses
LONGEST_LINE = 1 << 16  # so that a file of samples is not read whole
LARGEST = 1e12  # of any figure in a log; squares and weights stay finite
_DAMAGE = (ValueError, LookupError, TypeError, AttributeError, OverflowError, RecursionError)


@dataclass
class HostLog:
    """What one `twrelay ota` wrote."""

    path: Path
    plan: RoundPlan
    numbers: dict[str, array[float]] = field(default_factory=lambda: {r: array("d") for r in ROLES})

    def rows(self, role: str) -> np.ndarray:
        return np.frombuffer(self.numbers[role], ROW)


class LogReader:
    """Reads files into `logs`, which share one numbering of statuses."""

    def __init__(self, advance: Callable[[int], Any] = lambda characters: None) -> None:
        self.logs: list[HostLog] = []
        self._codes, self._advance = {"ok": OK, "no beacon": NO_BEACON}, advance

    @property
    def statuses(self) -> list[str]:
        """Odd ones are quoted, so that no terminal or spreadsheet acts on them."""
        return [
            text if re.fullmatch(r"[a-z][a-z\d_ :,-]{0,79}", text) else json.dumps(text[:40])
            for text in self._codes
        ]

    def read(self, path: Path) -> None:
        """Read a file, which may hold several logs, one after the other."""
        log, damaged, first_damaged, cut_off = None, 0, 0, False
        for number, line in enumerate(self._lines(path), 1):
            if line.isspace():
                continue
            try:
                fields = json.loads(line)
                if log and "format" not in fields:
                    self._add(log, fields)
                    continue
            except _DAMAGE:
                fields = None
            if isinstance(fields, dict) and fields.get("format") == LOG_FORMAT:
                self.logs.append(log := HostLog(path, _plan(path, fields)))
            elif log is None:
                break
            elif LOG_FORMAT in line:
                raise ValueError(
                    f"{path}: another log begins inside line {number}; give each as its own file"
                )
            elif len(line) < LONGEST_LINE and not line.endswith("\n"):
                cut_off = True
            else:
                damaged, first_damaged = damaged + 1, first_damaged or number
        if log is None:
            raise ValueError(
                f"{path} is not a log: it does not begin with the header line that "
                "`twrelay ota --log FILE` writes"
            )
        if damaged:
            text = f"{path}: left out {damaged} damaged line(s), the first at line {first_damaged}"
            warnings.warn(text, stacklevel=2)
        if cut_off:
            warnings.warn(f"{path} is cut off in its last line, which is left out", stacklevel=2)

    def _lines(self, path: Path) -> Iterator[str]:
        with path.open("rb") as raw:
            wide = raw.peek(2)[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
            with io.TextIOWrapper(raw, "utf-16" if wide else "utf-8-sig", "replace") as file:
                while line := file.readline(LONGEST_LINE):
                    self._advance(len(line))
                    yield line

    def _add(self, log: HostLog, fields: dict[str, Any]) -> None:
        role, number, status = fields["role"], fields["round"], fields["status"]
        numbers = log.numbers[role]
        if not (0 <= number < LARGEST and number == int(number) and isinstance(status, str)):
            raise ValueError
        # Python 3.10 does not know Z.
        wall = datetime.fromisoformat(fields["time"].replace("Z", "+00:00")).timestamp()
        cfo = std = snr = math.nan
        if status == "ok" and role != "relay":
            cfo, std, snr = fields["cfo_hz"], fields["std_hz"], fields["snr_db"]
            if not (abs(cfo) < LARGEST and 1 / LARGEST < std < LARGEST and abs(snr) < LARGEST):
                raise ValueError
        code = self._codes.setdefault(status, len(self._codes))
        numbers.extend((number, wall, code, cfo, std, snr))


def _plan(path: Path, header: dict[str, Any]) -> RoundPlan:
    version = header.get("version")
    if version != LOG_VERSION:
        later = isinstance(version, int) and version > LOG_VERSION
        raise ValueError(
            f"{path} is a log of version {version!r:.20}, and this gr-twrelay reads version "
            f"{LOG_VERSION}" + ("; upgrade it" if later else "")
        )
    if missing := [name for name in AGREED if name not in header]:
        raise ValueError(f"{path}: the header has no {missing[0]}")
    try:
        return read_plan(header)
    except (ValueError, TypeError) as error:
        raise ValueError(f"{path}: the header has a broken round plan ({error})") from None
