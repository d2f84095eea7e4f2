"""What an experiment leaves on disk: a log of its rounds, and SigMF of the forwarded slots."""

from __future__ import annotations

import dataclasses
import json
from collections.abc import Mapping
from datetime import datetime, timezone
from pathlib import Path
from typing import Any

from .. import __version__
from ..files import make_folder
from ..recordings.sigmf_writer import annotation, write_metadata
from .nodes import Outcome
from .round_plan import RoundPlan

LOG_FORMAT, LOG_VERSION = "gr-twrelay ota log", 1


class Log:
    """JSON lines: a header, then one for each node and round, written as it ends."""

    def __init__(self, path: Path, settings: Mapping[str, Any]) -> None:
        make_folder(path.parent)
        self._file = path.open("x", encoding="utf-8")
        self.write(
            {"format": LOG_FORMAT, "version": LOG_VERSION, "software": __version__, **settings}
        )

    def write(self, fields: Mapping[str, Any]) -> None:
        time = datetime.now(timezone.utc).isoformat(timespec="milliseconds")
        print(json.dumps({**fields, "time": time}), file=self._file, flush=True)

    def close(self) -> None:
        self._file.close()


class SlotRecorder:
    """Each slot is one SigMF capture. The metadata is valid from the start, in case of a crash."""

    def __init__(self, path: Path, plan: RoundPlan, source: int) -> None:
        self._path, self._plan, self._source = path, plan, source
        self._captures: list[dict[str, Any]] = []
        self._annotations: list[dict[str, Any]] = []
        self._written = 0
        self._describe()
        self._file = path.open("xb")

    def add(self, outcome: Outcome) -> None:
        if outcome.slot is None:
            return
        self._file.write(outcome.slot.astype("<c8").tobytes())
        self._file.flush()
        where = {"core:sample_start": self._written, "core:frequency": self._plan.freq}
        self._captures.append(where | {"twrelay:round": outcome.round})
        if outcome.burst:
            fields = outcome.burst.summary()
            start, length = self._written + fields.pop("sample"), len(self._plan.pair[0])
            self._annotations.append(annotation(start, length, f"round {outcome.round}", fields))
        self._written += len(outcome.slot)

    def close(self) -> None:
        self._file.close()
        self._describe()

    def _describe(self) -> None:
        write_metadata(
            self._path,
            self._plan.samp_rate,
            f"The relay's forwarded slots, as source {self._source} heard them",
            {"source": self._source, **dataclasses.asdict(self._plan)},
            self._captures,
            self._annotations,
        )
