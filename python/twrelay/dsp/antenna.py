"""One antenna's stream: buffering, and one report for each burst, in order."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .checks import Complex
from .kernels.plain import HOP
from .pipeline import Found, Pipeline, Report
from .plan import Plan

_PIECE = 1 << 20  # samples searched at a time, which bounds the memory
_COPY_UP_TO = 1 << 13  # longer pieces are searched where they lie
_BETTER = 1.26  # in SNR, for the later of two fits to one burst to replace the first


class Antenna:
    """Its methods are those of `Receiver`, which checks their arguments."""

    def __init__(self, plan: Plan, pipeline: Pipeline, timed: bool) -> None:
        self._plan, self._pipeline, self._timed, length = plan, pipeline, timed, len(plan.partner)
        by_trial = 0 if timed or plan.trigger_hops else length  # that search reads further
        self._before, self._after = plan.before + by_trial, plan.after + by_trial
        self._buffer = np.zeros(2 * (self._before + self._after + HOP) + _COPY_UP_TO, np.complex64)
        self.spacing = length - plan.block_len  # the least between two bursts' starts
        self._guess_error = 0 if timed else plan.reach + 2 * plan.span  # the most, in samples
        self._starts: list[int] = []
        self._held: list[Found] = []
        self._restart()
        # Compile now, not in the middle of a live stream.
        list(self._pipeline.search(self._buffer, range(0), self._before, 1))

    @property
    def latency(self) -> int:
        return self._after + self.spacing + self._guess_error + HOP

    @property
    def settled(self) -> int:
        return max(
            0, min([self._next - self._guess_error, *(burst.sample for burst in self._held)])
        )

    def feed(self, array: Complex, starts: list[int]) -> Iterator[list[Report]]:
        if starts:
            self._starts = sorted({*self._starts, *starts})
        for first in range(0, len(array), _PIECE):
            # Any other type or flag of array would be compiled for afresh.
            yield from self._take(
                np.require(array[first : first + _PIECE], np.complex64, ["C", "A", "W", "E"])
            )

    def flush(self) -> list[Report]:
        self._append(np.zeros(self._after + HOP, np.complex64))
        bursts = [burst for part in self._advance() for burst in part]
        bursts += map(self._pipeline.report, self._held)
        self._restart()
        return bursts

    def _restart(self) -> None:
        self.received = 0
        self._next = -HOP * -(-self._plan.block_len // HOP)  # first guess not yet tried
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
            self._buffer[: self._end - keep] = self._buffer[
                keep - self._base : self._end - self._base
            ]
            self._base = keep
        at = self._end - self._base
        if at + len(piece) > len(self._buffer):
            self._buffer = np.concatenate([self._buffer[:at], np.zeros(len(piece), np.complex64)])
        self._buffer[at : at + len(piece)] = piece
        self._end += len(piece)

    def _advance(self) -> Iterator[list[Report]]:
        return map(self._complete, self._measure_new())

    def _complete(self, new: list[Found]) -> list[Report]:
        """Of these and the held bursts, those that nothing to come can overlap."""
        bursts = self._held
        for burst in new:
            # An overlap is a second trigger or tag on one burst, perhaps fitted on its flank.
            if not bursts or burst.sample >= bursts[-1].sample + self.spacing:
                bursts.append(burst)
            elif (
                burst.fit.measurement.snr > _BETTER * bursts[-1].fit.measurement.snr
                and not self._timed
            ):
                bursts[-1] = burst
        rivals_from = self._next - self._guess_error
        self._held = (
            [bursts.pop()] if bursts and bursts[-1].sample + self.spacing > rivals_from else []
        )
        return [self._pipeline.report(found) for found in bursts]

    def _measure_new(self) -> Iterator[list[Found]]:
        first, ready = self._next, self._end - self._after + 1  # those with all their context
        if ready <= first:
            return
        received, stride = range(-self._base, self.received - self._base), self._plan.stride
        if self._timed:
            starts = [start - self._base for start in self._starts if start < ready]
            del self._starts[: len(starts)]
            self._next = ready
            yield self._pipeline.measure(self._buffer, received, starts) if starts else []
            return
        count = -((first - ready) // stride)
        for done, found in self._pipeline.search(self._buffer, received, first - self._base, count):
            self._next += done * stride
            yield found
