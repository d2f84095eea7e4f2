"""The overlapping Allan deviation of evenly spaced frequency readings, some of them missing."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

FEWEST_SPANS = 4  # averaging times that the readings must cover; fewer give mostly chance


@dataclass(frozen=True)
class AllanPoint:
    length: int  # the averaging time, in steps of the grid
    deviation: float
    error: float  # its standard error, if the noise is white
    pairs: int  # of neighbouring windows that were compared


def allan_deviation(series: Sequence[tuple[np.ndarray, np.ndarray]]) -> list[AllanPoint]:
    """Return the deviations of some series, each (rising places, readings). No window spans two.

    The variance is half the mean of (a - b)^2, over the means a and b of all neighbouring windows
    of m = 1, 2, 4... steps that are at least half full. Missing readings leave more white noise in
    a mean, so w (1 / n_a + 1 / n_b - 2 / m) is taken off each square, where n counts a window's
    readings and w is the variance at m = 1.

    >>> steps = np.array([0, 1, 2, 5, 6])
    >>> round(allan_deviation([(steps, 2.0 * steps)])[0].deviation ** 2, 9)
    2.0
    """
    pieces = [piece for places, values in series for piece in _pieces(places, values)]
    totals = [_running_totals(*piece) for piece in pieces]
    white, readings = _white_variance(pieces), sum(len(values) for _, values in pieces)
    points, length = [], 1
    while length == 1 or length * FEWEST_SPANS <= readings:
        squares, pairs = 0.0, 0
        for sums, counts in totals:
            held = counts[length:] - counts[:-length]
            shares = 1 / np.maximum(held, 1)
            means = (sums[length:] - sums[:-length]) * shares
            usable = 2 * np.minimum(held[length:], held[:-length]) >= length
            excess = white * (shares[length:] + shares[:-length] - 2 / length)
            squares += float(np.sum(((means[length:] - means[:-length]) ** 2 - excess)[usable]))
            pairs += int(usable.sum())
        if pairs and squares > 0:
            deviation = math.sqrt(squares / (2 * pairs))
            # Overlapping pairs are not independent: these are white noise's degrees of freedom.
            freedom = max(1.0, 6 * pairs * length / (4 * length**2 + 5))
            points.append(AllanPoint(length, deviation, deviation / math.sqrt(2 * freedom), pairs))
        length *= 2
    return points


def _pieces(places: np.ndarray, values: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Cut at gaps too long for any window to cross, which would only cost memory."""
    if len(places):
        cuts = np.flatnonzero(np.diff(places) > len(places)) + 1
        yield from zip(np.split(places, cuts), np.split(values, cuts), strict=True)


def _running_totals(places: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    slots = places - places[0] + 1
    return np.bincount(slots, values - values.mean()).cumsum(), np.bincount(slots).cumsum()


def _white_variance(pieces: Sequence[tuple[np.ndarray, np.ndarray]]) -> float:
    """Return the white noise's variance, from neighbouring readings or the closest there are."""
    gaps = np.concatenate([[], *(np.diff(places) for places, _ in pieces)])
    changes = np.concatenate([[], *(np.diff(values) for _, values in pieces)])
    return float(np.mean(changes[gaps == gaps.min()] ** 2) / 2) if len(gaps) else 0.0
