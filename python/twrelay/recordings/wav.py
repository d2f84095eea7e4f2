"""WAV, RF64 and BW64. The standard library reads neither float nor RF64, which SDR programs write.

A recorder that was stopped, or went past 4 GiB, leaves no true size. So a size is believed only if
the file ends there or other chunks follow.
"""

import re
import struct
import warnings
from pathlib import Path
from typing import IO

from .recording import Recording

WRAP = 1 << 32
TAIL = 1 << 20  # bytes searched for the chunks that follow samples of unknown size
MAX_CHUNKS = 32  # of unknown kinds in a row; more are a pattern in the samples
# These are taken for chunks even when cut off. Others must end with the file or the RIFF chunk.
KNOWN_CHUNKS = (
    *(b"LIST", b"auxi", b"JUNK", b"PAD ", b"id3 ", b"ID3 ", b"bext", b"iXML", b"axml"),
    *(b"cue ", b"smpl", b"fact", b"PEAK", b"_PMX"),
)
_CHUNK_NAME = re.compile(rb"\w[ -~]{3}")
_SMALL_CHUNK = re.compile(rb"(?=\w[\w ]{3}(?!\0{4})..[\0-\x0f]\0)", re.DOTALL)


def is_wav(head: bytes) -> bool:
    return head[:4] in (b"RIFF", b"RF64", b"BW64") and head[8:12] == b"WAVE"


def open_wav(path: Path) -> Recording:
    layout = large_sizes = b""
    end = path.stat().st_size
    with path.open("rb") as file:
        if not is_wav(riff := file.read(12)):
            raise ValueError(f"{path} is not a WAV file: it has no RIFF header")
        while True:
            if len(header := file.read(8)) < 8 or not header[:4].strip(b"\0"):
                raise ValueError(f"{path} is a damaged WAV file: it has no data chunk")
            name, stated = struct.unpack("<4sI", header)
            start = file.tell()
            if name == b"data":
                break
            if name == b"fmt ":
                layout = file.read(min(stated, 40))
            elif name == b"ds64":
                large_sizes = file.read(min(stated, 16))
            file.seek(start + stated + stated % 2)
        datatype, rate = _sample_format(path, layout)
        riff_size = int.from_bytes(riff[4:8], "little")
        if len(large_sizes) == 16 and stated in (0, WRAP - 1):
            riff_size, stated = struct.unpack("<QQ", large_sizes)
        size = _end_of_samples(file, start + stated, start, 8 + riff_size, end) - start
    if size != stated:
        cause = "is cut short or unfinished" if size < stated else "has a stale or wrapped size"
        warnings.warn(
            f"{path} {cause}: it states {stated} bytes of samples; reading the {size} it holds",
            stacklevel=2,
        )
    return Recording([path], datatype, [(start, size)], float(rate) or None)


def _sample_format(path: Path, layout: bytes) -> tuple[str, int]:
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
    return "cu8" if bits == 8 else f"c{'i' if encoding == 1 else 'f'}{bits}_le", rate


def _end_of_samples(file: IO[bytes], stated_end: int, start: int, riff_end: int, end: int) -> int:
    candidates = [*range(stated_end, end + 1, WRAP)]
    tail = file.seek(max(start, end - TAIL))
    candidates += [tail + match.start() for match in _SMALL_CHUNK.finditer(file.read(TAIL))]
    return next((at for at in candidates if _only_chunks_follow(file, at, riff_end, end)), end)


def _only_chunks_follow(file: IO[bytes], at: int, riff_end: int, end: int) -> bool:
    for _ in range(MAX_CHUNKS):
        if at >= end:
            return at == end
        file.seek(at)
        header = file.read(8)
        name, size = header[:4], int.from_bytes(header[4:], "little")
        # Taggers append ID3 without a chunk round it.
        tagged = (name[:3], end - at) == (b"TAG", 128) or name in (b"ID3\3", b"ID3\4")
        if tagged or name in KNOWN_CHUNKS:
            return True
        # Samples can spell a name, and are often followed by zeros.
        if len(header) < 8 or not size or not _CHUNK_NAME.fullmatch(name):
            return False
        at += 8 + size
        if {at, at + size % 2} & {riff_end, end}:
            return True
        at += size % 2
    return False
