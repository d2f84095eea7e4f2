"""One steady offset, and its drift, from the estimates of many bursts.

The offset follows a straight line, plus a random walk of unknown size. One Kalman filter runs for
each size, and they are mixed by how well each has predicted the bursts: an interacting multiple
model filter. The largest sizes stand for a retune.
"""

import math
from dataclasses import dataclass

import numpy as np

from . import checks
from .checks import Real

# The walk's variance from one burst to the next, over that of a burst's estimate.
WALKS = np.array([0, 1e-3, 1e-2, 1e-1, 1, 10])
JUMPS = np.array([1e2, 1e5, 1e9])
SIZES = np.r_[WALKS, JUMPS]
# The chance of each other size at the next burst. More follows a change sooner, and is noisier.
SWITCH = 5e-5
BEND = 30.0  # bursts over which the drift's own walk adds as much as the offset's
OUTLIER = 5.0  # standard errors beyond which a burst counts only if the next one agrees
UNKNOWN = 1e4  # a drift, in standard errors from burst to burst, that says nothing


@dataclass(frozen=True)
class Track:
    tracked_hz: float
    tracked_std_hz: float
    drift_hz_per_s: float
    drift_std_hz_per_s: float  # infinite after one burst


class Tracker:
    """Filters the offsets of many bursts into one offset and its drift.

    >>> tracker = Tracker()
    >>> for second in range(50):
    ...     track = tracker.update(second, 3000 + 2 * second, 20)
    >>> round(track.tracked_hz), round(track.drift_hz_per_s, 2), track.tracked_std_hz < 8
    (3098, 2.0, True)
    """

    def __init__(self) -> None:
        self._time = math.inf
        self._suspect: tuple[float, float, float] | None = None  # a burst far out, held back

    def update(self, time_s: float, cfo_hz: float, std_hz: float) -> Track:
        """Take a trusted burst. A time that does not advance begins a new track."""
        time_s, cfo_hz = checks.real("time_s", time_s), checks.real("cfo_hz", cfo_hz)
        variance = max(checks.real("std_hz", std_hz, 0), 1e-9 * abs(cfo_hz), 1e-15) ** 2
        if time_s <= self._time:
            self._begin(time_s, cfo_hz, variance)
            return Track(cfo_hz, math.sqrt(variance), 0.0, math.inf)
        if self._interval == math.inf:
            self._covs[:, 1, 1] = UNKNOWN**2 * variance / (time_s - self._time) ** 2

        state, cov = self._ahead(time_s)
        miss, suspect, self._suspect = cfo_hz - state[0], self._suspect, None
        if miss**2 > OUTLIER**2 * (cov[0, 0] + variance + self._weights @ self._steps(time_s)):
            if suspect is None:
                self._suspect = (time_s, cfo_hz, variance)
                cov[0, 0] += miss**2 / 2  # it is as likely a retune
                return _track(state, cov)
            if suspect[0] < time_s:
                self._filter(*suspect)
        self._filter(time_s, cfo_hz, variance)
        return _track(*self._ahead(time_s))

    def _begin(self, time_s: float, cfo_hz: float, variance: float) -> None:
        self._time, self._interval, self._variance = time_s, math.inf, variance
        self._states = np.tile([cfo_hz, 0.0], (len(SIZES), 1))
        self._covs = np.tile(np.diag([variance, 0.0]), (len(SIZES), 1, 1))
        self._weights = np.r_[np.full(len(WALKS), 1 / len(WALKS)), 0 * JUMPS]
        self._suspect = None

    def _steps(self, time_s: float) -> Real:
        """The variance that each walk adds by then. Missed bursts give it longer."""
        bursts = max(1.0, (time_s - self._time) / self._interval)
        return np.r_[WALKS * bursts, 0 * JUMPS] * self._variance

    def _ahead(self, time_s: float) -> tuple[Real, Real]:
        (state,), (cov,) = _mixed(self._weights[None], self._states, self._covs)
        motion = np.array([[1, time_s - self._time], [0, 1]])
        return motion @ state, motion @ cov @ motion.T

    def _filter(self, time_s: float, cfo_hz: float, variance: float) -> None:
        # A walk lasts, and a retune is over at once.
        paths = _TRANSITIONS * self._weights
        prior = paths.sum(axis=1)
        states, covs = _mixed(paths / prior[:, None], self._states, self._covs)
        elapsed = time_s - self._time
        self._interval = min(elapsed, 0.9 * self._interval + 0.1 * elapsed)
        motion, steps = np.array([[1, elapsed], [0, 1]]), self._steps(time_s)
        states, covs = states @ motion.T, motion @ covs @ motion.T
        covs[:, 0, 0] += steps + np.r_[0 * WALKS, JUMPS] * self._variance
        covs[:, 1, 1] += steps / (BEND * self._interval) ** 2

        misses, spreads = cfo_hz - states[:, 0], covs[:, 0, 0] + variance
        gains = covs[:, :, 0] / spreads[:, None]
        self._states = states + gains * misses[:, None]
        self._covs = covs - gains[:, :, None] * covs[:, None, 0]
        fits = -(misses**2 / spreads + np.log(spreads)) / 2
        weights = prior * np.exp(fits - fits.max())
        self._weights, self._time = weights / weights.sum(), time_s
        self._variance *= (variance / self._variance) ** 0.1  # that of a typical burst


def _transitions() -> Real:
    """The chance of each row's size after each column's."""
    chances = SWITCH + np.diag(np.r_[np.ones(len(WALKS)), 0 * JUMPS])
    chances[: len(WALKS), len(WALKS) :] = 0.1 ** np.arange(len(WALKS))[:, None]
    return chances / chances.sum(axis=0)


_TRANSITIONS = _transitions()


def _mixed(weights: Real, states: Real, covs: Real) -> tuple[Real, Real]:
    """The mean and covariance of the filters, for each row of weights."""
    means = weights @ states
    apart = states - means[:, None]
    return means, np.einsum("ij,ijkl->ikl", weights, covs + apart[..., None] * apart[..., None, :])


def _track(state: Real, cov: Real) -> Track:
    offset_std, drift_std = np.sqrt(np.abs(np.diag(cov))).tolist()
    return Track(float(state[0]), offset_std, float(state[1]), drift_std)
