"""Telling what a file is, and the formats that need no library."""

from __future__ import annotations

import errno
import math
import os
import re
import struct
from pathlib import Path

import numpy as np

from . import sigmf_reader
from .recording import Recording

RAW_NAMES = {
    "cf32_le": ("cf32", "fc32", "cfile", "complex", "complex64", "c64"),
    "cf64_le": ("cf64", "fc64"),
    "ci16_le": ("ci16", "cs16", "sc16", "c16", "complex32s"),
    "ci8": ("ci8", "cs8", "sc8", "c8", "complex16s"),
    "cu8": ("cu8", "uc8", "complex16u"),
}
_DATATYPES = {name: datatype for datatype, names in RAW_NAMES.items() for name in names}
FORMATS = "cf32, cf64, ci16, ci8, cu8, any complex SigMF datatype, sigmf, wav or npy"


def open_recording(path: str | Path, file_format: str | None = None) -> Recording:
    """`file_format` overrides what the name says. Errors name the file and the cause."""
    path = Path(path)
    if file_format is None and sigmf_reader.is_sigmf(path):
        file_format = "sigmf"
    kind = (file_format or path.suffix).lower().lstrip(".")
    if kind == "sigmf":
        return sigmf_reader.open_sigmf(path)
    if not path.exists():
        raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), str(path))
    if not path.is_file():
        raise ValueError(f"{path} is not a regular file")
    if kind == "wav":
        return _open_wav(path)
    if kind == "npy":
        return _open_npy(path)
    if re.fullmatch(r"r?[fisu](8|16|32|64)(_[lb]e)?", kind):
        raise ValueError(f"{path}: {kind} is real-valued, and complex (IQ) samples are needed")
    datatype = _DATATYPES.get(kind, kind)
    if not sigmf_reader.COMPLEX_DATATYPE.fullmatch(datatype):
        cause = f"unknown format {file_format!r}" if file_format else "unknown format"
        raise ValueError(f"{path}: {cause}; give --format as {FORMATS}")
    return Recording([path], datatype, [(0, path.stat().st_size)])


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


def _open_wav(path: Path) -> Recording:
    # The standard library reads neither float nor RF64 files, which SDR programs write.
    layout = b""
    with path.open("rb") as file:
        riff = file.read(12)
        if riff[:4] not in (b"RIFF", b"RF64") or riff[8:] != b"WAVE":
            raise ValueError(f"{path} is not a WAV file: it has no RIFF header")
        while True:
            if len(header := file.read(8)) < 8 or not header[:4].strip(b"\0"):
                raise ValueError(f"{path} is a damaged WAV file: it has no data chunk")
            name, size = struct.unpack("<4sI", header)
            start = file.tell()
            if name == b"data":
                break
            if name == b"fmt ":
                layout = file.read(min(size, 40))
            file.seek(start + size + size % 2)
    if len(layout) < 16:
        raise ValueError(f"{path} is a damaged WAV file: it has no format chunk")
    encoding, channels, rate, _, _, bits = struct.unpack_from("<HHIIHH", layout)
    if encoding == 0xFFFE:
        encoding = int.from_bytes(layout[24:26], "little")
    if channels != 2:
        cause = "is real-valued (one channel)" if channels == 1 else f"has {channels} channels"
        raise ValueError(f"{path} {cause}, and I and Q in two channels are needed")
    if (encoding, bits) not in ((1, 8), (1, 16), (1, 24), (1, 32), (3, 32), (3, 64)):
        raise ValueError(f"{path} has WAV encoding {encoding} at {bits} bits; use PCM or float")
    datatype = "cu8" if bits == 8 else f"c{'i' if encoding == 1 else 'f'}{bits}_le"
    # A recorder that was stopped, or went past 4 GB, leaves no true size.
    present = path.stat().st_size - start
    size = present if size in (0, 0xFFFFFFFF) else min(size, present)
    return Recording([path], datatype, [(start, size)], float(rate) or None)
