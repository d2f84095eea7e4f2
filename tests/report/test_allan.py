import numpy as np
import pytest
from gnuradio.twrelay.report.allan import allan_deviation


def by_length(*series):
    return {point.length: point for point in allan_deviation(series)}


def test_nist_reference_values():
    """The nine-point set of NBS Monograph 140, whose overlapping deviations are published."""
    points = by_length((np.arange(9), np.array([892.0, 809, 823, 798, 671, 644, 883, 903, 677])))
    assert [p.deviation for p in points.values()] == pytest.approx([91.22945, 85.95287])


def test_whole_series_equals_the_second_difference_of_phase():
    values = 4e3 + np.random.default_rng(1).normal(size=200).cumsum()
    phase = np.r_[0, values.cumsum()]
    points = by_length((np.arange(200) + 77, values))
    assert list(points) == [1, 2, 4, 8, 16, 32]
    for m, point in points.items():
        terms = [(phase[i + 2 * m] - 2 * phase[i + m] + phase[i]) ** 2 for i in range(201 - 2 * m)]
        assert point.deviation == pytest.approx(np.sqrt(np.mean(terms) / 2) / m)
        assert point.pairs == len(terms)


def test_gaps_equal_a_brute_force_sum():
    rng = np.random.default_rng(2)
    held = {k: rng.normal() + 0.05 * k for k in range(150) if k in (0, 149) or rng.random() > 0.3}
    white = np.mean([(held[k + 1] - held[k]) ** 2 for k in held if k + 1 in held]) / 2
    points = by_length((np.array(list(held)), np.array(list(held.values()))))
    assert len(points) == 5
    for m, point in points.items():
        terms = []
        for i in range(151 - 2 * m):
            a, b = ([held[k] for k in range(j, j + m) if k in held] for j in (i, i + m))
            if min(len(a), len(b)) >= m / 2:
                excess = white * (1 / len(a) + 1 / len(b) - 2 / m)
                terms.append((np.mean(a) - np.mean(b)) ** 2 - excess)
        assert point.deviation == pytest.approx(np.sqrt(np.mean(terms) / 2))


@pytest.mark.parametrize("loss", ["none", "random", "outages"])
@pytest.mark.parametrize("noise", ["white", "walk", "drift"])
def test_known_noises_whatever_is_missing(noise, loss):
    rng, places = np.random.default_rng(3), np.arange(100_000)
    values, expected = {
        "white": (rng.normal(size=len(places)), lambda m: m**-0.5),
        "walk": (rng.normal(size=len(places)).cumsum(), lambda m: ((2 * m + 1 / m) / 6) ** 0.5),
        "drift": (1.0 * places, lambda m: m / 2**0.5),
    }[noise]
    kept = {
        "none": places >= 0,
        "random": rng.random(len(places)) > 0.3,
        "outages": places % 1000 < 800,
    }[loss]
    points = by_length((places[kept], values[kept]))
    for m in (1, 2, 4, 16, 64):
        assert points[m].deviation == pytest.approx(expected(m), rel=0.05)


def test_error_is_the_scatter_of_white_noise():
    rng = np.random.default_rng(4)
    trials = [by_length((np.arange(256), rng.normal(size=256))) for _ in range(200)]
    for m in (1, 4, 16):
        scatter = np.std([trial[m].deviation for trial in trials])
        assert np.mean([trial[m].error for trial in trials]) == pytest.approx(scatter, rel=0.2)


def test_no_window_spans_two_series_or_a_vast_gap():
    places, values = np.arange(64), np.random.default_rng(5).normal(size=64)
    alone = by_length((places, values))[8].deviation
    assert by_length((places, values), (places, values + 1e3))[8].deviation == pytest.approx(alone)
    far = by_length((np.r_[places, places + 10**11], np.r_[values, values + 1e3]))
    assert far[8].deviation == pytest.approx(alone)
    assert allan_deviation([]) == allan_deviation([(places[:1], values[:1])]) == []
