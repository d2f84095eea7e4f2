"""A burst's way through search, fit and verdict, for any stretch of samples in memory."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .burst import Burst
from .checks import Complex
from .estimate import nearest_alias, paper_estimate
from .fit import verdict
from .fit.radios import Radios
from .kernels.switch import fastest
from .plan import Plan
from .search.exhaustive import search_by_trial
from .search.trigger import trigger
from .sharing import shared
from .stages import Fitted, fit_all

# A long stretch is cut into parts for two threads. Each part has a cost of its own, so it holds
# about this many bursts, and one sample counts as this share of a burst.
PART, SAMPLE_COST = 16, 1 / 30_000
MEMORY = 100_000  # samples over which the density of bursts is averaged
_NO_TAPS = np.zeros(0, complex)


class Found(NamedTuple):
    """With Python's own numbers, since messages and JSON refuse NumPy's."""

    sample: int  # counted from the first one received
    step: float  # the chosen method's offset from the echo's, rad/sample
    fit: Fitted


class Report(NamedTuple):
    burst: Burst
    fit: Fitted
    std: float  # of `joint`, rad/sample


class Pipeline:
    """Positions are indices into `samples`, of which only the `received` part is real."""

    def __init__(
        self, plan: Plan, samp_rate: float, method: str, cov: Complex | None, traced: bool
    ) -> None:
        self._plan, self._method, self._cov, self._traced = plan, method, cov, traced
        self._to_hz = samp_rate / (2 * math.pi)
        self._trigger, self._by_trial = fastest(trigger), fastest(search_by_trial)
        self._radios, self._density = Radios(), 0.0

    def search(
        self, samples: Complex, received: range, first: int, count: int
    ) -> Iterator[tuple[int, list[Found]]]:
        """The bursts near `count` positions from `first`, `plan.stride` apart.

        They come in parts, each with how many of the positions it covers.
        """
        stride = self._plan.stride
        parts = min(count, 1 + int(count * stride * (self._density + SAMPLE_COST) / PART))
        ends = [count * k // parts for k in range(parts + 1)]
        jobs = [
            functools.partial(self._find, samples, received, first + begin * stride, end - begin)
            for begin, end in itertools.pairwise(ends)
        ]
        for (begin, end), found in zip(itertools.pairwise(ends), shared(jobs), strict=True):
            size = (end - begin) * stride
            self._density += (len(found) - self._density * size) / (size + MEMORY)
            real = [fit for fit in found if not verdict.is_false(fit.measurement, self._plan)]
            yield end - begin, self._found(real, samples, received, timed=False)

    def measure(self, samples: Complex, received: range, starts: Sequence[int]) -> list[Found]:
        """The bursts at known starts."""
        return self._found(self._fit(samples, received, starts, True), samples, received, True)

    def _find(self, samples: Complex, received: range, first: int, count: int) -> list[Fitted]:
        plan = self._plan
        if plan.trigger_hops:
            return self._fit(samples, received, self._trigger(samples, first, count, plan), False)
        guesses = range(first, first + count * plan.stride, plan.stride)
        starts = [
            self._by_trial(samples, at, received.start, received.stop, plan) for at in guesses
        ]
        return self._fit(samples, received, [start for start in starts if start >= 0], True)

    def _fit(
        self, samples: Complex, received: range, guesses: Sequence[int] | np.ndarray, exact: bool
    ) -> list[Fitted]:
        los = np.full(len(guesses), received.start)
        at = np.asarray(guesses, np.int64)
        return fit_all(samples, at, exact, los, los + len(received), self._plan, self._traced)

    def _found(
        self, found: list[Fitted], samples: Complex, received: range, timed: bool
    ) -> list[Found]:
        plan, length = self._plan, len(self._plan.partner)
        steps = [fit.measurement.step for fit in found]
        if found and self._method != "joint":
            firsts = [
                f.measurement.start + (0 if timed else _best_shift(f, plan.block_len))
                for f in found
            ]
            firsts = [min(first, received.stop - length) for first in firsts]
            windows = np.array([samples[first : first + length] for first in firsts])
            angles = paper_estimate(windows, self._method, self._cov, plan)
            steps = nearest_alias(angles, np.array(steps), plan).tolist()
        pairs = zip(found, steps, strict=True)
        return [
            Found(int(fit.measurement.start) - received.start, float(step), fit)
            for fit, step in pairs
            if not math.isnan(step)
        ]

    def report(self, found: Found) -> Report:
        """Each burst must come here once, and in order, since the error bars learn from it."""
        plan, joint, step = self._plan, self._method == "joint", found.step
        m, channels, likelihoods, _ = found.fit
        std = self._radios.hear(m.evidence, likelihoods)
        flags = verdict.flags_of(m, std, plan)
        cut = max(0, -found.sample)  # the stream may begin inside the first block
        burst = Burst(
            sample=found.sample + cut,
            cfo_hz=(step + plan.echo_step) * self._to_hz,
            std_hz=math.hypot(std.partner, step - m.step) * self._to_hz,
            snr_db=10 * math.log10(m.snr),
            echo_db=10 * math.log10(max(m.echo, 1e-20)),
            trusted=not flags,
            flags=flags,
            own_channel=channels[0, : m.taps] if joint and len(plan.own) else _NO_TAPS,
            partner_channel=channels[1, : m.taps] if joint else _NO_TAPS,
            own_first_tap=int(m.own_first_tap) - cut,
            partner_first_tap=int(m.partner_first_tap) - cut,
        )
        return Report(burst, found.fit, std.partner)


def _best_shift(fit: Fitted, block_len: int) -> int:
    """Where the block that the paper discards covers the most of both channels."""
    shifts, lost = np.arange(-block_len, block_len + 1)[:, None], np.zeros(2 * block_len + 1)
    firsts = fit.measurement.own_first_tap, fit.measurement.partner_first_tap
    for first, taps in zip(firsts, fit.channels, strict=True):
        delays = first + np.arange(len(taps))
        lost += ((delays < shifts) | (delays > shifts + block_len)) @ np.abs(taps) ** 2
    return int(np.argmin(lost)) - block_len
