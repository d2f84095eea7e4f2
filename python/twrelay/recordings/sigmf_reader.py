"""SigMF pairs and archives.

The sigmf library interprets the metadata. The samples are streamed from here, because it would
load a compressed archive whole and refuses a file that is cut off.
"""

import contextlib
import functools
import json
import re
import tarfile
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import IO, Any

from ..dsp import checks
from .recording import ARCHIVE_ERRORS, Recording
from .sigmf_captures import capture_starts, first_index, read_captures
from .sigmf_extension import unsupported

META, DATA = ".sigmf-meta", ".sigmf-data"
ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
COMPLEX_DATATYPE = re.compile(r"c(f32|f64|[iu]32|[iu]16|[iu]8)(_[lb]e)?")
MAX_METADATA = 1 << 30  # bytes
MAX_CHANNELS = 4096


def _sibling(path: Path, suffix: str) -> Path | None:
    """The file of this recording that has the suffix, in either letter case."""
    stem = re.sub(r"(?i)\.sigmf-(meta|data)$", "", path.name)
    names = (path.name, stem + suffix, stem + suffix.upper())
    found = (path.parent / name for name in names if name.lower().endswith(suffix))
    return next((candidate for candidate in found if candidate.is_file()), None)


def is_sigmf(path: Path) -> bool:
    if path.name.lower().endswith((META, DATA, *ARCHIVES)):
        return True
    return not path.is_file() and any(_sibling(path, suffix) for suffix in (META, *ARCHIVES))


def open_sigmf(path: Path) -> Recording:
    meta = None if path.name.lower().endswith(ARCHIVES) else _sibling(path, META)
    if meta is None:
        for suffix in ARCHIVES if not path.name.lower().endswith((META, DATA)) else ():
            if archive := _sibling(path, suffix):
                return _open_archive(archive)
        if not path.exists():
            raise ValueError(f"{path}: no such file")
        raise ValueError(f"{path} has no {META} file beside it; give --format and --rate instead")
    with meta.open("rb") as file:
        metadata = _parsed(file, meta.stat().st_size, meta)
    named = metadata["global"].get("core:dataset")
    data = meta.parent / Path(str(named)).name if named else _sibling(path, DATA)
    if data is None or not data.is_file():
        raise ValueError(f"{meta}: its samples, {data or meta.with_suffix(DATA)}, are missing")
    return _described([data, meta], metadata, data.stat().st_size)


@contextlib.contextmanager
def _member(archive: Path, name: str) -> Iterator[IO[bytes]]:
    if archive.suffix.lower() == ".zip":
        with zipfile.ZipFile(archive) as zipped, zipped.open(name) as stream:
            yield stream
    else:
        with tarfile.open(archive) as tar:
            entry = next(entry for entry in tar if entry.name == name and entry.isfile())
            yield tar.extractfile(entry)  # type: ignore[misc]


def _open_archive(archive: Path) -> Recording:
    try:
        if archive.suffix.lower() == ".zip":
            with zipfile.ZipFile(archive) as zipped:
                sizes = {entry.filename: entry.file_size for entry in zipped.infolist()}
        else:
            with tarfile.open(archive) as tar:
                sizes = {entry.name: entry.size for entry in tar if entry.isfile()}
        # macOS adds a "._" twin of every file to its archives.
        metas = [n for n in sizes if n.endswith(META) and PurePosixPath(n).name[:2] != "._"]
        if len(metas) != 1:
            raise ValueError(f"{archive} holds {len(metas)} recordings, not one; unpack it first")
        with _member(archive, metas[0]) as stream:
            metadata = _parsed(stream, sizes[metas[0]], archive)
    except ARCHIVE_ERRORS as error:
        cause = str(error).splitlines()[0]
        raise ValueError(f"{archive} is not a readable archive: {cause}") from None
    meta = PurePosixPath(metas[0])
    named = metadata["global"].get("core:dataset")
    name = metas[0].removesuffix(meta.name) + str(named or meta.stem + DATA)
    if name not in sizes:
        raise ValueError(f"{archive}: its samples, {name}, are missing")
    recording = _described([archive], metadata, sizes[name])
    recording.opener = functools.partial(_member, archive, name)  # a lambda would not pickle
    return recording


def _parsed(stream: IO[bytes], size: int, path: Path) -> dict[str, Any]:
    if size > MAX_METADATA:
        raise ValueError(f"{path}: its metadata has {size} bytes, and the limit is {MAX_METADATA}")
    try:
        # Given bytes, json honours a byte-order mark, UTF-16 and UTF-32.
        metadata = json.load(stream)
    except UnicodeDecodeError as error:
        raise ValueError(f"{path}: broken metadata: byte {error.start} is not UTF-8") from None
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path}: broken metadata: not valid JSON ({error})") from None
    if not isinstance(metadata, dict) or not isinstance(metadata.get("global"), dict):
        raise ValueError(f'{path}: broken metadata: it has no "global" object')
    for section in ("captures", "annotations"):
        entries = metadata[section] = metadata.get(section) or []
        if not isinstance(entries, list) or not all(isinstance(entry, dict) for entry in entries):
            raise ValueError(f'{path}: broken metadata: "{section}" is not a list of objects')
    return metadata


def _described(files: list[Path], metadata: dict[str, Any], size: int) -> Recording:
    from sigmf import SigMFFile
    from sigmf.sigmffile import dtype_info

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # it speaks of newer versions of the standard
        described = SigMFFile(metadata={**metadata, "annotations": []})
    field = described.get_global_field
    for extension in unsupported(metadata["global"]):
        warnings.warn(
            f"{files[-1]} needs the SigMF extension {extension}, which is unknown here; "
            "the samples may be misread",
            stacklevel=2,
        )
    datatype = str(stated := field("core:datatype")).strip().lower()
    try:
        if re.fullmatch(r"r[fiu]\d+(_[lb]e)?", datatype):
            raise ValueError(f"{datatype} is real-valued, and complex (IQ) samples are needed")
        if not COMPLEX_DATATYPE.fullmatch(datatype):
            raise ValueError(f"core:datatype must be such as cf32_le, got {stated!r}")
        count = field("core:num_channels", 1)
        channels = checks.integer("core:num_channels", count, 1, MAX_CHANNELS)
        rate = field("core:sample_rate")
        rate = None if rate is None else checks.positive("core:sample_rate", rate)
        end = size - checks.integer("core:trailing_bytes", field("core:trailing_bytes", 0), 0, size)
        offset = first_index(metadata)
        spans = _spans(metadata, channels * dtype_info(datatype)["sample_size"], end)
    except ValueError as error:
        raise ValueError(f"{files[-1]}: {error}") from None
    recording = Recording(
        files, datatype, spans, rate, metadata, first_index=offset, channels=channels
    )
    recording.captures = read_captures(metadata, rate, len(recording))
    if offset:
        recording.notes = (
            f"samples are counted from the file's first, whose SigMF index is {offset}",
        )
    return recording


def _spans(metadata: dict[str, Any], sample_size: int, end: int) -> list[tuple[int, int]]:
    """The stretches of samples between the captures' headers."""
    sizes = (capture.get("core:header_bytes", 0) for capture in metadata["captures"])
    headers = [checks.integer("core:header_bytes", size, 0) for size in sizes]
    spans, position, skipped = [], 0, 0
    captures = sorted(zip(capture_starts(metadata), headers, strict=True))
    for index, (start, header) in enumerate(captures):
        if header:
            at = min(max(position, skipped + sample_size * start if index else 0), end)
            spans.append((position, at - position))
            position, skipped = min(at + header, end), skipped + header
    return [*spans, (position, end - position)]
