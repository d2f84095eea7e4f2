import dataclasses
import math

import numpy as np
import pytest
from gnuradio import twrelay
from gnuradio.twrelay.dsp.preamble import optimal_angle
from hypothesis import assume, given
from hypothesis import strategies as st

from support import tone

angles = st.floats(-7, 7)


@given(st.integers(1, 70), st.integers(3, 12), angles, st.integers(-9, 9))
def test_blocks_rotate_and_their_shifts_are_orthogonal(block_len, num_blocks, angle, root):
    assume(math.gcd(root, block_len) == 1)
    x = twrelay.Preamble(block_len, num_blocks, angle, root).samples
    assert len(x) == (num_blocks + 1) * block_len
    np.testing.assert_allclose(np.abs(x), 1)
    np.testing.assert_allclose(x[block_len:], np.exp(1j * angle) * x[:-block_len], atol=1e-12)
    # The paper's matrix Xi: the second block as each channel tap delays it (Theorem 5).
    xi = np.stack([x[block_len - k : 2 * block_len - k] for k in range(block_len)], axis=1)
    np.testing.assert_allclose(xi.conj().T @ xi, block_len * np.eye(block_len), atol=1e-9)


def test_own_basis_is_kept_apart_from_its_scale():
    basis = np.array([3, 0, 4j, 0])
    preamble = twrelay.Preamble(4, 3, 1.0, basis=basis)
    basis[0] = 99
    np.testing.assert_allclose(preamble.block, [1.2, 0, 1.6j, 0])
    assert preamble == twrelay.Preamble(4, 3, 1.0, basis=[3, 0, 4j, 0])


def test_immutable():
    preamble = twrelay.Preamble()
    with pytest.raises(dataclasses.FrozenInstanceError):
        preamble.angle = 1
    with pytest.raises(ValueError, match="read-only"):
        preamble.samples[0] = 0


@given(st.floats(-0.4, 0.4))
def test_shifted_is_a_frequency_shift(freq):
    preamble = twrelay.Preamble(7, 4, 2.0)
    expected = preamble.samples * tone(freq, 35)
    np.testing.assert_allclose(preamble.shifted(freq).samples, expected, atol=1e-12)


def test_best_angles_match_the_closed_forms():
    d1 = 2 * math.sqrt(21)
    d2 = 2 * math.sqrt(15) * math.cos(math.acos(19 / (5 * math.sqrt(15))) / 3)
    cosines = {4: -2 / 3, 6: -(9 + d1) / (12 + d1), 8: -(4 + d2) / (5 + d2), 3: -1, 11: -1}
    for num_blocks, cosine in cosines.items():
        assert optimal_angle(num_blocks) == pytest.approx(math.acos(cosine), abs=1e-12)
        first, second = twrelay.optimal_pair(9, num_blocks)
        assert second.angle - first.angle == pytest.approx(math.acos(cosine))
        assert (first.angle + second.angle, first.root, second.root) == (2 * math.pi, 1, -1)


def test_wifi_stf_matches_the_samples_in_the_standard():
    table = [0.046 + 0.046j, -0.132 + 0.002j, -0.013 - 0.079j, 0.143 - 0.013j, 0.092]
    stf = twrelay.wifi_stf()
    np.testing.assert_allclose(stf.samples[:5] * math.sqrt(52) / 64, table, atol=1e-3)
    assert (len(stf), stf.angle) == (160, 0)


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"num_blocks": 2}, "at least 3.*CRB is undefined"),
        ({"num_blocks": 4.5}, "whole number"),
        ({"block_len": 0}, "from 1 to"),
        ({"block_len": 10**12}, "from 1 to"),
        ({"block_len": 4096, "num_blocks": 1000}, "at most"),
        ({"root": 6}, "shares a factor"),
        ({"angle": math.nan}, "finite"),
        ({"angle": "pi"}, "finite"),
        ({"basis": [1, 2]}, "has 2 samples"),
        ({"basis": [0] * 16}, "all zeros"),
        ({"basis": [math.inf] * 16}, "finite"),
    ],
)
def test_refusals_give_the_reason(settings, reason):
    with pytest.raises(ValueError, match=reason):
        twrelay.Preamble(**settings)


def test_equal_angles_warn():
    with pytest.warns(UserWarning, match="CRB.*unbounded"):
        twrelay.Receiver(twrelay.Preamble(), twrelay.Preamble(angle=2 * math.pi, root=-1))
