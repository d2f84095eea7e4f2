import numpy as np
import pytest
from gnuradio.twrelay import theory
from hypothesis import given
from hypothesis import strategies as st

counts = st.integers(3, 40)


def printed(x, m):
    s, c, big_s, big_c = np.sin(x / 2), np.cos(x / 2), np.sin(m * x / 2), np.cos(m * x / 2)
    return (m * big_c * s - big_s * c) ** 2 / (s**2 * (m**2 * s**2 - big_s**2))


@given(st.floats(0.05, 6.2), counts, st.integers(-3, 3))
def test_degradation_is_the_printed_formula_even_and_periodic(x, m, turns):
    values = theory.degradation([x, -x, x + 2 * np.pi * turns], m)
    assert values == pytest.approx(printed(x, m), rel=1e-7, abs=1e-9)


@given(st.sampled_from([0, 1e-300, 1e-12, 1e-7, 2 * np.pi, -4 * np.pi + 1e-9]), counts)
def test_degradation_is_stable_at_zero(x, m):
    assert theory.degradation(x, m) == pytest.approx((m**2 - 1) / 3, rel=1e-10)


@given(counts)
def test_theorem_6_the_best_angles_are_all_of_the_zeros(m):
    x = np.linspace(0.01, np.pi + 0.01, 20001)
    y = printed(x, m)
    minima = x[1:-1][(y[1:-1] < y[:-2]) & (y[1:-1] < y[2:])]
    angles = theory.optimal_angles(m)
    assert angles == pytest.approx(minima, abs=2e-4)
    assert printed(np.array(angles), m).max() < 1e-20
    assert angles[-1] == theory.optimal_angle(m)


@given(counts)
def test_theorem_7_the_zero_nearest_pi_is_the_least_sensitive(m):
    angles = np.array(theory.optimal_angles(m))
    p0, p1, p2 = np.transpose([theory.taylor_terms(angle, m) for angle in angles])
    assert np.abs([p0, p1]).max() < 1e-8
    assert p2 == pytest.approx((m**2 - 1) / (4 * np.sin(angles / 2) ** 2))
    assert np.argmin(p2) == len(angles) - 1


@given(st.floats(0.5, 5.5), st.integers(3, 9))
def test_taylor_terms_hold_away_from_the_zeros_too(x, m):
    left, middle, right = printed(x + np.array([-1e-4, 0, 1e-4]), m)
    expected = (middle, (right - left) / 2e-4, (right - 2 * middle + left) / 2e-8)
    assert theory.taylor_terms(x, m) == pytest.approx(expected, abs=1e-4)


def test_the_even_m_approximation_improves_with_m():
    losses = [printed(theory.approximate_angle(m), m) for m in range(4, 30, 2)]
    assert losses[0] < 1e-4 and np.all(np.diff(losses[1:]) < 0)
    with pytest.raises(ValueError, match="even"):
        theory.approximate_angle(5)
