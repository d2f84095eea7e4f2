"""What the bursts so far have shown of the radios, and the error bar that follows from it."""

import math
from typing import NamedTuple

import numpy as np

from ..checks import Real
from ..kernels import plain as ops
from ..kernels.switch import fastest, portable
from .error_bar import CORNERS, ECHO_WALK, LEAK, LEVELS, ROWS, Evidence, add_observation

# Of a walk, before any burst. It leans to poor oscillators, which makes the first error bars wide.
PRIOR = LEVELS**0.19 / np.sum(LEVELS**0.19)
EVEN = np.full(len(LEVELS), 1 / len(LEVELS))
# The chances, from one burst to the next, that a level is drawn afresh, and that it halves or
# doubles. Larger ones follow a change sooner, and widen the error bar of good radios.
CHANGE, DRIFT = 0.002, 0.006
# The odds that one burst has a level of its own, which widens its bar and teaches nothing.
ODD_ONE = 0.01
# Both levels read low, because their own residual is counted as noise, and because leakage
# favours the partner's own paths. These factors, found by simulation, make up for that.
UNSEEN_WALK, UNSEEN_LEAK = 1.2, 2.4
UNLIKELY = 0.03  # the probability in a tail that is ignored
# The log-odds against a jump in phase at a burst's likeliest place. Lower ones cover smaller
# jumps, and widen more bars for nothing.
JUMP_ODDS = 8.0
JUMP_LIKE = 0.5  # what a level adds to a jump's variance, relative to what it adds to the offset's
FLATTER = 0.03  # the odds of each corner against the one before


class ErrorBars(NamedTuple):
    partner: float  # rad/sample
    least_leak: float  # a level that the leakage very probably exceeds
    least_turn: float  # and an offset, in rad/sample, that the echo's does


@portable
def update(belief: Real, log_likelihood: Real) -> tuple[float, float]:
    """One step of a hidden Markov filter, with a row for each corner and a column for each level.

    Returns the mean of this burst's level, and its lower bound.
    """
    corners, size = belief.shape
    top, usable = np.max(log_likelihood), abs(np.sum(log_likelihood)) < np.inf
    likelihood, marginal, as_odd = np.ones((corners, size)), np.zeros(size), 0.0
    for row in range(corners):
        below, any_level = belief[row, 0], FLATTER**row / size
        for k in range(size):
            here, above = belief[row, k], belief[row, min(k + 1, size - 1)]
            moved, below = here + DRIFT * (below + above - 2 * here), here
            belief[row, k] = (1 - CHANGE) * moved + CHANGE * any_level
            if usable:  # one NaN would spoil every later burst
                likelihood[row, k] = math.exp(log_likelihood[row, k] - top)
            marginal[k] += (belief[row, k] + ODD_ONE * any_level) * likelihood[row, k]
            as_odd += ODD_ONE * any_level * likelihood[row, k]
    total, kept = marginal.sum(), belief.sum()
    least = level = share = mean = 0.0
    for k in range(size):
        least = LEVELS[k] if share < UNLIKELY else least
        level = LEVELS[k] if share < 1 - UNLIKELY / 2 else level  # a long tail would rule the mean
        mean += marginal[k] / total * level
        share += marginal[k] / total
        for row in range(corners):
            belief[row, k] *= (likelihood[row, k] + as_odd / kept) / total
    return mean, least


@portable
def chance_of_jump(log_likelihood_ratio: float) -> float:
    return 1 / (1 + math.exp(JUMP_ODDS - log_likelihood_ratio))


@portable
def learn(beliefs: Real, likelihoods: Real, figures: tuple[float, ...]) -> tuple[float, ...]:
    """Update the beliefs from one burst's `Evidence`, as `figures`. Returns its `ErrorBars`.

    `beliefs` has a row for each of the likelihoods', and a last one for the echo's turn.
    """
    (beliefs, likelihoods), burst = ops.borrowed((beliefs, likelihoods)), Evidence(*figures)
    walk, least_walk = update(beliefs[:ECHO_WALK], likelihoods[:ECHO_WALK])
    echo_walk, least_echo_walk = update(beliefs[ECHO_WALK:LEAK], likelihoods[ECHO_WALK:LEAK])
    level, least_leak = update(beliefs[LEAK:ROWS], likelihoods[LEAK:])
    leak = UNSEEN_LEAK * level * burst.power
    of_partner = burst.noise + burst.walk * UNSEEN_WALK * walk + burst.leak * leak
    of_echo = burst.echo_noise + burst.echo_walk * echo_walk + burst.echo_leak * leak
    # Twice what chance gives, since a fixed image turns the echo a little in every burst.
    turn = np.zeros((1, len(LEVELS)))
    add_observation(turn[0], burst.echo_turn**2, 2 * of_echo, 1.0, 1.0)
    turn_level, least_turn = update(beliefs[ROWS:], turn)
    # A jump has to stand out from what the radios surely do in every burst.
    sure_leak = least_leak * burst.power
    rough = 1 + JUMP_LIKE * (burst.walk * least_walk + burst.leak * sure_leak) / burst.noise
    echo_rough = 1 + JUMP_LIKE * burst.echo_walk * least_echo_walk / burst.echo_noise
    of_partner += max(
        chance_of_jump(burst.jump / rough) * burst.jump_error**2,
        chance_of_jump(burst.shared_jump / max(rough, echo_rough)) * burst.shared_jump_error**2,
    )
    of_partner += burst.turn_gain**2 * turn_level
    return math.sqrt(of_partner), least_leak, math.sqrt(least_turn)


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
