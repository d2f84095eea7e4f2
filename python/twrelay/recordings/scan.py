"""Takes a recording through the receiver, a stretch at a time."""

import contextlib
import warnings
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from ..dsp.burst import Burst
from ..dsp.checks import Complex
from ..dsp.resample import Resampler
from ..dsp.stream.advice import Adviser
from ..outputs import interrupts
from . import Capture, Recording


@dataclass(frozen=True)
class Sighting:
    """A burst, and where it lies in the file."""

    burst: Burst
    sample: int
    length: int  # of its preamble, in the file's samples
    time: float  # seconds from the first sample, with the gaps
    capture: Capture


class Searcher(Protocol):
    """What a scan needs of a `Receiver`."""

    @property
    def unused_antennas(self) -> list[int]: ...
    def feed(self, samples: Complex) -> list[Burst]: ...
    def flush(self) -> list[Burst]: ...


class Scan:
    def __init__(
        self,
        recording: Recording,
        channels: list[int],
        rate: float,
        receiver: Searcher,
        preamble_len: int,
        adviser: Adviser,
        resamplers: list[Resampler],  # one for each channel, or none
    ) -> None:
        self._recording, self._channels, self._rate = recording, channels, rate
        self._receiver, self._adviser, self._resamplers = receiver, adviser, resamplers
        self._ratio = resamplers[0].ratio if resamplers else 1.0
        self._length = round(preamble_len * self._ratio)
        self._index = 0  # of the capture that is being read
        self._began = recording.captures[0].time or 0.0  # that capture's time
        self._position = self._damaged = 0
        self._interrupted = False
        self._ending = contextlib.ExitStack()

    def sightings(self, advance: Callable[[int], Any]) -> Generator[Sighting, None, None]:
        """Yield every burst, and tell `advance` of each stretch of a file that is done."""
        yield from self._from_pipe() if self._recording.live else self._from_file(advance)
        yield from self._end_capture()
        if self._damaged:
            text = f"{self._recording.files[0]} has {self._damaged} NaN or Inf samples"
            warnings.warn(f"{text}; is the format right?", stacklevel=2)

    @contextlib.contextmanager
    def ending_on_interrupt(self) -> Iterator[None]:
        """Ctrl-C ends a pipe as its last sample would, and is raised once the results are out.

        It is the usual end of a pipe, whose samples cannot be read again.
        """
        with self._ending:
            yield
        if self._interrupted:
            raise KeyboardInterrupt

    def _from_file(self, advance: Callable[[int], Any]) -> Iterator[Sighting]:
        for piece in self._recording.pieces():
            yield from self._take(piece)
            advance(piece.shape[-1])

    def _from_pipe(self) -> Iterator[Sighting]:
        try:
            for piece in self._recording.pieces():
                with interrupts.held():
                    yield from self._take(piece)
            self._ending.enter_context(interrupts.held())
        except KeyboardInterrupt:
            self._interrupted = True

    def _take(self, piece: Complex) -> Iterator[Sighting]:
        piece = np.atleast_2d(piece)
        if len(self._channels) < len(piece):  # choosing copies
            piece = piece[self._channels]
        self._damaged += piece.size - int(np.count_nonzero(np.isfinite(piece)))
        captures = self._recording.captures
        while self._index + 1 < len(captures):
            capture, following = captures[self._index : self._index + 2]
            if (room := following.start - self._position) >= piece.shape[1]:
                break
            yield from self._feed(piece[:, :room])
            yield from self._end_capture()
            piece, self._index = piece[:, room:], self._index + 1
            unbroken = self._began + (following.start - capture.start) / self._rate
            self._began = unbroken if following.time is None else following.time
        yield from self._feed(piece)

    def _feed(self, piece: Complex) -> Iterator[Sighting]:
        self._position += piece.shape[1]
        if self._resamplers:
            piece = np.array(list(map(Resampler.process, self._resamplers, piece)))
        yield from self._search(piece)

    def _end_capture(self) -> Iterator[Sighting]:
        if self._resamplers:
            yield from self._search(np.array([each.flush() for each in self._resamplers]))
        yield from self._placed(self._receiver.flush())

    def _search(self, samples: Complex) -> Iterator[Sighting]:
        self._adviser.listen(samples)
        yield from self._placed(self._receiver.feed(samples))

    def _placed(self, bursts: list[Burst]) -> Iterator[Sighting]:
        captures, index = self._recording.captures, self._index
        self._adviser.note_unused([self._channels[k] for k in self._receiver.unused_antennas])
        for burst in bursts:
            into = round(burst.sample * self._ratio)
            sample = captures[index].start + into
            # What a retune or a gap has cut is no burst. Resampling may misplace one by a sample.
            overhang = sample + self._length - self._position - (self._ratio != 1) * self._ratio
            if (index and _began_earlier(burst)) or (index + 1 < len(captures) and overhang > 0):
                continue
            self._adviser.note(burst.flags)
            length = min(self._length, self._position - sample)
            yield Sighting(burst, sample, length, self._began + into / self._rate, captures[index])


def _began_earlier(burst: Burst) -> bool:
    """The receiver puts such a burst at sample 0, with its paths at negative delays."""
    power = np.sum(np.abs(np.atleast_2d(burst.partner_channel)) ** 2, axis=0)
    early = power[: max(0, -burst.partner_first_tap)]
    return burst.sample == 0 and bool(early.sum() > power.sum() / 2)
