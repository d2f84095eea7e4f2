"""What GNU Radio's File Meta Sink writes: segments of samples, each under a header.

A header is a serialised PMT dictionary of 149 bytes, and then one of extras and stream tags. The
few numbers needed are looked up by key, since pmt would trust the lengths in a damaged file.
"""

from __future__ import annotations

import itertools
import math
import struct
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Any

from .recording import Capture, Recording, sample_bytes, short_name

HEADER_SIZE = 149
MAX_EXTRAS = 1 << 24  # bytes of a header that are searched for the frequency
DEFAULT_SEGMENT = 1_000_000  # items
DETACHED = ".hdr"
# In the order of gr_file_types. GNU Radio's own reader takes a long for 32 bits.
DATATYPES = ("ci8", "ci16_le", "ci32_le", "ci32_le", "ci64_le", "cf32_le", "cf64_le")
_PMT_NUMBERS = {b"\x03": ">i", b"\x04": ">d", b"\x0b": ">Q", b"\x0d": ">q"}


@dataclass(frozen=True, slots=True)
class _Segment:
    header_size: int
    size: int  # bytes of samples; 0 until the sink closes the segment
    item_size: int
    datatype: str
    is_complex: bool
    rate: float
    seconds: int
    fraction: float
    frequency: float | None
    first: int = 0  # where its samples are in their file

    def since(self, other: _Segment) -> float:
        return (self.seconds - other.seconds) + (self.fraction - other.fraction)

    @property
    def items(self) -> int:
        return self.size // self.item_size


def _value(dictionary: bytes, key: bytes) -> bytes:
    """What follows the key: a type's tag, then the value."""
    return dictionary.partition(b"\x07\x02" + struct.pack(">H", len(key)) + key)[2]


def _number(dictionary: bytes, key: bytes) -> Any:
    value = _value(dictionary, key)
    layout = _PMT_NUMBERS.get(value[:1])
    if layout is None or len(value) <= struct.calcsize(layout):
        return None
    return struct.unpack_from(layout, value, 1)[0]


def is_header(head: bytes) -> bool:
    """Return whether these bytes begin a header, which has `strt` or `bytes` first."""
    return any(head[1:].startswith(key) for key in (b"\7\2\0\4strt\x0b", b"\7\2\0\5bytes\x0b"))


def _starts_with_header(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return is_header(file.read(HEADER_SIZE))


def find_headers(path: Path) -> tuple[Path, Path] | None:
    """The files that hold the samples and the headers, if `path` is either of them."""
    if not _starts_with_header(path):
        beside = path.with_name(path.name + DETACHED)
        try:
            return (path, beside) if _starts_with_header(beside) else None
        except OSError:  # such as a name too long to take the suffix
            return None
    if path.suffix == DETACHED and path.with_suffix("").is_file():
        return path.with_suffix(""), path
    return path, path


def _header(file: IO[bytes], at: int, end: int) -> _Segment | None:
    file.seek(at)
    head = file.read(HEADER_SIZE)
    fields = [_number(head, key) for key in (b"strt", b"bytes", b"size", b"type")]
    rate, time = _number(head, b"rx_rate"), _value(head, b"rx_time")
    if not all(isinstance(field, int) for field in fields) or rate is None or len(time) < 23:
        return None
    header_size, size, item_size, kind = fields
    if not HEADER_SIZE <= header_size <= end - at or size < 0 or item_size < 1:
        return None
    seconds, fraction = struct.unpack_from(">6xQxd", time)
    if kind not in range(len(DATATYPES)) or not math.isfinite(fraction):
        return None
    frequency = _number(file.read(min(header_size - HEADER_SIZE, MAX_EXTRAS)), b"rx_freq")
    return _Segment(
        header_size,
        size,
        item_size,
        DATATYPES[kind],
        _value(head, b"cplx")[:1] == b"\0",  # PMT's true
        float(rate) if 0 < rate < math.inf else 0.0,
        seconds,
        fraction,
        float(frequency) if frequency is not None and math.isfinite(frequency) else None,
    )


def _segments(data: Path, headers: Path) -> Iterator[_Segment]:
    """Yield each segment, with the place and size of the samples that are really there."""
    inline, end, headers_end = data == headers, data.stat().st_size, headers.stat().st_size
    with headers.open("rb") as file:
        following = _header(file, 0, headers_end)
        if following is None:
            raise ValueError(f"{headers}: its File Meta Sink header is damaged or cut off")
        file.seek(following.header_size)
        if inline and following.size and headers.suffix == DETACHED:
            rest = file.read(HEADER_SIZE)
            if not rest or is_header(rest):
                raise ValueError(f"{headers}: its samples, {headers.with_suffix('')}, are missing")
        at = first = 0
        while following:
            segment = following
            at += segment.header_size
            if inline:
                first, at = at, at + segment.size
            size = min(segment.size, end - first)
            following = _header(file, at, headers_end) if size == segment.size else None
            spare = 0 if following else end - first - size
            if size < segment.size:
                _warn(f"{data} is cut short; reading the samples that it holds")
            elif spare and inline and size:
                _warn(f"{data} is damaged or cut off at byte {at}; ignoring {spare} byte(s)")
            elif spare:
                _warn(f"{data} was not closed, or {headers.name} is incomplete; reading it all")
                size += spare
            yield replace(segment, first=first, size=size)
            first += size


def open_meta_sink(data: Path, headers: Path, datatype: str | None = None) -> Recording:
    """Open the samples that these headers describe. `datatype` overrides the headers'."""
    segments = [*_segments(data, headers)]
    segments = [segment for segment in segments if segment.size] or segments[:1]
    head = segments[0]
    notes: tuple[str, ...] = ()
    if datatype is None:
        datatype = head.datatype
        # GRC offers complex integers only as vectors of two.
        if not head.is_complex and head.item_size != sample_bytes(datatype):
            raise ValueError(
                f"{data} is real-valued, and complex (IQ) samples are needed; if it holds I and "
                f"Q in turn, give --format {short_name(datatype)}"
            )
        pairs = "" if head.is_complex else ", with each pair of values as I and Q"
        rate = f"rate {head.rate:.7g} and " if head.rate else ""
        taken = f"{rate}format {short_name(datatype)}"
        notes = (f"took the {taken} from the File Meta Sink header{pairs}",)
    elif head.is_complex and short_name(datatype) != short_name(head.datatype):
        _warn(f"{data} states the format {short_name(head.datatype)}; using {short_name(datatype)}")
    sample_size = sample_bytes(datatype)
    segments = _at_one_rate(data, segments, sample_size)
    _check_clock(data, segments)
    if data == headers:
        spans = [(segment.first, segment.size) for segment in segments]
    else:
        spans = [(0, sum(segment.size for segment in segments))]
    files = [data] if data == headers else [data, headers]
    captures = tuple(_captures(segments, sample_size))
    return Recording(files, datatype, spans, head.rate or None, notes=notes, captures=captures)


def _at_one_rate(data: Path, segments: list[_Segment], sample_size: int) -> list[_Segment]:
    for index, segment in enumerate(segments):
        if not math.isclose(segment.rate, segments[0].rate, rel_tol=1e-6):
            count = sum(earlier.size for earlier in segments[:index]) // sample_size
            _warn(
                f"{data} changes its rate from {segments[0].rate:g} to {segment.rate:g} at sample "
                f"{count}; reading only up to there"
            )
            return segments[:index]
    return segments


def _check_clock(data: Path, segments: list[_Segment]) -> None:
    """Warn if the times advance at another rate, as after the sink's Relative Rate Change."""
    head = segments[0]
    steps = ((a.items, b.since(a)) for a, b in itertools.pairwise(segments))
    rates = [items / step for items, step in steps if step > 0]
    # One step alone may be a gap, unless it ends a segment of the usual size.
    if head.seconds or head.fraction or len(rates) < (1 if head.items == DEFAULT_SEGMENT else 2):
        return
    steady = math.isclose(min(rates), max(rates), rel_tol=1e-6)
    if steady and not math.isclose(rates[0], head.rate, rel_tol=1e-6):
        _warn(
            f"{data} states a rate of {head.rate:g}, but its times advance as at {rates[0]:g}; if "
            f"the sink had a Relative Rate Change, give --rate {rates[0]:.10g}"
        )


def _captures(segments: list[_Segment], sample_size: int) -> Iterator[Capture]:
    head = segments[0]
    yield Capture(0, head.frequency, 0.0)
    period = 1 / head.rate if head.rate else 0.0
    position, time = 0, 0.0
    for before, segment in itertools.pairwise(segments):
        position += before.size
        time += before.size / sample_size * period
        # The sink's clock skips any segment that a tag ends, and is late from then on. So a time
        # is news only if it is not the last one, nor one segment on, nor where the samples are.
        step = segment.since(before)
        errors = (step, step - before.items * period, segment.since(head) - time)
        jumped = bool(period) and min(map(abs, errors)) > period / 2
        if jumped:
            time = segment.since(head)
        if jumped or segment.frequency != before.frequency:
            yield Capture(position // sample_size, segment.frequency, time if period else None)


def _warn(text: str) -> None:
    warnings.warn(text, stacklevel=3)
