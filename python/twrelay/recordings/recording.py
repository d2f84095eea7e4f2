"""Interleaved I and Q in a stream of bytes, whatever file it came from."""

from __future__ import annotations

import contextlib
import lzma
import tarfile
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import KW_ONLY, dataclass, field
from pathlib import Path
from typing import IO, Any

import numpy as np

from ..dsp.checks import Complex

PIECE = 1 << 18  # samples
ARCHIVE_ERRORS = (tarfile.TarError, zipfile.BadZipFile, EOFError, zlib.error, lzma.LZMAError)


def sample_bytes(datatype: str) -> int:
    return int(datatype.partition("_")[0][2:]) // 4


def short_name(datatype: str) -> str:
    """As the user would give it to --format."""
    return datatype.removesuffix("_le")


@dataclass(frozen=True)
class Capture:
    """The beginning of a stretch of samples that does not continue the one before."""

    start: int  # an index into the samples that pieces() gives
    frequency: float | None = None  # Hz
    time: float | None = None  # seconds from the recording's first sample
    round: int | None = None


@dataclass
class Recording:
    files: list[Path]  # everything that is read, the samples' file first
    datatype: str  # as SigMF names it, such as ci16_le; WAV can also be ci24_le
    spans: list[tuple[int, int]]  # (first byte, bytes) of each stretch of samples
    samp_rate: float | None = None
    metadata: dict[str, Any] | None = None  # SigMF's
    opener: Callable[[], contextlib.AbstractContextManager[IO[bytes]]] | None = None
    _: KW_ONLY
    live: bool = False  # a pipe: pieces() runs once, and len() counts the samples read so far
    notes: tuple[str, ...] = ()  # things to tell the user that are not faults
    captures: tuple[Capture, ...] = (Capture(0),)
    first_index: int = 0  # the number of the first sample: SigMF's core:offset
    channels: int = 1  # interleaved sample by sample; lengths and indices count one of them
    _width: int = field(init=False)  # bytes in I or in Q

    def __post_init__(self) -> None:
        self._width = sample_bytes(self.datatype) // 2
        self._warn_of_partial_sample()

    @property
    def _stride(self) -> int:
        """Bytes in one sample of every channel."""
        return 2 * self._width * self.channels

    def _warn_of_partial_sample(self) -> None:
        if spare := self.spans[-1][1] % self._stride:
            warnings.warn(
                f"{self.files[0]} is cut off in mid-sample; its last {spare} byte(s) are ignored",
                stacklevel=3,
            )

    def __len__(self) -> int:
        return sum(size // self._stride for _, size in self.spans)

    def pieces(self) -> Iterator[Complex]:
        """The samples as complex64, with integers scaled to +-1. Several channels are rows."""
        sample, piece = self._stride, PIECE // self.channels
        try:
            with self.opener() if self.opener else self.files[0].open("rb") as stream:
                for first, size in self.spans:
                    stream.seek(first)
                    for done in range(0, size // sample, piece):
                        wanted = min(piece, size // sample - done) * sample
                        if len(data := stream.read(wanted)) < wanted:
                            raise EOFError("it ends early")
                        yield self._decoded(data)
        except ARCHIVE_ERRORS as error:
            raise ValueError(f"{self.files[0]} is damaged: {error}") from None

    def _decoded(self, data: bytes) -> Complex:
        kind, order = self.datatype[1], ">" if self.datatype.endswith("_be") else "<"
        parts: np.ndarray
        if self._width == 3:
            triples = np.frombuffer(data, np.uint8).reshape(-1, 3)
            parts = np.pad(triples, ((0, 0), (1, 0))).view("<i4").ravel()
        else:
            parts = np.frombuffer(data, f"{order}{kind}{self._width}")
        full_scale = 2.0 ** (8 * parts.itemsize - 1)
        if kind == "u":
            parts = parts - full_scale
        with np.errstate(over="ignore", invalid="ignore"):
            values = parts.astype(np.float32)
        if kind != "f":
            values /= full_scale
        samples = values.view(np.complex64)
        return samples.reshape(-1, self.channels).T if self.channels > 1 else samples
