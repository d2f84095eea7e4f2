"""Telling what a file is, and the formats with little or no header."""

from __future__ import annotations

import errno
import math
import os
import re
from pathlib import Path

import numpy as np

from . import meta_sink, pipe, sigmf_reader, wav
from .names import read_name
from .recording import Capture, Recording, short_name

RAW_NAMES = {
    "cf32_le": ("cf32", "fc32", "cfile", "complex", "complex64", "c64"),
    "cf64_le": ("cf64", "fc64"),
    "ci16_le": ("ci16", "cs16", "sc16", "c16", "complex32s"),
    "ci8": ("ci8", "cs8", "sc8", "c8", "complex16s"),
    "cu8": ("cu8", "uc8", "complex16u"),
}
_DATATYPES = {name: datatype for datatype, names in RAW_NAMES.items() for name in names}
RAW_FORMATS = "cu8 (rtl_sdr), ci8 (hackrf_transfer), ci16, cf32, cf64 or a complex SigMF datatype"
FORMATS = "cf32, cf64, ci16, ci8, cu8, any complex SigMF datatype, sigmf, wav or npy"


def open_recording(path: str | Path, file_format: str | None = None) -> Recording:
    """Open an IQ recording, without reading its samples yet.

    It may be SigMF, raw samples, the output of a File Meta Sink, WAV or a NumPy file. Errors name
    the file and the cause.

    Args:
        path: The file or the named pipe to read. The path "-" is standard input.
        file_format: "cf32", "cf64", "ci16", "ci8", "cu8", any complex SigMF datatype, "sigmf",
            "wav" or "npy". With None, the file's name decides.

    Returns:
        A `Recording`.

    Example:
        This prints the offset of every burst in a recording of source 1::

            recording = open_recording("source1.sigmf-meta")
            receiver = twrelay.Receiver(*twrelay.optimal_pair(), recording.samp_rate)
            bursts = [burst for piece in recording.pieces() for burst in receiver.feed(piece)]
            print([burst.cfo_hz for burst in bursts + receiver.flush()])
    """
    if str(path) == "-":
        pipe.check_stdin()
        return _open_pipe(pipe.STDIN, file_format)
    path = Path(path)
    if path.is_fifo():
        return _open_pipe(path, file_format)
    if file_format is None and sigmf_reader.is_sigmf(path):
        file_format = "sigmf"
    kind = _kind(path, file_format)
    if kind == "sigmf":
        return sigmf_reader.open_sigmf(path)
    if not path.exists():
        raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), str(path))
    if inside := sorted(path.glob("*.sigmf-meta")):
        raise ValueError(f"{path} is a folder; name a recording in it, such as {inside[0]}")
    if not path.is_file():
        raise ValueError(f"{path} is not a regular file or a pipe")
    if not (file_format and kind in ("wav", "npy")) and (files := meta_sink.find_headers(path)):
        datatype = _raw_datatype(path, file_format) if file_format else None
        return meta_sink.open_meta_sink(*files, datatype)
    if kind == "wav":
        return wav.open_wav(path)
    if kind == "npy":
        return _with_name(_open_npy(path), format_from_name=False)
    return _open_raw(Recording, path, file_format, path.stat().st_size)


def _kind(path: Path, file_format: str | None) -> str:
    return (file_format or path.suffix).lower().lstrip(".")


def _open_pipe(path: Path, file_format: str | None) -> Recording:
    if (kind := _kind(path, file_format)) in ("sigmf", "wav", "npy"):
        raise ValueError(f"{path} is a pipe, and must carry raw samples, not {kind}")
    return _open_raw(pipe.Pipe, path, file_format, 0)


def _open_raw(reader: type[Recording], path: Path, file_format: str | None, size: int) -> Recording:
    # A converted file keeps the recorder's name, so a suffix that means something goes first.
    named = None
    if not file_format and _kind(path, None) in ("raw", "bin", "dat", "iq", ""):
        named = read_name(path.name).datatype
    datatype = named or _raw_datatype(path, file_format, RAW_FORMATS if reader.live else FORMATS)
    return _with_name(reader([path], datatype, [(0, size)]), format_from_name=bool(named))


def _raw_datatype(path: Path, file_format: str | None, choices: str = FORMATS) -> str:
    kind = _kind(path, file_format)
    if re.fullmatch(r"r?[fisu](8|16|32|64)(_[lb]e)?", kind):
        raise ValueError(f"{path}: {kind} is real-valued, and complex (IQ) samples are needed")
    datatype = _DATATYPES.get(kind, kind)
    if not sigmf_reader.COMPLEX_DATATYPE.fullmatch(datatype):
        cause = f"unknown format {file_format!r}" if file_format else "unknown format"
        raise ValueError(f"{path}: {cause}; give --format as {choices}")
    return datatype


def _with_name(recording: Recording, format_from_name: bool) -> Recording:
    """Add what a recorder has put in the name of a file that states no rate."""
    named = read_name(recording.files[0].name)
    taken = [f"rate {named.rate:.7g}"] if named.rate else []
    if format_from_name:
        taken.append(f"format {short_name(recording.datatype)}")
    if taken:
        recording.samp_rate = named.rate
        recording.captures = (Capture(0, named.frequency),)
        recording.notes = (f"took the {' and '.join(taken)} from the name",)
    return recording


def _open_npy(path: Path) -> Recording:
    try:
        with path.open("rb") as file:
            first = np.lib.format.read_magic(file)[0] == 1  # type: ignore[attr-defined]
            read = getattr(np.lib.format, f"read_array_header_{1 if first else 2}_0")
            shape, _, dtype = read(file)
            start = file.tell()
    except Exception as error:  # a damaged header fails in the tokeniser, in many ways
        raise ValueError(f"{path} is not a readable .npy file: {error}") from None
    if dtype.kind != "c" or dtype.itemsize > 16:
        cause = "real-valued" if dtype.kind in "fiu" else "not complex64 or complex128"
        raise ValueError(f"{path} is {cause} ({dtype}), and complex (IQ) samples are needed")
    if math.prod(shape) != max(shape, default=1):
        raise ValueError(f"{path} has shape {shape}, and one row of samples is needed")
    datatype = f"cf{4 * dtype.itemsize}_{'be' if dtype.str[0] == '>' else 'le'}"
    size = min(math.prod(shape) * dtype.itemsize, path.stat().st_size - start)
    return Recording([path], datatype, [(start, size)])
