"""Writing SigMF: whole recordings, and annotations for existing ones."""

import copy
import json
import os
import shutil
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from .. import __version__
from ..outputs.files import replacing, write_at
from .recording import Capture, Recording, sample_bytes
from .sigmf_extension import declare, prefixed
from .sigmf_reader import COMPLEX_DATATYPE, DATA, META


def annotation(start: int, count: int, label: str, fields: Mapping[str, Any]) -> dict[str, Any]:
    core = {"core:sample_start": start, "core:sample_count": count, "core:label": label}
    return core | prefixed(fields)


def _text_of(metadata: dict[str, Any]) -> str:
    from sigmf import SigMFFile

    declare(metadata["global"])
    return str(SigMFFile(metadata=metadata).dumps()) + "\n"


def _write(path: Path, metadata: dict[str, Any]) -> None:
    with replacing(path) as partial:
        partial.write_text(_text_of(metadata), encoding="utf-8")


def global_fields(
    samp_rate: float, description: str, fields: Mapping[str, Any], channels: int = 1
) -> dict[str, Any]:
    """Return the global object for cf32 samples, with `fields` in our namespace."""
    core = {
        "core:datatype": "cf32_le",
        "core:sample_rate": samp_rate,
        "core:description": description,
        "core:recorder": f"gr-twrelay {__version__}",
        **({"core:num_channels": channels} if channels > 1 else {}),
    }
    return core | prefixed(fields)


def write_metadata(
    data: Path,
    samp_rate: float,
    description: str,
    fields: Mapping[str, Any],
    annotations: Iterable[Mapping[str, Any]],
) -> None:
    """Describe a .sigmf-data file that holds one unbroken channel of cf32 samples."""
    sections = {"captures": [{"core:sample_start": 0}], "annotations": list(annotations)}
    described = global_fields(samp_rate, description, fields)
    _write(data.with_suffix(META), {"global": described, **sections})


class GrowingMetadata:
    """A .sigmf-meta file that is valid at every moment, and gains a capture at a fixed cost.

    Only the last list of a JSON file can grow in place, so the annotations wait for `close`.
    """

    END = b'\n],\n"annotations": []}\n'

    def __init__(self, path: Path, described: dict[str, Any]) -> None:
        described = json.loads(_text_of({"global": described, "captures": [], "annotations": []}))
        head = f'{{"global": {json.dumps(described["global"], indent=4)},\n"captures": ['.encode()
        with replacing(path) as partial:
            partial.write_bytes(head + self.END)
        self._path, self._file = path, path.open("r+b", buffering=0)
        self._end_at, self._comma, self.annotations = len(head), b"", list[str]()

    def add_capture(self, capture: Mapping[str, Any]) -> None:
        entry = self._comma + b"\n" + json.dumps(capture).encode()
        # Spaces take the room first, so that a full disk leaves the file valid.
        write_at(self._file, self._end_at + len(self.END), b" " * len(entry))
        write_at(self._file, self._end_at, entry + self.END)
        self._end_at, self._comma = self._end_at + len(entry), b","

    def close(self) -> None:
        self._file.close()
        with replacing(self._path) as partial:
            shutil.copyfile(self._path, partial)
            with partial.open("r+b", buffering=0) as file:
                listed = ",".join(f"\n{entry}" for entry in self.annotations).encode()
                ending = self.END.replace(b"[]", b"[" + listed + b"\n]")
                write_at(file, self._end_at, ending)
                file.truncate()


def check_annotatable(recording: Recording, path: Path) -> None:
    if path.suffix != META:
        raise ValueError(f"{path}: the name for annotations must end in {META}")
    if not COMPLEX_DATATYPE.fullmatch(recording.datatype):
        raise ValueError(f"{recording.files[0]}: SigMF has no datatype for {recording.datatype}")


def write_annotations(
    recording: Recording,
    samp_rate: float,
    annotations: Iterable[dict[str, Any]],
    path: Path,
    method: str = "joint",
) -> None:
    """New metadata that keeps the old, adds the annotations and points at the same samples.

    The annotations count from the file's first sample, and are stored with absolute indices.
    `method` made them. Estimates that were there already each keep the name of their own.
    """
    data, offset = recording.files[0], recording.first_index
    metadata = copy.deepcopy(recording.metadata) or _description(recording, samp_rate)
    fields = metadata["global"]
    fields["core:sample_rate"] = samp_rate
    earlier, fields["twrelay:method"] = fields.get("twrelay:method", "joint"), method
    for entry in metadata["annotations"]:
        if "twrelay:cfo_hz" in entry:
            entry.setdefault("twrelay:method", earlier)
    # SigMF can name only samples that lie in the same folder.
    fields.pop("core:dataset", None)
    fields.pop("core:metadata_only", None)
    if (
        recording.live
        or recording.opener
        or not (path.parent.exists() and os.path.samefile(data.parent, path.parent))
    ):
        fields["core:metadata_only"] = True
        _describe_bare_samples(metadata)
    elif data.name != path.with_suffix(DATA).name or _has_other_bytes(metadata):
        fields["core:dataset"] = data.name
    for entries in (metadata["captures"], metadata["annotations"]):
        if any(_start(entry) < offset for entry in entries):  # they count from the file's first
            for entry in entries:
                entry["core:sample_start"] = _start(entry) + offset
    metadata["annotations"] += (
        entry | {"core:sample_start": _start(entry) + offset, "twrelay:method": method}
        for entry in annotations
    )
    metadata["annotations"].sort(key=_start)
    _write(path, metadata)


def _has_other_bytes(metadata: dict[str, Any]) -> bool:
    """Whether the file holds more than samples, which makes it a Non-Conforming Dataset."""
    headers = (capture.get("core:header_bytes") for capture in metadata["captures"])
    return bool(metadata["global"].get("core:trailing_bytes") or any(headers))


def _describe_bare_samples(metadata: dict[str, Any]) -> None:
    """Drop the header and trailing bytes, which SigMF forbids with core:metadata_only."""
    if _has_other_bytes(metadata):
        metadata["global"].pop("core:sha512", None)  # it covers those bytes too
    metadata["global"].pop("core:trailing_bytes", None)
    for capture in metadata["captures"]:
        capture.pop("core:header_bytes", None)


def _description(recording: Recording, samp_rate: float) -> dict[str, Any]:
    """Metadata for a file that is not SigMF: its headers, retunes and gaps."""
    fields: dict[str, Any] = {"core:datatype": recording.datatype}
    sample_size = sample_bytes(recording.datatype)
    captures: dict[int, dict[str, Any]] = {capture.start: {} for capture in recording.captures}
    if not recording.live:
        position = start = 0
        for first, size in recording.spans:
            if first > position:
                entry = captures.setdefault(start, {})
                entry["core:header_bytes"] = entry.get("core:header_bytes", 0) + first - position
            position, start = first + size, start + size // sample_size
        if trailing := recording.files[0].stat().st_size - position:
            fields["core:trailing_bytes"] = trailing
    stretches, stretch = {capture.start: capture for capture in recording.captures}, Capture(0)
    entries = []
    for start, entry in sorted(captures.items()):
        stretch = stretches.get(start, stretch)
        if stretch.frequency is not None:
            entry["core:frequency"] = stretch.frequency
        if stretch.time is not None and len(stretches) > 1:
            index = round(stretch.time * samp_rate) + start - stretch.start
            entry["core:global_index"] = max(index, 0)
        entries.append({"core:sample_start": start} | entry)
    return {"global": fields, "captures": entries, "annotations": []}


def _start(entry: Mapping[str, Any]) -> float:
    start = entry.get("core:sample_start")
    return start if isinstance(start, (int, float)) else 0
