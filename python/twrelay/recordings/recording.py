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
    """Return a datatype as the user would give it to --format."""
    return datatype.removesuffix("_le")


@dataclass(frozen=True)
class Capture:
    """The beginning of a stretch of samples that does not continue the one before.

    Attributes:
        start: The index of its first sample, among those that `Recording.pieces` gives.
        frequency: The carrier frequency in Hz, or None if it is unknown.
        time: The time in seconds from the recording's first sample, or None if it is unknown.
        round: The number of the round that it holds, or None if the file does not say.
    """

    start: int
    frequency: float | None = None
    time: float | None = None
    round: int | None = None


@dataclass
class Recording:
    """An IQ recording, as `open_recording` returns it.

    `pieces` gives the samples, and ``len(recording)`` is their number.

    Attributes:
        files: Every file that is read, with the samples' file first.
        datatype: The samples' type as SigMF names it, such as "ci16_le". WAV can also be "ci24_le".
        spans: The first byte and the number of bytes of each stretch of samples.
        samp_rate: The sample rate in Hz, or None if the recording does not state it.
        metadata: The SigMF metadata as a dict, or None.
        opener: A function that opens the samples' bytes, where they are not a plain file.
        live: True for a pipe. Then `pieces` runs only once, and the length counts the samples that
            have been read so far.
        notes: Things to tell the user that are not faults.
        captures: A `Capture` for each unbroken stretch of samples.
        first_index: The number of the first sample, which is SigMF's core:offset.
        channels: The number of channels, which are interleaved sample by sample. Lengths and
            indices count the samples of one channel.
    """

    files: list[Path]
    datatype: str
    spans: list[tuple[int, int]]
    samp_rate: float | None = None
    metadata: dict[str, Any] | None = None
    opener: Callable[[], contextlib.AbstractContextManager[IO[bytes]]] | None = None
    _: KW_ONLY
    live: bool = False
    notes: tuple[str, ...] = ()
    captures: tuple[Capture, ...] = (Capture(0),)
    first_index: int = 0
    channels: int = 1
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
        """Yield the samples as complex64 arrays, with integers scaled to a full scale of 1.

        With several channels, each array has a row for each.
        """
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
