"""The streaming receiver: samples in, in pieces of any size, and bursts out."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterable, Iterator

from numpy.typing import ArrayLike

from . import checks
from .burst import Burst
from .estimate import check_method
from .own_estimator import Method, OwnEstimator
from .preamble import Preamble, check_pair
from .search.prepared_pair import check_max_offset, prepare_pair
from .stream.antenna import Antenna
from .stream.diversity import MAX_ANTENNAS, Usage, combined
from .stream.reporter import Report, Reporter


class Receiver:
    """Finds the partner's preambles in a stream of samples, and estimates the offset of each.

    Give it the stream in pieces with `feed`, and call `flush` at the end. The result depends
    neither on how the stream is cut up nor on its scale. The standard errors learn the radios'
    phase noise and leakage from earlier bursts, also across `flush`.

    Args:
        own: This source's `Preamble`, or None for one-way relaying, which has no echo.
        partner: The other source's `Preamble`.
        samp_rate: The sample rate in Hz.
        method: "joint", "correlator", "ml" or "ga-ml", which `estimate_cfo` describes. Or your
            own function of (samples, own, partner), which gets a burst in each row of `samples`,
            and returns each one's offset in cycles/sample.
        echo_offset: The frequency offset in Hz at which the own echo returns, normally 0.
        noise_cov: For "ga-ml" only, the M L by M L covariance matrix of the noise.
        timed: If true there is no search, and bursts are measured at the starts given to `feed`.
        max_offset: The largest offset to look for, in Hz either side of `echo_offset`. None means
            samp_rate / (2 L). The limit is samp_rate / 4 or 8 samp_rate / L, whichever is less.
        antennas: The number of receive channels, up to 64. They must share an oscillator and a
            sample clock, and they give one burst between them.

    Example:
        >>> import numpy as np
        >>> from gnuradio.twrelay import optimal_pair
        >>> own, partner = optimal_pair()
        >>> heard = own.samples + partner.samples * np.exp(2j * np.pi * 0.003 * np.arange(96))
        >>> receiver = Receiver(own, partner, samp_rate=1e6)
        >>> bursts = receiver.feed(np.pad(heard, 500)) + receiver.flush()
        >>> [(burst.sample, round(burst.cfo_hz)) for burst in bursts]
        [(500, 3000)]
    """

    def __init__(
        self,
        own: Preamble | None,
        partner: Preamble,
        samp_rate: float = 1.0,
        method: Method = "joint",
        *,
        echo_offset: float = 0.0,
        noise_cov: ArrayLike | None = None,
        timed: bool = False,
        max_offset: float | None = None,
        antennas: int = 1,
    ) -> None:
        check_pair(own, partner)
        self.samp_rate = checks.positive("samp_rate", samp_rate)
        shift = checks.frequency("echo_offset", echo_offset, self.samp_rate)
        reach = check_max_offset(max_offset, partner, self.samp_rate)
        self._pair = pair = prepare_pair(own, partner, shift, reach)
        chosen = OwnEstimator.of(method) if callable(method) else method
        cov = None if callable(chosen) else check_method(chosen, noise_cov, own, partner)
        if cov is not None and cov.ndim != 2:
            raise ValueError(f"a stream takes one noise_cov matrix, got shape {cov.shape}")
        self.antennas = count = checks.integer("antennas", antennas, 1, MAX_ANTENNAS)
        self._timed = bool(timed)
        moved = own and own.shifted(shift), partner.shifted(shift)
        reporters = (Reporter(pair, moved, self.samp_rate, chosen, cov) for _ in range(count))
        self._antennas = [Antenna(pair, each, self._timed, count > 1) for each in reporters]
        self._waiting: list[deque[Report]] = [deque() for _ in range(count)]  # for the others
        self._usage = Usage(count)

    @property
    def latency(self) -> int:
        """A burst is reported by the time this many samples from its start have been fed."""
        antenna = self._antennas[0]
        return antenna.latency + (antenna.spacing if self.antennas > 1 else 0)

    @property
    def settled(self) -> int:
        """No burst still to be reported starts before this sample."""
        return min(
            waiting[0].burst.sample if waiting else antenna.settled
            for antenna, waiting in zip(self._antennas, self._waiting, strict=True)
        )

    @property
    def unused_antennas(self) -> list[int]:
        """The antennas left out of the last 16 bursts, or else those never used with another."""
        return self._usage.outsiders()

    def feed(self, samples: ArrayLike, starts: Iterable[int] = ()) -> list[Burst]:
        """Take the next samples, and return a `Burst` for each preamble that is now complete.

        Args:
            samples: The complex samples, with a row for each antenna if there are several.
            starts: For a timed receiver, the index in the whole stream of each burst's first
                sample. None of them may lie before these samples.
        """
        return [burst for part in self.feed_in_parts(samples, starts) for burst in part]

    def feed_in_parts(
        self, samples: ArrayLike, starts: Iterable[int] = ()
    ) -> Iterator[list[Burst]]:
        """As `feed`, but later bursts are fitted while the caller uses earlier ones.

        It takes the same `samples` and `starts`. Take every part before any other call.
        """
        array, first = checks.complex_array("samples", samples), self._antennas[0]
        rows = array[None] if array.ndim == 1 else array
        if rows.ndim != 2 or len(rows) != self.antennas:
            shape = "one-dimensional" if self.antennas == 1 else f"of shape ({self.antennas}, n)"
            raise ValueError(
                f"samples must be {shape} for antennas={self.antennas}, got shape {array.shape}"
            )
        starts = [checks.integer("start", start, first.received) for start in starts]
        if starts and not self._timed:
            raise ValueError("starts need a Receiver made with timed=True")
        if self.antennas == 1:
            yield from ([report.burst for report in part] for part in first.feed(rows[0], starts))
            return
        for antenna, waiting, row in zip(self._antennas, self._waiting, rows, strict=True):
            waiting.extend(report for part in antenna.feed(row, starts) for report in part)
        yield self._combine(min(antenna.settled for antenna in self._antennas))

    def flush(self) -> list[Burst]:
        """End the stream and return its last bursts. The next `feed` starts again at sample 0."""
        if self.antennas == 1:
            return [report.burst for report in self._antennas[0].flush()]
        for antenna, waiting in zip(self._antennas, self._waiting, strict=True):
            waiting.extend(antenna.flush())
        return self._combine(math.inf)

    def _combine(self, settled: float) -> list[Burst]:
        """Make one burst of each set of reports that overlap, up to the sample `settled`."""
        bursts = []
        while firsts := {k: q[0].burst.sample for k, q in enumerate(self._waiting) if q}:
            if (end := min(firsts.values()) + self._antennas[0].spacing) > settled:
                break
            reports = {k: self._waiting[k].popleft() for k, at in firsts.items() if at < end}
            bursts.append(combined(reports, self._usage, self.samp_rate, self._pair))
        return bursts
