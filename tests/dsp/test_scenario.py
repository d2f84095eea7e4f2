import numpy as np
import pytest
from gnuradio import twrelay
from gnuradio.twrelay.dsp import channel
from gnuradio.twrelay.dsp.scenario import Links, send_through_relay
from hypothesis import given
from hypothesis import strategies as st

from support import OWN, PARTNER, tone

freq = st.floats(-0.01, 0.01)


def rounds(pair=(OWN, PARTNER), count=3, snr_db=np.inf, seed=1, **settings):
    rng = np.random.default_rng(seed)
    links = Links.rayleigh(rng, count)
    return send_through_relay((pair[0].samples, pair[1].samples), links, snr_db, rng, **settings)


@given(freq, freq, freq, st.integers(3, 8), st.sampled_from([1, 2]))
def test_the_block_model_comes_out_of_the_hops(f0, f1, f2, num_blocks, source):
    pair = twrelay.optimal_pair(16, num_blocks)
    result = rounds(pair, freqs=(f0, f1, f2))
    own, partner = pair[source - 1], pair[2 - source]
    cfo = f2 - f1 if source == 1 else f1 - f2

    def g(angle):
        return np.kron(np.exp(1j * angle * np.arange(num_blocks))[:, None], np.eye(16))

    r11 = np.convolve(own.samples, result.response(source, source)[0])[16:32]
    r21 = (
        np.convolve(partner.samples, result.response(3 - source, source)[0])[:32] * tone(cfo, 32)
    )[16:]
    model = g(own.angle) @ r11 + g(partner.angle + 2 * np.pi * 16 * cfo) @ r21
    np.testing.assert_allclose(result.heard[source - 1][0, 16 : len(own)], model, atol=1e-12)


@given(freq)
def test_the_relays_oscillator_drops_out(f0):
    np.testing.assert_allclose(rounds(freqs=(f0, 0.001, -0.002)).heard, rounds().heard, atol=1e-12)


def test_the_relay_sends_twice_a_sources_power():
    rng = np.random.default_rng(2)
    flat = np.ones((5, 1), complex)
    links = Links(Links.rayleigh(rng, 5).up, (flat, flat))
    heard = send_through_relay((OWN.samples, PARTNER.samples), links, np.inf, rng).heard[0]
    np.testing.assert_allclose(np.mean(np.abs(heard[:, :96]) ** 2, axis=1), 2)


def test_noise_covariance_matches_the_noise_that_arrives():
    rng = np.random.default_rng(3)
    taps = np.tile([0.9, 0.6j, -0.4], (20000, 1))
    links = Links((taps, taps), (taps, taps))
    sent = (OWN.samples, PARTNER.samples)
    noisy, clean = (
        send_through_relay(sent, links, snr, rng, (0.02, 0.1, 0.09)) for snr in (40, np.inf)
    )
    noise = (noisy.heard[0] - clean.heard[0] * (noisy.gain / clean.gain)[:, None])[:, 20:28]
    measured = noise.T @ noise.conj() / len(noise)
    np.testing.assert_allclose(measured, noisy.noise_cov(1, 8)[0], atol=6e-6)


def test_fading_follows_the_exponential_profile():
    powers = np.mean(np.abs(channel.rayleigh_taps(np.random.default_rng(4), (20000,))) ** 2, axis=0)
    assert powers == pytest.approx(np.exp(-np.arange(8)) * (1 - np.exp(-1)), rel=0.04)


def direct(samples, freqs=(0, 0, 0), **impairments):
    """What source 1 hears of source 2 alone, over perfect links."""
    taps, rng = np.ones((200, 1), complex), np.random.default_rng(1)
    links = Links((taps, taps), (taps, taps))
    return send_through_relay(
        (0 * samples, samples), links, np.inf, rng, freqs, 1.0, **impairments
    ).heard[0]


def test_the_phase_wanders_in_the_transmitter_and_in_the_receiver():
    heard = direct(np.ones(500, complex), linewidth=1e-4)
    steps = np.angle(heard[:, 1:] / heard[:, :-1])
    assert np.mean(steps**2) == pytest.approx(2 * 2 * np.pi * 1e-4, rel=0.03)


def test_four_mixers_on_the_way_leave_images():
    lines = np.abs(np.fft.fft(direct(tone(0.1, 100), (0.01, 0.04, 0.08), image_db=-40))) ** 2
    # The sender's, the relay's two at one frequency, and the receiver's.
    powers = lines.mean(axis=0)[[-6, -20, -14]] / lines[:, 14].mean()
    assert powers == pytest.approx([1e-4, 2e-4, 1e-4], rel=0.15)


def test_the_relay_saturates():
    np.testing.assert_allclose(np.abs(direct(tone(0.1, 50), saturation=1)), 2**-0.25)
