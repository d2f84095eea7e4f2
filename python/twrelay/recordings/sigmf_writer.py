"""Writing SigMF: whole recordings, and annotations for existing ones."""

from __future__ import annotations

import copy
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from .. import __version__
from ..files import replacing
from .recording import Recording
from .sigmf_reader import COMPLEX_DATATYPE, DATA, META

# The version of the twrelay: fields; docs/recordings.md lists them.
EXTENSION = {"name": "twrelay", "version": "1.0.0", "optional": True}


def prefixed(fields: Mapping[str, Any]) -> dict[str, Any]:
    return {f"twrelay:{name}": value for name, value in fields.items()}


def annotation(start: int, count: int, label: str, fields: Mapping[str, Any]) -> dict[str, Any]:
    core = {"core:sample_start": start, "core:sample_count": count, "core:label": label}
    return core | prefixed(fields)


def _write(path: Path, metadata: dict[str, Any]) -> None:
    from sigmf import SigMFFile

    extensions = metadata["global"].get("core:extensions")
    extensions = extensions if isinstance(extensions, list) else []
    if EXTENSION not in extensions:
        metadata["global"]["core:extensions"] = [*extensions, EXTENSION]
    with replacing(path) as partial:
        partial.write_text(SigMFFile(metadata=metadata).dumps() + "\n", encoding="utf-8")


def write_metadata(
    data: Path,
    samp_rate: float,
    description: str,
    fields: Mapping[str, Any],
    captures: Iterable[Mapping[str, Any]] = ({"core:sample_start": 0},),
    annotations: Iterable[Mapping[str, Any]] = (),
) -> None:
    """Describe a .sigmf-data file of cf32 samples."""
    core = {
        "core:datatype": "cf32_le",
        "core:sample_rate": samp_rate,
        "core:description": description,
        "core:recorder": f"gr-twrelay {__version__}",
    }
    sections = {"captures": list(captures), "annotations": list(annotations)}
    _write(data.with_suffix(META), {"global": core | prefixed(fields), **sections})


def check_annotatable(recording: Recording, path: Path) -> None:
    if path.suffix != META:
        raise ValueError(f"{path}: the name for annotations must end in {META}")
    if not COMPLEX_DATATYPE.fullmatch(recording.datatype):
        raise ValueError(f"{recording.files[0]}: SigMF has no datatype for {recording.datatype}")


def write_annotations(
    recording: Recording, samp_rate: float, annotations: Iterable[dict[str, Any]], path: Path
) -> None:
    """New metadata that keeps the old, adds the annotations and points at the same samples."""
    first, size = recording.spans[0]
    data = recording.files[0]
    metadata: dict[str, Any] = copy.deepcopy(recording.metadata or {}) or {
        "global": {"core:datatype": recording.datatype},
        "captures": [{"core:sample_start": 0} | ({"core:header_bytes": first} if first else {})],
        "annotations": [],
    }
    fields = metadata["global"]
    fields["core:sample_rate"] = samp_rate
    if recording.metadata is None and (trailing := data.stat().st_size - first - size):
        fields["core:trailing_bytes"] = trailing
    # SigMF can name only samples that lie in the same folder.
    fields.pop("core:dataset", None)
    if recording.opener or not (
        path.parent.exists() and os.path.samefile(data.parent, path.parent)
    ):
        fields["core:metadata_only"] = True
    elif data.name != path.with_suffix(DATA).name:
        fields["core:dataset"] = data.name
    metadata["annotations"] += annotations
    metadata["annotations"].sort(key=_start)
    _write(path, metadata)


def _start(entry: Mapping[str, Any]) -> float:
    start = entry.get("core:sample_start")
    return start if isinstance(start, (int, float)) else 0
