"""The streaming receiver: samples in, in pieces of any size, and bursts out."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import ArrayLike

from . import checks
from .burst import Burst
from .checks import Complex
from .estimate import check_method
from .kernels.plain import HOP
from .pipeline import Found, Pipeline
from .plan import check_max_offset, make_plan
from .preamble import Preamble, check_pair

_PIECE = 1 << 20  # samples searched at a time, which bounds the memory
_COPY_UP_TO = 1 << 13  # longer pieces are searched where they lie
_BETTER = (
    1.26  # in SNR, by which the later of two fits to one burst must be better, to replace the first
)


class Receiver:
    """Finds the partner's preambles in a stream, and estimates the offset of each.

    The result does not depend on how the stream is cut up, nor on its scale. `own=None` is
    one-way relaying. `echo_offset` is the offset in Hz at which the own echo returns. With
    `timed=True` there is no search: bursts are measured at the `starts` given to `feed`.
    `max_offset` is the range in Hz around `echo_offset`; None is samp_rate / (2 L). The error
    bars learn the radios' phase noise and leakage from earlier bursts, also across `flush`.

    >>> from gnuradio.twrelay import optimal_pair
    >>> own, partner = optimal_pair()
    >>> heard = own.samples + partner.samples * np.exp(2j * np.pi * 0.003 * np.arange(96))
    >>> receiver = Receiver(own, partner, samp_rate=1e6)
    >>> [(b.sample, round(b.cfo_hz)) for b in receiver.feed(np.r_[np.zeros(500), heard, [0] * 500])]
    [(500, 3000)]
    """

    def __init__(
        self,
        own: Preamble | None,
        partner: Preamble,
        samp_rate: float = 1.0,
        method: str = "joint",
        *,
        echo_offset: float = 0.0,
        noise_cov: ArrayLike | None = None,
        timed: bool = False,
        max_offset: float | None = None,
    ) -> None:
        check_pair(own, partner)
        self.samp_rate = checks.positive("samp_rate", samp_rate)
        shift = checks.frequency("echo_offset", echo_offset, self.samp_rate)
        reach = check_max_offset(max_offset, partner, self.samp_rate)
        self._plan = plan = make_plan(own, partner, shift, reach)
        cov = check_method(method, noise_cov, plan)
        if cov is not None and cov.ndim != 2:
            raise ValueError(f"a stream takes one noise_cov matrix, got shape {cov.shape}")
        self._pipeline, self._timed = Pipeline(plan, self.samp_rate, method, cov), bool(timed)
        by_trial = 0 if timed or plan.trigger_hops else len(partner)  # that search reads further
        self._before, self._after = plan.before + by_trial, plan.after + by_trial
        self._buffer = np.zeros(2 * (self._before + self._after + HOP) + _COPY_UP_TO, np.complex64)
        self._spacing = len(partner) - plan.block_len  # the least between two bursts' starts
        self._guess_error = 0 if timed else plan.reach + 2 * plan.span  # the most, in samples
        self._starts: list[int] = []
        self._held: list[Found] = []
        self._restart()
        # Compile now, not in the middle of a live stream.
        list(self._pipeline.search(self._buffer, range(0), self._before, 1))

    @property
    def latency(self) -> int:
        """A burst is reported by the time this many samples from its start have been fed."""
        return self._after + self._spacing + self._guess_error + HOP

    @property
    def settled(self) -> int:
        """No burst still to be reported starts before this sample."""
        return max(
            0, min([self._next - self._guess_error, *(burst.sample for burst in self._held)])
        )

    def feed(self, samples: ArrayLike, starts: Iterable[int] = ()) -> list[Burst]:
        """Take the next samples, and return the bursts that are now complete.

        `starts` are for a timed receiver: stream indices, no earlier than these samples.
        """
        return [burst for part in self.feed_in_parts(samples, starts) for burst in part]

    def feed_in_parts(
        self, samples: ArrayLike, starts: Iterable[int] = ()
    ) -> Iterator[list[Burst]]:
        """As `feed`, but later bursts are fitted while the caller uses earlier ones.

        Take every part before any other call.
        """
        array = checks.complex_array("samples", samples)
        if array.ndim != 1:
            raise ValueError(f"samples must be one-dimensional, got shape {array.shape}")
        if starts := [checks.integer("start", start, self._received) for start in starts]:
            if not self._timed:
                raise ValueError("starts need a Receiver made with timed=True")
            self._starts = sorted({*self._starts, *starts})
        for first in range(0, len(array), _PIECE):
            # Any other type or flag of array would be compiled for afresh.
            yield from self._take(
                np.require(array[first : first + _PIECE], np.complex64, ["C", "A", "W", "E"])
            )

    def flush(self) -> list[Burst]:
        """End the stream and return its last bursts. The next `feed` starts again at sample 0."""
        self._append(np.zeros(self._after + HOP, np.complex64))
        bursts = [burst for part in self._advance() for burst in part]
        bursts += map(self._pipeline.report, self._held)
        self._restart()
        return bursts

    def _restart(self) -> None:
        self._received = 0
        self._next = -HOP * -(-self._plan.block_len // HOP)  # first guess not yet tried
        self._base = self._next - self._before  # stream index of the buffer's first sample
        self._end = 0  # stream index just past the buffer's last sample
        self._buffer[: -self._base] = 0
        self._starts.clear()
        self._held = []

    def _take(self, piece: Complex) -> Iterator[list[Burst]]:
        seam = self._before + self._after + HOP
        joined = piece if len(piece) <= max(_COPY_UP_TO, 2 * seam) else piece[:seam]
        self._append(joined)
        self._received += len(joined)
        yield from self._advance()
        if joined is not piece:
            buffer, self._buffer, self._base = self._buffer, piece, self._end - seam
            self._end = self._received = self._base + len(piece)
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

    def _advance(self) -> Iterator[list[Burst]]:
        return map(self._complete, self._measure_new())

    def _complete(self, new: list[Found]) -> list[Burst]:
        """Of these and the held bursts, those that nothing to come can overlap."""
        bursts = self._held
        for burst in new:
            # An overlap is a second trigger or tag on one burst, perhaps fitted on its flank.
            if not bursts or burst.sample >= bursts[-1].sample + self._spacing:
                bursts.append(burst)
            elif (
                burst.fit.measurement.snr > _BETTER * bursts[-1].fit.measurement.snr
                and not self._timed
            ):
                bursts[-1] = burst
        rivals_from = self._next - self._guess_error
        self._held = (
            [bursts.pop()] if bursts and bursts[-1].sample + self._spacing > rivals_from else []
        )
        return [self._pipeline.report(found) for found in bursts]

    def _measure_new(self) -> Iterator[list[Found]]:
        first, ready = self._next, self._end - self._after + 1  # those with all their context
        if ready <= first:
            return
        received, stride = range(-self._base, self._received - self._base), self._plan.stride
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
