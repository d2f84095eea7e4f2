"""What the bursts so far have shown of the radios, and the error bar that follows from it."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..checks import Real
from ..kernels.switch import fastest, portable
from .error_bar import CORNERS, ECHO_WALK, LEAK, LEVELS, ROWS, Evidence, add_observation

# Of a walk, before any burst. It leans to poor oscillators, which makes the first error bars wide.
PRIOR = LEVELS**0.19 / np.sum(LEVELS**0.19)
EVEN = np.full(len(LEVELS), 1 / len(LEVELS))
# The chances, from one burst to the next, that a level is drawn afresh, and that it halves or
# doubles. Larger ones follow a change sooner, and widen the error bar of good radios.
CHANGE, DRIFT = 0.002, 0.006
# Both levels read low, because their own residual is counted as noise, and because leakage
# favours the partner's own paths. These factors, found by simulation, make up for that.
UNSEEN_WALK, UNSEEN_LEAK = 1.2, 2.4
UNLIKELY = 0.03  # the probability in a tail that is ignored
FLATTER = 0.03  # the odds of each corner against the one before


class ErrorBars(NamedTuple):
    partner: float  # rad/sample
    least_leak: float  # a level that the leakage very probably exceeds
    least_turn: float  # and an offset, in rad/sample, that the echo's does


@portable
def update(belief: Real, log_likelihood: Real) -> tuple[float, float]:
    """One step of a hidden Markov filter, with a row for each corner and a column for each level.

    Returns the level's mean and its lower bound.
    """
    corners, size = belief.shape
    top, total, marginal = np.max(log_likelihood), 0.0, np.zeros(size)
    usable = abs(np.sum(log_likelihood)) < np.inf  # one NaN would spoil every later burst
    for row in range(corners):
        below, fresh = belief[row, 0], CHANGE * FLATTER**row / size
        for k in range(size):
            here, above = belief[row, k], belief[row, min(k + 1, size - 1)]
            moved, below = here + DRIFT * (below + above - 2 * here), here
            likelihood = math.exp(log_likelihood[row, k] - top) if usable else 1.0
            belief[row, k] = ((1 - CHANGE) * moved + fresh) * likelihood
            marginal[k] += belief[row, k]
            total += belief[row, k]
    least = level = share = mean = 0.0
    for k in range(size):
        least = LEVELS[k] if share < UNLIKELY else least
        level = LEVELS[k] if share < 1 - UNLIKELY / 2 else level  # a long tail would rule the mean
        mean += marginal[k] / total * level
        share += marginal[k] / total
        for row in range(corners):
            belief[row, k] /= total
    return mean, least


@portable
def learn(beliefs: Real, likelihoods: Real, figures: tuple[float, ...]) -> tuple[float, ...]:
    """From one burst, whose `Evidence` is `figures`. Returns its `ErrorBars`.

    `beliefs` has a row for each of the likelihoods', and a last one for the echo's turn.
    """
    burst = Evidence(*figures)
    walk, _ = update(beliefs[:ECHO_WALK], likelihoods[:ECHO_WALK])
    echo_walk, _ = update(beliefs[ECHO_WALK:LEAK], likelihoods[ECHO_WALK:LEAK])
    level, least_leak = update(beliefs[LEAK:ROWS], likelihoods[LEAK:])
    leak = UNSEEN_LEAK * level * burst.power
    of_partner = burst.noise + burst.walk * UNSEEN_WALK * walk + burst.leak * leak
    of_echo = burst.echo_noise + burst.echo_walk * echo_walk + burst.echo_leak * leak
    # Twice what chance gives, since a fixed image turns the echo a little in every burst.
    turn = np.zeros((1, len(LEVELS)))
    add_observation(turn[0], burst.echo_turn**2, 2 * of_echo, 1.0, 1.0)
    return math.sqrt(of_partner), least_leak, math.sqrt(update(beliefs[ROWS:], turn)[1])


class RadioLevels:
    def __init__(self) -> None:
        walks = [PRIOR * FLATTER**row for row in range(len(CORNERS))]
        self._beliefs, self._learn = np.array([*walks, PRIOR, EVEN, EVEN]), fastest(learn)
        figures = (1.0,) * len(Evidence._fields)
        self._learn(self._beliefs.copy(), 0 * self._beliefs[:ROWS], figures)  # compile now

    def hear(self, burst: Evidence, likelihoods: Real) -> ErrorBars:
        """Learn from the next burst, and return its error bars."""
        # Named tuples take microseconds to pass to and from compiled code.
        return ErrorBars(*self._learn(self._beliefs, likelihoods, tuple(burst)))
