"""The compiled kernels against the plain NumPy that they stand in for."""

import os
from unittest import mock

import numpy as np
import pytest
from gnuradio import twrelay
from gnuradio.twrelay.dsp import accel, primitives
from gnuradio.twrelay.dsp.scenario import Links, simulate
from hypothesis import given
from hypothesis import strategies as st

from support import noise, place, receive

pytest.importorskip("numba")


@pytest.mark.parametrize(
    ("block_len", "num_blocks", "snr_db"), [(16, 5, 10), (16, 5, 45), (21, 4, 25), (5, 4, 35)]
)
@pytest.mark.parametrize("one_way", [False, True])
def test_the_whole_receiver_agrees(monkeypatch, block_len, num_blocks, snr_db, one_way):
    own, partner = twrelay.optimal_pair(block_len, num_blocks)
    rng, count = np.random.default_rng(1), 12 if block_len > 8 else 2
    sent = tuple(np.pad(p.samples, 60) for p in (own, partner))
    links = Links.rayleigh(rng, count, min(8, block_len // 2))
    heard = simulate((sent[0] * (not one_way), sent[1]), links, snr_db, rng).heard[0].ravel()
    heard[-30] = np.nan
    compiled = receive(heard, None if one_way else own, partner)
    monkeypatch.setenv("TWRELAY_NUMBA", "0")
    plain = receive(heard, None if one_way else own, partner)
    assert len(compiled) >= count - 2
    assert [(b.sample, b.flags) for b in plain] == [(b.sample, b.flags) for b in compiled]
    for ours, theirs in zip(compiled, plain, strict=True):
        for name in ("cfo_hz", "std_hz", "snr_db", "echo_db"):
            assert getattr(ours, name) == pytest.approx(getattr(theirs, name), rel=1e-5)
        np.testing.assert_allclose(ours.partner_channel, theirs.partner_channel, atol=1e-6)


@given(st.integers(6, 70), st.integers(1, 600), st.sampled_from([0j, 1j, np.exp(2j)]))
def test_hop_scores(lag, count, rotation):
    samples = (noise(lag, 2 * lag + 8 * count) + 3).astype(np.complex64)
    samples[len(samples) // 2] = np.inf
    args = (samples, 2 * lag, count, lag, complex(rotation))
    np.testing.assert_allclose(
        accel.fastest(primitives.hop_scores)(*args), primitives.hop_scores(*args), atol=1e-5
    )


@given(st.integers(1, 700), st.integers(1, 300), st.floats(-3, 3))
def test_filter_and_turn(size, taps, step):
    args = (noise(1, size).astype(np.complex64), noise(2, taps), step, 0.4)
    compiled = accel.fastest(primitives.filter_and_turn)
    np.testing.assert_allclose(compiled(*args), primitives.filter_and_turn(*args), atol=1e-4)


@given(st.integers(6, 40), st.integers(7, 12), st.integers(3, 30), st.integers(0, 99))
def test_any_sizes_agree_on_bursts_in_awkward_places(block_len, partner_blocks, own_blocks, seed):
    """Compiled code checks no bounds, so a read beyond a segment would show up only here."""
    own = twrelay.Preamble(block_len, own_blocks, np.pi / 2)
    partner = twrelay.Preamble(block_len, partner_blocks, -np.pi / 2, -1)
    rng, longest = np.random.default_rng(seed), max(len(own), len(partner))
    parts = [(rng.integers(2 * longest), 3 * rng.random() * p.samples) for p in (own, partner)]
    heard = (place(3 * longest, parts) + noise(seed, 3 * longest, 0.05))[rng.integers(longest) :]
    compiled = receive(heard, own, partner)
    with mock.patch.dict(os.environ, TWRELAY_NUMBA="0"):
        plain = receive(heard, own, partner)
    assert [b.sample for b in plain] == [b.sample for b in compiled]
    assert [b.cfo_hz for b in plain] == pytest.approx([b.cfo_hz for b in compiled], abs=1e-7)
