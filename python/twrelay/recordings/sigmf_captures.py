"""Where SigMF's captures lie in the file, and which of them follow a retune or a gap."""

import contextlib
import math
import re
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from fractions import Fraction
from itertools import pairwise
from typing import Any

from ..dsp import checks
from .recording import Capture

# Seconds by which a time stamp may be off and show no gap, if it is in whole seconds or if the
# samples were counted too. A count is exact, and the stamp may be from the host's clock.
ROUGH_STAMP = 0.5
_STAMP = re.compile(
    r"(\d{4})-?(\d\d)-?(\d\d)[T ](\d\d):?(\d\d):?(\d\d)(?:[.,](\d{1,30}))?"
    r" ?(?:Z|([-+])(\d\d):?(\d\d)?)?",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class _Stamp:
    seconds: Fraction  # a float would lose the nanoseconds
    resolution: float


@dataclass(frozen=True)
class _Segment:
    start: int
    frequency: float | None
    round: int | None
    lost: int | None  # samples of the original stream before this one that the file lacks
    stamp: _Stamp | None


def first_index(metadata: Mapping[str, Any]) -> int:
    return checks.integer("core:offset", metadata["global"].get("core:offset") or 0, 0)


def capture_starts(metadata: Mapping[str, Any]) -> list[int]:
    """Each capture's first sample, counted from the file's first.

    SigMF's indices are absolute. One below core:offset shows a writer that counted from the file.
    """
    starts = [
        checks.integer("core:sample_start", capture.get("core:sample_start") or 0, 0)
        for capture in metadata["captures"]
    ]
    offset = first_index(metadata)
    return starts if min(starts, default=0) < offset else [start - offset for start in starts]


def read_captures(
    metadata: Mapping[str, Any], samp_rate: float | None, length: int
) -> tuple[Capture, ...]:
    """The unbroken stretches of `length` samples. They have times if the captures tell any."""
    segments = _segments(metadata, length)
    if not segments:
        return (Capture(0),)
    rate = samp_rate or math.nan
    resolution = min((s.stamp.resolution for s in segments if s.stamp), default=0.0)
    stretches = [Capture(0, segments[0].frequency, 0.0, segments[0].round)]
    epoch = _epoch(segments[0], segments[0].start / rate)
    for before, segment in pairwise(segments):
        last = stretches[-1]
        due = (last.time or 0.0) + (segment.start - last.start) / rate
        lost = (segment.lost or 0) - (before.lost or 0)
        time, broken = due + max(lost, 0) / rate, lost != 0
        if segment.stamp and epoch:
            stated = epoch[1] + float(segment.stamp.seconds - epoch[0])
            counted = segment.lost is not None and before.lost is not None and lost >= 0
            slack = ROUGH_STAMP if counted else min(resolution, ROUGH_STAMP) + 1 / rate
            if not abs(stated - time) <= slack:
                time, broken = stated, True
        retuned = segment.frequency not in (None, last.frequency)
        if broken or retuned or segment.round != before.round:
            stretches.append(Capture(segment.start, segment.frequency, time, segment.round))
        if broken or not epoch:  # so that two clocks' drift never adds up to a gap
            epoch = _epoch(segment, time) or epoch
    timed = samp_rate and any(s.stamp or s.lost is not None for s in segments)
    return tuple(stretch if timed else replace(stretch, time=None) for stretch in stretches)


def _epoch(segment: _Segment, time: float) -> tuple[Fraction, float] | None:
    """A stamp, and the time in the recording that it stands for."""
    return (segment.stamp.seconds, time) if segment.stamp else None


def _segments(metadata: Mapping[str, Any], length: int) -> list[_Segment]:
    faults: dict[str, str] = {}

    def field(capture: Mapping[str, Any], name: str, parse: Callable[[str, Any], Any]) -> Any:
        try:
            return None if capture.get(name) is None else parse(name, capture[name])
        except ValueError as error:
            faults.setdefault(name, str(error))
            return None

    segments = {}
    for start, capture in zip(capture_starts(metadata), metadata["captures"], strict=True):
        index = field(capture, "core:global_index", checks.integer)
        segments[start] = _Segment(
            start,
            field(capture, "core:frequency", checks.real),
            field(capture, "twrelay:round", checks.integer),
            None if index is None else index - int(capture.get("core:sample_start") or 0),
            field(capture, "core:datetime", _stamp),
        )
    for fault in faults.values():
        warnings.warn(f"{fault}; it is ignored, so a retune or gap may be missed", stacklevel=2)
    return [segments[start] for start in sorted(segments) if start < length]


def _stamp(name: str, text: Any) -> _Stamp:
    """Read an RFC 3339 time. Python 3.10 and sigmf read too few forms, and drop digits."""
    if match := _STAMP.fullmatch(str(text).strip()):
        year, month, day, hour, minute, second = map(int, match.groups()[:6])
        digits, sign, hours, minutes = match.groups("")[6:]
        zone = int(f"{sign}1") * (3600 * int(hours or 0) + 60 * int(minutes or 0))
        with contextlib.suppress(ValueError):
            whole = (datetime(year, month, day, hour, minute) - datetime.min) // timedelta(0, 1)
            return _Stamp(whole + second - zone + Fraction(f"0.{digits}0"), 10.0 ** -len(digits))
    raise ValueError(f"{name} must be such as 2026-01-31T12:00:00.25Z, got {text!r}")
