"""The streaming receiver: samples in, in pieces of any size, and bursts out."""

from __future__ import annotations

import functools
import math
import os
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import checks, measure
from .accel import announcing_compilation, fastest
from .burst import Burst
from .checks import Complex, Real
from .estimate import check_method, window_estimate
from .exhaustive import search_by_trial
from .plan import HOP, make_plan
from .preamble import Preamble, check_pair
from .trigger import trigger

_PIECE = 1 << 20  # samples searched at a time, which bounds the memory
_COPY_UP_TO = 1 << 13  # longer pieces are searched where they lie
_BACKLOG = 1 << 18  # a piece this long is worth sharing with a second thread
Measured = tuple[Real, Complex]  # records and channels
_FLAG_SETS = [
    tuple(name for bit, name in enumerate(measure.FLAG_NAMES) if mask >> bit & 1)
    for mask in range(1 << len(measure.FLAG_NAMES))
]
_NO_TAPS = np.zeros(0, complex)


@functools.cache
def _helper(process_id: int) -> ThreadPoolExecutor:
    """One for each process, since threads do not survive a fork."""
    return ThreadPoolExecutor(thread_name_prefix="twrelay")


class Receiver:
    """Finds the partner's preambles in a stream, and estimates the offset of each.

    The result does not depend on how the stream is cut up, nor on its scale. `own=None` is
    one-way relaying. `echo_offset` is the offset in Hz at which the own echo returns. With
    `timed=True` there is no search: bursts are measured at the `starts` given to `feed`.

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
    ) -> None:
        check_pair(own, partner)
        self.samp_rate = checks.positive("samp_rate", samp_rate)
        shift = checks.frequency("echo_offset", echo_offset, self.samp_rate)
        self._plan = plan = make_plan(own, partner, shift)
        self._cov = check_method(method, noise_cov, plan)
        if self._cov is not None and self._cov.ndim != 2:
            raise ValueError(f"a stream takes one noise_cov matrix, got shape {self._cov.shape}")
        self._method, self._timed = method, bool(timed)
        self._before, self._after = measure.context(plan)
        self._exact = self._timed or not plan.trigger_hops  # guesses need no more searching
        if not self._timed and not plan.trigger_hops:
            self._before, self._after = self._before + len(partner), self._after + len(partner)
        finder: Any = trigger if plan.trigger_hops else search_by_trial
        self._finder = fastest(finder)
        self._measure = fastest(measure.measure)
        self._compiled = self._measure is not measure.measure
        self._buffer = np.zeros(2 * (self._before + self._after + HOP) + _COPY_UP_TO, np.complex64)
        self._spacing = len(partner) - plan.block_len  # the least between two bursts' starts
        self._stray = 0 if self._timed else plan.reach + 2 * plan.span  # of a start from its guess
        self._starts: list[int] = []
        self._held: list[Burst] = []
        # Compile now, not in the middle of a live stream.
        self._restart()
        with announcing_compilation():
            self._search(self._next, 1)

    @property
    def latency(self) -> int:
        """A burst is reported by the time this many samples from its start have been fed."""
        return self._after + self._spacing + self._stray + HOP

    @property
    def settled(self) -> int:
        """No burst still to be reported starts before this sample."""
        return max(0, min([self._next - self._stray, *(burst.sample for burst in self._held)]))

    def feed(self, samples: ArrayLike, starts: Iterable[int] = ()) -> list[Burst]:
        """Take the next samples, and return the bursts that are now complete.

        `starts` are for a timed receiver: stream indices, no earlier than these samples.
        """
        array = checks.complex_array("samples", samples)
        if array.ndim != 1:
            raise ValueError(f"samples must be one-dimensional, got shape {array.shape}")
        if starts := [checks.integer("start", start, self._received) for start in starts]:
            if not self._timed:
                raise ValueError("starts need a Receiver made with timed=True")
            self._starts = sorted({*self._starts, *starts})
        bursts = []
        for first in range(0, len(array), _PIECE):
            # Any other type or flag of array would be compiled for afresh.
            bursts += self._take(
                np.require(array[first : first + _PIECE], np.complex64, ["C", "A", "W", "E"])
            )
        return bursts

    def flush(self) -> list[Burst]:
        """End the stream and return its last bursts. The next `feed` starts again at sample 0."""
        self._append(np.zeros(self._after + HOP, np.complex64))
        bursts = self._advance() + self._held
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

    def _take(self, piece: Complex) -> list[Burst]:
        seam = self._before + self._after + HOP
        joined = piece if len(piece) <= max(_COPY_UP_TO, 2 * seam) else piece[:seam]
        self._append(joined)
        self._received += len(joined)
        bursts = self._advance()
        if joined is not piece:
            buffer, self._buffer, self._base = self._buffer, piece, self._end - seam
            self._end = self._received = self._base + len(piece)
            try:
                bursts += self._advance()
            finally:
                self._buffer, self._base = buffer, self._end - seam
                buffer[:seam] = piece[-seam:]
        return bursts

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

    def _advance(self) -> list[Burst]:
        """Measure what can be, and return the bursts that nothing to come can overlap."""
        bursts = self._held
        for burst in self._measure_new():
            # An overlap is a second trigger or tag on one burst, perhaps fitted on its flank.
            if not bursts or burst.sample >= bursts[-1].sample + self._spacing:
                bursts.append(burst)
            elif burst.snr_db > bursts[-1].snr_db + 1 and not self._timed:
                bursts[-1] = burst
        rivals_from = self._next - self._stray
        self._held = (
            [bursts.pop()] if bursts and bursts[-1].sample + self._spacing > rivals_from else []
        )
        return bursts

    def _measure_new(self) -> list[Burst]:
        first, ready = self._next, self._end - self._after + 1  # those with all their context
        if ready <= first:
            return []
        if self._timed:
            starts = [start - self._base for start in self._starts if start < ready]
            del self._starts[: len(starts)]
            self._next = ready
            return self._bursts(*self._measured(starts)) if starts else []
        stride = HOP if self._plan.trigger_hops else len(self._plan.partner)
        count = -((first - ready) // stride)
        self._next += count * stride
        if stride > HOP or count * HOP < _BACKLOG or not self._compiled:
            return self._bursts(*self._search(first, count))
        # The kernels hold no GIL, so another core can take a share.
        early = 3 * count // 5
        later = _helper(os.getpid()).submit(self._search, first + early * HOP, count - early)
        return self._bursts(*self._search(first, early)) + self._bursts(*later.result())

    def _search(self, first: int, count: int) -> Measured:
        first -= self._base
        if self._plan.trigger_hops:
            return self._measured(self._finder(self._buffer, first, count, self._plan))
        guesses = first + len(self._plan.partner) * np.arange(count)
        received = (-self._base, self._received - self._base)
        starts = [self._finder(self._buffer, at, *received, self._plan) for at in guesses.tolist()]
        return self._measured([start for start in starts if start >= 0])

    def _measured(self, guesses: Any) -> Measured:
        los = np.full(len(guesses), -self._base)
        guesses = np.asarray(guesses, np.int64)
        return self._measure(
            self._buffer, guesses, self._exact, los, los + self._received, self._plan
        )

    def _bursts(self, records: Real, channels: Complex) -> list[Burst]:
        rows = zip(records.tolist(), channels, strict=True)
        kept = [row for row in rows if not math.isnan(row[0][measure.STEP])]
        if kept and self._method != "joint":
            windows = np.array([self._window(*burst) for burst in kept])
            steps, stds, _ = window_estimate(windows, self._method, self._cov, self._plan)
            for (record, _), step, std in zip(kept, steps.tolist(), stds.tolist(), strict=True):
                record[measure.STEP], record[measure.STD] = step, std
        return [self._burst(*burst) for burst in kept if not math.isnan(burst[0][measure.STEP])]

    def _window(self, record: list[float], channels: Complex) -> Complex:
        """The burst's samples, for the methods that use the paper's window."""
        first, length = int(record[measure.START]), len(self._plan.partner)
        if not self._timed:
            first += self._window_shift(record, channels)
            first = min(first, self._received - self._base - length)
        return self._buffer[first : first + length]

    def _window_shift(self, record: list[float], channels: Complex) -> int:
        """Where the discarded block covers the most of both channels."""
        block_len = self._plan.block_len
        firsts = np.array([record[measure.OWN_FIRST], record[measure.PARTNER_FIRST]])
        delays = firsts[:, None] + np.arange(channels.shape[1])
        shifts = np.arange(-block_len, block_len + 1)[:, None, None]
        outside = (delays < shifts) | (delays > shifts + block_len)
        lost: Real = np.sum(np.abs(channels) ** 2 * outside, axis=(1, 2))
        return int(np.argmin(lost)) - block_len

    def _burst(self, record: list[float], channels: Complex) -> Burst:
        start = int(record[measure.START]) + self._base
        _, step, std, snr, echo, flags, own_first, partner_first, taps = record
        to_hz = self.samp_rate / (2 * math.pi)
        count = int(taps) if self._method == "joint" else 0
        cut = max(0, -start)  # the stream may begin inside the first block
        return Burst(
            sample=start + cut,
            cfo_hz=step * to_hz,
            std_hz=std * to_hz,
            snr_db=10 * math.log10(snr),
            echo_db=10 * math.log10(max(echo, 1e-20)),
            trusted=not flags,
            flags=_FLAG_SETS[int(flags)],
            own_channel=channels[0, :count] if len(self._plan.own) else _NO_TAPS,
            partner_channel=channels[1, :count],
            own_first_tap=int(own_first) - cut,
            partner_first_tap=int(partner_first) - cut,
        )
