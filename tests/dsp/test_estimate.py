import numpy as np
import pytest
from gnuradio import twrelay
from hypothesis import given
from hypothesis import strategies as st

from support import ECHO_TAPS, OWN, PARTNER, PARTNER_TAPS, burst, noise, tone

METHODS = ["correlator", "ml", "ga-ml", "joint"]


@pytest.mark.parametrize("method", METHODS)
@given(
    st.sampled_from([1, 2, 3, 7, 16, 21]), st.integers(3, 8), st.floats(-0.4, 0.4), st.booleans()
)
def test_exact_without_noise(method, block_len, num_blocks, fraction, one_way):
    own, partner = twrelay.optimal_pair(block_len, num_blocks)
    own, cfo = None if one_way else own, fraction / (2 * block_len)
    heard = burst(cfo, own, partner, ECHO_TAPS[:block_len], PARTNER_TAPS[:block_len])
    cov = np.eye(block_len * num_blocks)
    estimate = twrelay.estimate_cfo(heard, own, partner, method, noise_cov=cov)
    assert estimate == pytest.approx(cfo, abs=1e-6 / block_len)


def test_correlator_is_the_papers_formula():
    heard = burst(0.004) + noise(1, 98, 0.3)
    blocks = heard[16:96].reshape(5, 16)
    z = [OWN.rotation * blocks[m] - blocks[m + 1] for m in range(4)]
    phi = np.angle(sum(np.vdot(z[m], z[m + 1]) for m in range(3)) / PARTNER.rotation)
    estimate = twrelay.estimate_cfo(heard, OWN, PARTNER, "correlator")
    assert estimate == pytest.approx(phi / (32 * np.pi), abs=1e-14)


@pytest.mark.parametrize("method", ["ml", "ga-ml", "joint"])
def test_fits_minimise_a_brute_force_residual(method):
    heard = burst(0.004)[:96] + noise(2, 96, 0.1)
    lags = np.subtract.outer(np.arange(80), np.arange(80))
    cov = (0.6j) ** np.abs(lags) * np.where(lags < 0, (-1.0) ** np.abs(lags), 1)
    whiten = np.linalg.inv(np.linalg.cholesky(cov)) if method == "ga-ml" else np.eye(80)

    def residual(cfo):
        own, partner = (
            np.stack([np.r_[np.zeros(k), p.samples][:96] for k in range(16)], axis=1)
            for p in (OWN, PARTNER)
        )
        columns = np.c_[own, tone(cfo, 96)[:, None] * partner]
        if method == "joint":
            return np.linalg.lstsq(np.c_[columns, np.ones(96)], heard, rcond=None)[1][0]
        return np.linalg.lstsq(whiten @ columns[16:], whiten @ heard[16:], rcond=None)[1][0]

    grid = np.linspace(0.0036, 0.0044, 161)
    best = grid[np.argmin([residual(cfo) for cfo in grid])]
    estimate = twrelay.estimate_cfo(heard, OWN, PARTNER, method, noise_cov=cov)
    assert estimate == pytest.approx(best, abs=6e-6)


@pytest.mark.parametrize("source", [1, 2])
def test_correlator_mse_at_the_papers_settings(source):
    sim = twrelay.simulate(10000, 30, source=source, gap=16)
    estimates = twrelay.estimate_cfo(sim.rows, sim.own, sim.partner, "correlator")
    assert np.mean((32 * np.pi * (estimates - sim.cfo_hz)) ** 2) < 1.9e-5


@pytest.mark.parametrize("method", METHODS)
def test_standard_error_and_snr_match_what_is_measured(method):
    heard = burst(-0.003) + noise(6, (3000, 98), 0.1)
    fit = twrelay.fit_cfo(heard, OWN, PARTNER, method, noise_cov=np.eye(80))
    assert np.sqrt(np.mean((fit.cfo + 0.003) ** 2)) == pytest.approx(np.mean(fit.std), rel=0.12)
    snr_db = 10 * np.log10(np.sum(np.abs(PARTNER_TAPS) ** 2) / 0.01)
    assert np.mean(fit.snr_db) == pytest.approx(snr_db, abs=0.3)


def test_joint_gives_both_channels():
    fit = twrelay.fit_cfo(300 * burst(0.011) + 40j, OWN, PARTNER)
    for fitted, taps in ((fit.own_channel, ECHO_TAPS), (fit.partner_channel, PARTNER_TAPS)):
        expected = np.zeros(len(fitted), complex)
        expected[-fit.first_tap : 3 - fit.first_tap] = 300 * taps
        np.testing.assert_allclose(fitted, expected, atol=1e-3)


@pytest.mark.parametrize("method", METHODS)
def test_batches_keep_their_shape_and_bad_rows_to_themselves(method):
    offsets = np.array([[0.001, -0.002, 0.003], [0.01, 0.0, -0.02]])
    heard = np.array([[burst(cfo) for cfo in row] for row in offsets])
    heard[0, 1, 40], heard[1, 0], offsets[0, 1], offsets[1, 0] = np.nan, 0, np.nan, np.nan
    cov = np.broadcast_to(np.eye(80), (2, 3, 80, 80))
    estimates = twrelay.estimate_cfo(heard, OWN, PARTNER, method, noise_cov=cov)
    np.testing.assert_allclose(estimates, offsets, atol=1e-8)
    assert twrelay.estimate_cfo(heard[:0, 0], OWN, PARTNER, method, noise_cov=cov[0, 0]).shape == (
        0,
    )


def test_a_payload_straight_after_the_preamble_does_no_harm():
    heard = np.r_[burst(0.005), np.zeros(60)] + np.r_[np.zeros(96), noise(7, 62, 3)]
    assert twrelay.estimate_cfo(heard, OWN, PARTNER) == pytest.approx(0.005, abs=1e-8)


@pytest.mark.parametrize(
    ("call", "reason"),
    [
        (lambda: twrelay.estimate_cfo(np.ones(95), OWN, PARTNER), "at least.*96"),
        (lambda: twrelay.estimate_cfo("abc", OWN, PARTNER), "must hold numbers"),
        (lambda: twrelay.estimate_cfo(burst(0), OWN, PARTNER, "fft"), "one of correlator"),
        (lambda: twrelay.estimate_cfo(burst(0), OWN, PARTNER, "ga-ml"), "needs noise_cov"),
        (lambda: twrelay.estimate_cfo(burst(0), OWN, None), "partner must be a Preamble"),
        (lambda: twrelay.estimate_cfo(burst(0), twrelay.Preamble(8), PARTNER), "one block_len"),
        (
            lambda: twrelay.estimate_cfo(burst(0), OWN, PARTNER, "ga-ml", noise_cov=-np.eye(80)),
            "positive definite",
        ),
    ],
)
def test_refusals(call, reason):
    with pytest.raises(ValueError, match=reason):
        call()


@pytest.mark.parametrize("method", ["ml", "ga-ml"])
@pytest.mark.parametrize("num_blocks", [3, 4, 5])
def test_the_search_converges_at_every_offset_of_a_short_preamble(method, num_blocks):
    own, partner = twrelay.optimal_pair(1, num_blocks)
    offsets = np.linspace(-0.2, 0.2, 801)
    heard = [burst(cfo, own, partner, ECHO_TAPS[:1], PARTNER_TAPS[:1]) for cfo in offsets]
    estimates = twrelay.estimate_cfo(heard, own, partner, method, noise_cov=np.eye(num_blocks))
    np.testing.assert_allclose(estimates, offsets, atol=1e-6)
