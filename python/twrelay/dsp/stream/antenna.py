"""One antenna's stream: it is buffered and searched, and gives each burst once, in order."""

import functools
import itertools
import operator
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from ..checks import Complex
from ..fit import verdict
from ..fit.candidates import Fitted, fit_all
from ..kernels.plain import HOP
from ..kernels.switch import fastest
from ..search.exhaustive import search_by_trial
from ..search.prepared_pair import PreparedPair
from ..search.trigger import trigger
from .reporter import Found, Report, Reporter
from .second_thread import shared

# A long stretch is cut into parts for two threads. Each part has a cost of its own, so it holds
# about this many bursts, and one sample counts as this share of a burst.
PART, SAMPLE_COST = 16, 1 / 30_000
MEMORY = 100_000  # samples over which the density of bursts is averaged
FIRST_DENSITY = 1 / 4000  # assumed at the start. Too many parts cost less than too few
_PIECE = 1 << 20  # samples searched at a time, which bounds the memory
_COPY_UP_TO = 1 << 13  # longer pieces are searched where they lie
_BETTER = 1.26  # in SNR, for the later of two fits to one burst to replace the first


class Antenna:
    """Searches one antenna's stream. Its methods are those of `Receiver`, without the checks.

    If `traced`, each fit keeps what `diversity` needs to combine it with other antennas'.
    """

    def __init__(self, pair: PreparedPair, reporter: Reporter, timed: bool, traced: bool) -> None:
        self._pair, self._reporter, self._timed, self._traced = pair, reporter, timed, traced
        self._density, length = FIRST_DENSITY, len(pair.partner)
        by_trial = 0 if timed or pair.trigger_hops else length  # that search reads further
        self._before, self._after = pair.before + by_trial, pair.after + by_trial
        room = 2 * (self._before + self._after + HOP) + _COPY_UP_TO
        self._buffer: Complex = np.zeros(room, np.complex64)
        self.spacing = length - pair.block_len  # the least between two bursts' starts
        self._guess_error = 0 if timed else pair.reach + 2 * pair.span  # the most, in samples
        self._starts: list[int] = []
        self._held: list[Found] = []
        self._restart()
        # To compile now, and not in a live stream.
        self._search(range(0), self._before, 1)
        self._fit(range(0), [self._before], True)

    @property
    def latency(self) -> int:
        return self._after + self.spacing + self._guess_error + HOP

    @property
    def settled(self) -> int:
        held = (burst.sample for burst in self._held)
        return max(0, min([self._next - self._guess_error, *held]))

    def feed(self, array: Complex, starts: list[int]) -> Iterator[list[Report]]:
        if starts:
            self._starts = sorted({*self._starts, *starts})
        for first in range(0, len(array), _PIECE):
            # Any other type or flag of array would be compiled for afresh.
            piece = np.require(array[first : first + _PIECE], np.complex64, ["C", "A", "W", "E"])
            yield from self._take(piece)

    def flush(self) -> list[Report]:
        self._append(np.zeros(self._after + HOP, np.complex64))
        bursts = [burst for part in self._advance() for burst in part]
        bursts += map(self._reporter.report, self._held)
        self._restart()
        return bursts

    def _restart(self) -> None:
        self.received = 0
        self._next = -HOP * -(-self._pair.block_len // HOP)  # first guess not yet tried
        self._base = self._next - self._before  # stream index of the buffer's first sample
        self._end = 0  # stream index just past the buffer's last sample
        self._buffer[: -self._base] = 0
        self._starts.clear()
        self._held = []

    def _take(self, piece: Complex) -> Iterator[list[Report]]:
        seam = self._before + self._after + HOP
        joined = piece if len(piece) <= max(_COPY_UP_TO, 2 * seam) else piece[:seam]
        self._append(joined)
        self.received += len(joined)
        yield from self._advance()
        if joined is not piece:
            buffer, self._buffer, self._base = self._buffer, piece, self._end - seam
            self._end = self.received = self._base + len(piece)
            try:
                yield from self._advance()
            finally:
                self._buffer, self._base = buffer, self._end - seam
                buffer[:seam] = piece[-seam:]

    def _append(self, piece: Complex) -> None:
        if self._end + len(piece) - self._base > len(self._buffer):
            keep = self._next - self._before
            kept = self._buffer[keep - self._base : self._end - self._base]
            self._buffer[: len(kept)], self._base = kept, keep
        at = self._end - self._base
        if at + len(piece) > len(self._buffer):
            self._buffer = np.concatenate([self._buffer[:at], np.zeros(len(piece), np.complex64)])
        self._buffer[at : at + len(piece)] = piece
        self._end += len(piece)

    def _advance(self) -> Iterator[list[Report]]:
        return map(self._complete, self._measure_new())

    def _complete(self, new: list[Found]) -> list[Report]:
        """Of these and the held bursts, those that nothing to come can overlap."""
        bursts, snr_of = self._held, operator.attrgetter("fit.measurement.snr")
        for burst in new:
            # An overlap is a second trigger or tag on one burst, perhaps fitted on its flank.
            if not bursts or burst.sample >= bursts[-1].sample + self.spacing:
                bursts.append(burst)
            elif not self._timed and snr_of(burst) > _BETTER * snr_of(bursts[-1]):
                bursts[-1] = burst
        is_open = bursts and bursts[-1].sample + self.spacing > self._next - self._guess_error
        self._held = [bursts.pop()] if is_open else []
        return [self._reporter.report(found) for found in bursts]

    def _measure_new(self) -> Iterator[list[Found]]:
        first, ready = self._next, self._end - self._after + 1  # those with all their context
        if ready <= first:
            return
        received, stride = range(-self._base, self.received - self._base), self._pair.stride
        if self._timed:
            starts = [start - self._base for start in self._starts if start < ready]
            del self._starts[: len(starts)]
            self._next = ready
            fits = self._fit(received, starts, True)
            yield self._reporter.with_offsets(fits, self._buffer, received, timed=True)
            return
        count = -((first - ready) // stride)
        parts = min(count, 1 + int(count * stride * (self._density + SAMPLE_COST) / PART))
        spans = list(itertools.pairwise(count * k // parts for k in range(parts + 1)))
        jobs = [
            functools.partial(self._search, received, first - self._base + a * stride, b - a)
            for a, b in spans
        ]
        for (begin, end), fits in zip(spans, shared(jobs), strict=True):
            size = (end - begin) * stride
            self._next += size
            self._density += (len(fits) - self._density * size) / (size + MEMORY)
            real = [fit for fit in fits if not verdict.is_false(fit.measurement, self._pair)]
            yield self._reporter.with_offsets(real, self._buffer, received, timed=False)

    def _search(self, received: range, first: int, count: int) -> list[Fitted]:
        """The bursts near `count` positions in the buffer, `pair.stride` apart from `first` on."""
        samples, pair = self._buffer, self._pair
        if pair.trigger_hops:
            return self._fit(received, fastest(trigger)(samples, first, count, pair), False)
        starts = [
            fastest(search_by_trial)(samples, guess, received.start, received.stop, pair)
            for guess in range(first, first + count * pair.stride, pair.stride)
        ]
        return self._fit(received, [start for start in starts if start >= 0], True)

    def _fit(self, received: range, guesses: ArrayLike, exact: bool) -> list[Fitted]:
        if not len(at := np.asarray(guesses, np.int64)):
            return []
        los = np.full(len(at), received.start)
        return fit_all(self._buffer, at, exact, los, los + len(received), self._pair, self._traced)
