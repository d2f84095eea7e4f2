"""Finding the partner at the start of a forwarded slot."""

import functools
import math
from dataclasses import replace
from typing import Any

import numpy as np

from ...dsp import checks
from ...dsp.burst import Burst
from ...dsp.checks import Complex
from ...dsp.fit.verdict import SIGMAS, STRONG_ECHO
from ...dsp.kernels import plain
from ...dsp.own_estimator import Method
from ...dsp.receiver import Receiver
from ...dsp.search.prepared_pair import FIRST_PATH, prepare_pair
from .plan import MARGIN, QUIET, RoundPlan, own_pair

ALIKE_DB = 10.0  # by which phase noise can make the SNRs of two equal bursts differ
FLOOR = 0.01  # of a burst's power. Its filters ring ahead of it, and that must count as noise


def head_len(plan: RoundPlan) -> int:
    """Return how many of a slot's samples can hold the preambles."""
    return 4 * MARGIN + plan.latency + len(plan.pair[0])


def onset(samples: Complex, length: int) -> int:
    """Return the likeliest sample at which the noise gives way to a burst of `length` or more."""
    rows = np.atleast_2d(samples)
    power = np.sum(np.abs(rows - rows[:, QUIET].mean(axis=1, keepdims=True)) ** 2, axis=0)
    means = plain.moving_sum(power, length) / length + 1e-30
    loud, end = means.max(), int(np.argmax(means)) + length
    noise = max(power[QUIET].mean(), FLOOR * loud)
    for_burst = power[:end] * (1 / noise - 1 / loud) - np.log(loud / noise)  # log-likelihood ratios
    return int(np.argmin(np.cumsum(for_burst))) + 1


class SlotReceiver:
    """Finds one source's partner in a slot. The `settings` are the keywords of `Receiver`.

    The search is made for the optimal pair, and misses many bursts of periodic pairs and of some
    other blocks. So a user's own pair is first measured where the slot's power rises.
    """

    def __init__(
        self, plan: RoundPlan, source: int, method: Method = "joint", **settings: Any
    ) -> None:
        self._plan, pair = plan, (plan.pair[source - 1], plan.pair[2 - source])
        receiver = functools.partial(Receiver, *pair, plan.samp_rate, method, **settings)
        with checks.periodic_on_purpose():  # the caller has warned
            self._searching, self._timed = receiver(), own_pair(plan) and receiver(timed=True)
        self._lead = prepare_pair(*pair).lead
        # A block may begin with silence.
        self._silent = min(int(np.argmax(np.abs(each.block) ** 2 > FIRST_PATH)) for each in pair)
        self._fed: list[Complex] = []
        self.unused_antennas: list[int] = []

    def partner_in(self, slot: Complex) -> Burst | None:
        """Return the partner's burst, or None if there is none."""
        head = slot[..., : head_len(self._plan)]
        if (timed := self._at_onset(head)) and timed.trusted:
            return timed
        if not (bursts := self._searching.feed(head) + self._searching.flush()):
            return timed
        # A payload may hold preambles too, so a good burst before the strongest is the partner's.
        best = max(bursts, key=lambda burst: burst.snr_db)
        least_db = best.snr_db - ALIKE_DB
        found = next(b for b in bursts if b is best or (b.trusted and b.snr_db > least_db))
        # The search may start a periodic burst a block early, where its ends hide an alias.
        if timed and "range" in timed.flags and found.sample < timed.sample:
            return timed if abs(found.cfo_hz - timed.cfo_hz) < SIGMAS * timed.std_hz else found
        return found

    def feed(self, samples: Complex) -> list[Burst]:
        """Take a piece of a recorded slot, as a `Receiver` would. `flush` ends the slot."""
        self._fed.append(samples)
        return []

    def flush(self) -> list[Burst]:
        fed, self._fed = self._fed, []
        burst = self.partner_in(np.concatenate(fed, -1)) if fed else None
        return [burst] if burst else []

    def _at_onset(self, head: Complex) -> Burst | None:
        length, lead = len(self._plan.pair[0]), self._lead
        if not (self._timed and head.shape[-1] > MARGIN + length and np.isfinite(head).all()):
            return None
        start = max(onset(head, length) - self._silent - lead, 0)
        for burst in self._timed.feed(head, [start]) + self._timed.flush():
            # With the timing given, noise and the echo's own faults are fitted as a partner too.
            if "weak" not in burst.flags and burst.echo_db < 10 * math.log10(STRONG_ECHO):
                turn = np.exp(2j * np.pi * burst.cfo_hz / self._plan.samp_rate * lead)
                return replace(
                    burst,
                    sample=burst.sample + lead,
                    partner_channel=burst.partner_channel * turn,
                    own_first_tap=burst.own_first_tap - lead,
                    partner_first_tap=burst.partner_first_tap - lead,
                )
        return None
