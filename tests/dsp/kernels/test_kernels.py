"""The compiled kernels against the plain NumPy that they stand in for."""

import copy
import inspect
import os
from unittest import mock

import numpy as np
import pytest
from gnuradio import twrelay
from gnuradio.twrelay.dsp.kernels import plain, switch
from gnuradio.twrelay.dsp.scenario import Links, send_through_relay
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
    heard = (
        send_through_relay((sent[0] * (not one_way), sent[1]), links, snr_db, rng).heard[0].ravel()
    )
    heard[-30] = np.nan
    compiled = receive(heard, None if one_way else own, partner)
    monkeypatch.setenv("TWRELAY_NUMBA", "0")
    uncompiled = receive(heard, None if one_way else own, partner)
    assert len(compiled) >= count - 2
    assert [(b.sample, b.flags) for b in uncompiled] == [(b.sample, b.flags) for b in compiled]
    for ours, theirs in zip(compiled, uncompiled, strict=True):
        assert list(map(type, vars(ours).values())) == list(map(type, vars(theirs).values()))
        for name in ("cfo_hz", "std_hz", "snr_db", "echo_db"):
            assert getattr(ours, name) == pytest.approx(getattr(theirs, name), rel=1e-5)
        np.testing.assert_allclose(ours.partner_channel, theirs.partner_channel, atol=1e-6)


def arguments(rng, n):
    """Awkward arguments for every loop, with sizes around n."""

    def values(*shape):
        return noise(rng.integers(1 << 30), shape)

    def singles(size):
        samples = (values(size) + 3).astype(np.complex64)
        samples[size // 2] = np.inf
        return samples

    few, lag, angle = int(rng.integers(1, 20)), int(rng.integers(6, 70)), rng.uniform(-3, 3)
    first, other = map(int, rng.integers(-5, n, 2))
    rows, rotation = (min(few, n // 3), n), complex(rng.choice([0, 1j, np.exp(2j)]))
    square = values(few, few + 2)
    square = square @ square.conj().T
    bins = np.exp(-2j * np.pi * np.outer(np.arange(lag), np.arange(lag)) / lag)
    return {
        "borrowed": (values(n),),
        "energy": (values(n),),
        "total": (values(n),),
        "subtract_constant": (values(n), 1 + 2j),
        "finite_run": (singles(n), first + 5, *rows),
        "inner": (values(n), values(n)),
        "power": (values(n),),
        "add_scaled": (values(n), angle, values(n)),
        "multiply": (values(n), 1 - 2j, values(n), values(n)),
        "widened": (singles(n), lag),
        "turned": (values(n), angle, 0.4),
        "ramped": (values(n), 3.5),
        "bent": (values(n), first, lag, 3, *rows),
        "walk_gain": (values(n), values(n)),
        "weakest_axis": (values(n),),
        "at_the_rails": (np.round(few * values(n)).view(float).clip(-9, 9).view(complex), 2.5),
        "moving_sum": (values(n + few).real.copy(), few),
        "fft": (values(n), 1 << n.bit_length()),
        "correlate": (values(few), values(n), values(lag // 4), first, *rows),
        "synthesise": (values(n), angle, values(lag), first, values(few), *rows),
        "gram": (values(40, 40), 20, 0, values(lag), first, few, values(n), other, 7, *rows),
        "cholesky": (square, 1e-9),
        "cholesky_solve": (np.linalg.cholesky(square), values(few)),
        "fold": (values(n + 3 + few * lag), 3, n, lag, few, angle),
        "beam_powers": (values(3 + 5 * few), 3, few, values(30, 5)),
        "normalised": (singles(n),),
        "hop_scores": (singles(2 * lag + 8 * n), 2 * lag, n, lag, rotation),
        "peaks": ((values(n + 60) / 2).astype(np.complex64), few, 3, 0.1, rotation),
        "variance": (values(n).astype(np.complex64),),
        "tone_share": (values(6 * lag).astype(np.complex64), lag, 5, rotation, angle, bins),
        "filter_and_turn": (values(n).astype(np.complex64), values(4 * lag), angle, 0.4),
    }


LOOPS = [
    function
    for name, function in inspect.getmembers(plain, inspect.isfunction)
    if function.__module__ == plain.__name__ and not name.startswith("_")
]


@pytest.mark.parametrize("loop", LOOPS, ids=lambda loop: loop.__name__)
@given(st.integers(0, 999), st.integers(2, 600))
def test_each_twin_does_what_its_plain_loop_does(loop, seed, n):
    results, drawn = [], arguments(np.random.default_rng(seed), n)[loop.__name__]
    for form in (loop, switch.fastest(loop)):
        args = copy.deepcopy(drawn)  # some loops write to them
        result = form(*args)
        results.append([*(result if isinstance(result, tuple) else [result]), *args])
    assert form.func.py_func.__code__ is not loop.__code__
    for expected, got in zip(*results, strict=True):
        if expected is not None:
            single = any(getattr(arg, "dtype", None) == np.complex64 for arg in args)
            tolerance = 1e-4 if single else 1e-8
            np.testing.assert_allclose(got, expected, rtol=tolerance, atol=tolerance)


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
        uncompiled = receive(heard, own, partner)
    assert [b.sample for b in uncompiled] == [b.sample for b in compiled]
    assert [b.cfo_hz for b in uncompiled] == pytest.approx([b.cfo_hz for b in compiled], abs=1e-7)
