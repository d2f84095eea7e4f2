"""What the receiver must find, what it must not, and what it must flag."""

import numpy as np
import pytest
from gnuradio import twrelay
from gnuradio.twrelay.dsp.scenario import Links, send_through_relay
from gnuradio.twrelay.recordings import open_recording
from hypothesis import given
from hypothesis import strategies as st

import support
from rigs.streams import Case, score
from support import OWN, PARTNER, burst, noise, place, receive, tone

STARTS = [200, 700, 1200]
STREAM = place(1600, [(start, burst(0.004)) for start in STARTS]) + noise(1, 1600, 0.1)
SEARCHES = [(OWN, PARTNER), (PARTNER, OWN), (None, PARTNER), (None, twrelay.wifi_stf())]


@pytest.mark.parametrize(("snr_db", "least"), [(10, 0.95), (15, 0.99)])
def test_detection(snr_db, least):
    result = score(Case(snr_db), 2000, seed=1)
    assert result.found >= least and result.extra == 0 and result.on_time > 0.995


@pytest.mark.parametrize("source", [1, 2])
@pytest.mark.parametrize(
    ("case", "limit"),
    [
        (Case(20), 0.8),
        (Case(20, dc=2**0.5), 0.9),
        (Case(30, fractional=True), 0.9),
        (Case(40, fractional=True, echo_db=20), 1.2),
        (Case(25, offset=0.02), 0.9),
        (Case(25, skew=-30), 0.9),
    ],
)
def test_accuracy_in_a_stream(case, limit, source):
    result = score(case, 1000, seed=source, source=source)
    assert result.found >= 0.98 and result.extra == 0 and result.trusted >= 0.96
    assert result.mse_over_emcb <= limit
    assert 0.9 <= result.coverage <= 0.99


@pytest.mark.parametrize(
    "case", [Case(25, offset=0.028), Case(25, taps=16, decay=6), Case(25, skew=70)]
)
def test_bad_estimates_are_not_passed_off_as_good(case):
    assert score(case, 500, seed=3).misleading <= 0.01


@pytest.mark.parametrize("pair", SEARCHES)
def test_nothing_in_noise_of_any_bandwidth(pair):
    white = noise(4, 1 << 21)
    assert receive(white, *pair) == []
    spectrum, freqs = white[: 1 << 17], np.fft.fftfreq(1 << 17)
    for width, centre in [(0.003, 0.047), (0.03, 0), (0.1, -0.2), (0.25, 0.1), (0.6, 0)]:
        assert receive(np.fft.ifft(spectrum * (np.abs(freqs - centre) < width / 2)), *pair) == []


@given(st.floats(-0.5, 0.5), st.sampled_from([0, 0.01, 1]), st.sampled_from(SEARCHES))
def test_nothing_in_tones_steady_or_keyed(freq, voltage, pair):
    keying = np.repeat([1, 0, 1, 0, 1, 0, 1], [3000, 300, 96, 300, 160, 300, 1000])
    assert receive(tone(freq, len(keying)) * keying + noise(5, len(keying), voltage), *pair) == []


@pytest.mark.parametrize("pair", SEARCHES)
def test_nothing_in_zeros_dc_ramps_or_impulses(pair):
    n = np.arange(20000)
    for samples in (0 * n, 1 + 0 * n, n * (1 + 1j), 1 - np.exp(-n / 300), 1.0 * (n % 400 == 0)):
        for voltage in (0, 1e-3):
            assert receive(samples + noise(6, len(n), voltage), *pair) == []


@pytest.mark.parametrize("snr_db", [10, 30, 60, np.inf])
@pytest.mark.parametrize("drift", [0, 1e-4])
def test_nothing_in_the_own_echo_alone(snr_db, drift):
    rng = np.random.default_rng(7)
    padded = np.pad(OWN.samples, 150) * tone(drift, 396)
    delayed = np.fft.ifft(
        np.fft.fft(padded) * np.exp(-2j * np.pi * np.fft.fftfreq(396) * rng.random((300, 1)))
    )
    for sent in (padded, delayed):
        rounds = send_through_relay((sent, 0 * sent), Links.rayleigh(rng, 300), snr_db, rng)
        assert receive(rounds.heard[0].ravel()) == []


@pytest.mark.parametrize("name", ["enocean.cf32", "adsb.cu8"])
@pytest.mark.parametrize("pair", SEARCHES)
def test_nothing_in_foreign_recordings(name, pair):
    assert receive(np.concatenate([*open_recording(support.recording(name)).pieces()]), *pair) == []


@pytest.mark.parametrize("name", support.WIFI_CAPTURES)
@pytest.mark.parametrize("own", [None, support.WIFI_OWN])
def test_every_wifi_packet_is_found_and_trusted(name, own):
    samples, packets, echo = support.wifi_capture(name)
    bursts = receive(samples + echo * (own is not None), own, twrelay.wifi_stf(), samp_rate=20e6)
    assert [b.sample for b in bursts] == pytest.approx([p["sample"] for p in packets], abs=2)
    assert [b.cfo_hz for b in bursts] == pytest.approx([p["cfo_hz"] for p in packets], abs=3e3)
    assert all(b.trusted for b in bursts)
    assert receive(samples) == []


@pytest.mark.parametrize("scale", [1e-14, 1e-4, 0.37, 1e4, 1e14])
def test_scale_changes_nothing(scale):
    plain, scaled = receive(STREAM), receive(STREAM * scale)
    assert [b.sample for b in scaled] == STARTS
    for name in ("cfo_hz", "std_hz", "snr_db"):
        assert [getattr(b, name) for b in scaled] == pytest.approx(
            [getattr(b, name) for b in plain], rel=1e-5
        )


def test_long_pieces_give_what_short_ones_do():
    samples = np.tile(STREAM, 400).astype(np.complex64)
    receiver = twrelay.Receiver(OWN, PARTNER)
    in_pieces = [
        b for piece in np.split(samples, 200) for b in receiver.feed(piece)
    ] + receiver.flush()
    assert len(in_pieces) == 1200
    assert receive(samples) == in_pieces


@given(st.integers(0, 1599), st.sampled_from([np.nan, np.inf, complex(0, -np.inf)]))
def test_nan_and_inf_spoil_only_the_burst_that_they_touch(index, value):
    samples = STREAM.copy()
    samples[index] = value
    bursts = receive(samples)
    assert (
        {s for s in STARTS if not s <= index < s + 96} <= {b.sample for b in bursts} <= set(STARTS)
    )
    assert [b.cfo_hz for b in bursts] == pytest.approx([0.004] * len(bursts), abs=4e-4)


def test_a_strong_ringing_echo_never_displaces_the_burst():
    assert score(Case(40, fractional=True, echo_db=20), 4000, seed=1).mse_over_emcb < 1


def test_a_weak_burst_after_one_80_db_stronger():
    samples = place(900, [(100, 1e4 * burst(0.002)), (400, burst(-0.005))]) + noise(8, 900, 0.03)
    assert [b.cfo_hz for b in receive(samples)] == pytest.approx([0.002, -0.005], abs=1e-4)


@pytest.mark.parametrize("gap", [4, 16, 40, 100])
def test_close_bursts(gap):
    starts = list(range(50, 3000, 96 + gap))
    parts = [(start, noise(start, 1) ** 0.3 * burst(0.003)) for start in starts]
    bursts = receive(place(3300, parts) + noise(9, 3300, 0.03))
    assert [b.sample for b in bursts] == starts
    assert [b.cfo_hz for b in bursts] == pytest.approx([0.003] * len(starts), abs=2e-4)


@pytest.mark.parametrize("own", [OWN, None])
def test_noise_at_a_given_start_is_not_trusted(own):
    # At an offset of 1 / 64 one of the partner's lines is DC, and the two can cancel in the fit.
    heard, receiver = noise(3, 300 * 1500, 0.1), twrelay.Receiver(own, PARTNER, timed=True)
    bursts = receiver.feed(heard, range(100, len(heard), 300)) + receiver.flush()
    assert len(bursts) == 1500 and sum(b.trusted for b in bursts) <= 3
