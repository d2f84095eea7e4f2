"""The forwarded slots as a SigMF recording: writing them, and reading their times back."""

import dataclasses
import json
import warnings
from collections.abc import Mapping
from datetime import datetime, timedelta, timezone
from itertools import pairwise
from pathlib import Path
from typing import Any

from ..outputs.files import write_at
from ..radio.round.node import Outcome
from ..radio.round.plan import MARGIN, RoundPlan
from ..radio.round.stored_plan import FIELDS, read_plan, stored_plan
from ..recordings import Capture, Recording
from ..recordings.sigmf_extension import unprefixed
from ..recordings.sigmf_reader import META
from ..recordings.sigmf_writer import GrowingMetadata, annotation, global_fields


class SlotRecorder:
    """Writes each slot as a SigMF capture, and lists it at once, since a crash may end the run.

    Each of the `antennas` is a channel. `fields` go into the global object, in our namespace.
    """

    def __init__(
        self, path: Path, plan: RoundPlan, source: int, antennas: int = 1, **fields: Any
    ) -> None:
        self._plan, self._sample_bytes = plan, 8 * antennas
        self._written = 0
        self._began = datetime.now(timezone.utc)
        self._first_tick: int | None = None
        self._last_index = -1
        description = f"The relay's forwarded slots, as source {source} heard them"
        fields = {"source": source, **stored_plan(plan), **fields}
        described = global_fields(plan.samp_rate, description, fields, antennas)
        self._file = path.open("xb", buffering=0)  # first, for a reader who finds the metadata
        try:
            self._metadata = GrowingMetadata(path.with_suffix(META), described)
        except BaseException:
            path.unlink()
            raise

    def add(self, outcome: Outcome) -> None:
        if outcome.slot is None:
            return
        # Readers skip a capture with no samples, but would give unlisted ones to the round before.
        where = {"core:sample_start": self._written, "core:frequency": self._plan.freq}
        where |= self._when(outcome.tick) | {"twrelay:round": outcome.round}
        self._metadata.add_capture(where)
        samples = outcome.slot.T.astype("<c8").tobytes()
        write_at(self._file, self._written * self._sample_bytes, samples)
        if outcome.burst:
            fields = outcome.burst.summary()
            start, length = self._written + fields.pop("sample"), len(self._plan.pair[0])
            entry = annotation(start, length, f"round {outcome.round}", fields)
            self._metadata.annotations.append(json.dumps(entry))
        self._written += outcome.slot.shape[-1]

    def close(self) -> None:
        self._file.close()
        try:
            self._metadata.close()
        except OSError as error:
            text = f"{self._file.name} has no annotations ({error.strerror}), but can be read"
            warnings.warn(text, stacklevel=2)

    def _when(self, tick: int | None) -> dict[str, Any]:
        """Return a slot's time fields: the first by the host's clock, the rest by the radio's."""
        if tick is None:
            return {}
        now, rate = datetime.now(timezone.utc), self._plan.samp_rate
        if self._first_tick is None:
            self._began, self._first_tick = now, tick
        elif tick - self._first_tick <= self._last_index:  # the radio's clock has been set back
            by_host = round((now - self._began).total_seconds() * rate)
            self._first_tick = tick - max(by_host, self._last_index + self._plan.period)
        self._last_index = index = tick - self._first_tick
        stamp = self._began + timedelta(seconds=index / rate)
        return {"core:global_index": index, "core:datetime": f"{stamp:%Y-%m-%dT%H:%M:%S.%f}Z"}


def plan_of(metadata: Mapping[str, Any]) -> RoundPlan:
    """Return the plan in a recording's metadata, or raise ValueError."""
    needed = dict.fromkeys(FIELDS) | {"group": ""}  # which came with version 1.2.0
    return read_plan(needed | unprefixed(metadata["global"]))


def recorded_plan(recording: Recording) -> RoundPlan | None:
    """Return the plan of the rounds that a recording is of, if it is of any."""
    try:
        return plan_of(recording.metadata) if recording.metadata else None
    except ValueError:
        return None


def timed_slots(recording: Recording) -> tuple[Capture, ...]:
    """Return the captures. Slots stored without their times get them from round and plan."""
    metadata, captures = recording.metadata, recording.captures
    if not metadata or "twrelay:turnaround" not in metadata["global"]:
        return captures
    if captures[0].time is not None or not len(recording):
        return captures
    try:
        plan = plan_of(metadata)
    except ValueError as error:
        _warn_untimed(recording, f"has a broken round plan ({error})")
        return captures
    if not metadata["captures"]:
        _warn_untimed(recording, "was not closed, and lists no rounds")
        starts = range(0, len(recording), plan.slot_len + 2 * MARGIN)
        return tuple(Capture(start, plan.freq) for start in starts)
    rounds = [capture.round for capture in captures if capture.round is not None]
    if len(rounds) < len(captures):
        _warn_untimed(recording, "has a capture without its round")
        return captures
    periods = [0]
    for before, after in pairwise(rounds):
        periods.append(periods[-1] + max(after - before, 1))
    if periods[-1] != rounds[-1] - rounds[0]:
        _warn_untimed(recording, "has rounds that start again", "the relay's pause")
    return tuple(
        dataclasses.replace(capture, time=count * plan.period / plan.samp_rate)
        for capture, count in zip(captures, periods, strict=True)
    )


def _warn_untimed(recording: Recording, cause: str, gap: str = "the gaps between slots") -> None:
    warnings.warn(f"{recording.files[-1]} {cause}, so the times leave out {gap}", stacklevel=3)
