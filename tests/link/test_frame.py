import hashlib
import zlib

import numpy as np
import pytest
from gnuradio.twrelay.dsp.echo import model as echo
from gnuradio.twrelay.dsp.impairments import phase_walk
from gnuradio.twrelay.dsp.kernels.switch import fastest
from gnuradio.twrelay.link import coding, frame, modulation
from gnuradio.twrelay.link.station import Station
from hypothesis import given
from hypothesis import strategies as st

from rigs.link_errors import resampled
from support import ECHO_TAPS, OWN, PARTNER, PARTNER_TAPS, noise, place, receive, tone

MODULATIONS = ["bpsk", "qpsk", "16qam"]
packets = st.none() | st.binary(max_size=300)


def hear(own_packet, packet, name="qpsk", cfo=0.003, skew=0, ppm=0, voltage=0.01, spoil=0):
    """Source 1's station, and what it reads."""
    station = Station((OWN, PARTNER), 1, name)
    sent, other = station.build(own_packet), frame.build_frame(PARTNER, 2, packet, name)
    size = max(len(sent), len(other)) + 400
    wanted = resampled(place(size, [(200, np.convolve(other, PARTNER_TAPS))], complex), ppm)
    heard = place(size, [(200 + skew, 2 * np.convolve(sent, ECHO_TAPS))]) + wanted * tone(cfo, size)
    heard += noise(1, size, voltage) + 0.3
    (burst,) = receive(heard)
    heard[700:] += noise(2, size, spoil)[700:]
    return station, station.read(heard[burst.sample :], burst, sent)


@given(packets, packets, st.sampled_from(MODULATIONS), st.floats(-0.02, 0.02), st.integers(-8, 8))
def test_a_packet_comes_through_the_own_echo(own_packet, packet, name, cfo, skew):
    station, received = hear(own_packet, packet, name, cfo, skew)
    assert received == packet
    assert (station.counts.delivered, station.counts.empty_frames) == (
        packet is not None,
        packet is None,
    )


def test_the_own_payload_sharpens_the_echo_estimate():
    station, rng = Station((OWN, PARTNER), 1), np.random.default_rng(1)
    sent, other = station.build(rng.bytes(200)), frame.build_frame(PARTNER, 2, rng.bytes(200))
    parts = [(200, np.convolve(sent, ECHO_TAPS)), (200, other * tone(0.003, len(other)))]
    heard = place(4000, parts) + noise(1, 4000, 0.01)
    (burst,) = receive(heard)
    burst.own_channel[8] += 0.1
    reader = station.demodulator(heard[200:], burst, sent, frame.Header(2, 200))
    errors = []
    for step in (reader.follow_pilots, reader.sharpen):
        step()
        errors.append(np.std(np.abs(reader.constellations()["corrected"])))
    assert errors[1] < 0.02 < 0.06 < errors[0]


@given(st.integers(1, 90), st.integers(1, 40), st.integers(-150, 150), st.integers(1, 100))
def test_the_echo_filter_is_a_delayed_convolution(length, taps, delay, size):
    x, h = noise(1, length, 1).astype(complex), noise(2, taps, 1).astype(complex)
    expected = np.pad(np.convolve(x, h), 300)[300 - delay :][:size]
    for form in (echo.filtered, fastest(echo.filtered)):
        np.testing.assert_allclose(form(x, h, delay, size), expected, atol=1e-12)


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_sample_that_is_not_finite_costs_no_packet(bad):
    heard = place(4000, [(200, frame.build_frame(PARTNER, 2, bytes(200)))]) * tone(0.003, 4000)
    heard += noise(1, 4000, 0.01)
    (burst,) = receive(heard)
    heard[2000] = bad
    assert Station((OWN, PARTNER), 1).read(heard[burst.sample :], burst, None) == bytes(200)


@pytest.mark.parametrize("size", [0, 200, 251, 1500, frame.MAX_BYTES])
@pytest.mark.parametrize("order", [1, 2, 4])
def test_payload_bits_are_as_the_manual_describes(size, order):
    packet = np.random.default_rng(size).bytes(size)
    bits = frame.payload_bits(packet, frame.Header(order, size), 2)
    checked = np.frombuffer(packet + zlib.crc32(packet).to_bytes(4, "big"), np.uint8)
    coded = np.resize(coding.encode(np.unpackbits(checked)), len(bits))
    stream = hashlib.shake_128(b"gr-twrelay frame 1 payload 2").digest(len(bits) // 8)
    ranks = np.argsort(np.argsort(2654435769 * np.arange(len(bits)) % 2**32))
    unscrambled = bits ^ np.unpackbits(np.frombuffer(stream, np.uint8))
    np.testing.assert_array_equal(unscrambled[ranks], coded)


def test_equal_packets_at_zero_offset():
    assert hear(bytes(200), bytes(200), cfo=0)[1] == bytes(200)


@pytest.mark.parametrize("name", MODULATIONS)
def test_the_longest_packet_with_drifting_clocks(name):
    packet = np.random.default_rng(1).bytes(frame.MAX_BYTES)
    assert hear(packet[::-1], packet, name, ppm=10, voltage=0.05)[1] == packet


def test_a_packet_that_fails_its_crc_is_counted_and_not_delivered():
    station, received = hear(None, bytes(200), spoil=3)
    assert (received, station.counts.crc_failures, station.counts.delivered) == (None, 1, 0)


@given(st.lists(st.integers(0, 1), min_size=1, max_size=200))
def test_the_code_is_the_standard_one_and_corrects_errors(bits):
    streams = [
        np.convolve(bits, taps) % 2 for taps in ([1, 0, 1, 1, 0, 1, 1], [1, 1, 1, 1, 0, 0, 1])
    ]
    coded = coding.encode(np.array(bits, np.uint8))
    np.testing.assert_array_equal(coded, np.transpose(streams).ravel())
    soft = 2.0 * coded - 1
    soft[::19] *= -1
    assert coding.decode(coding.levels(soft)).tolist() == bits


@pytest.mark.parametrize("order", [1, 2, 4])
def test_constellations_have_unit_power_and_gray_neighbours(order):
    bits = np.array([[n >> k & 1 for k in range(order)] for n in range(1 << order)], np.uint8)
    points = modulation.modulate(bits.ravel(), order)
    assert np.mean(np.abs(points) ** 2) == pytest.approx(1)
    distances = np.abs(points[:, None] - points) + 9 * np.eye(len(points))
    for a, b in np.argwhere(distances < 1.01 * distances.min()):
        assert np.sum(bits[a] != bits[b]) == 1
    np.testing.assert_array_equal(
        modulation.soft_bits(points, np.ones(len(points)), order) > 0, bits.ravel()
    )


def test_any_single_bit_error_in_the_header_is_caught():
    packed = frame.Header(2, 200).pack()
    for bit in range(40):
        assert (
            frame.Header.unpack((int.from_bytes(packed, "big") ^ 1 << bit).to_bytes(5, "big"))
            is None
        )


def test_the_waveforms_of_format_1_do_not_change():
    from gnuradio.twrelay import RoundPlan

    waveforms = [frame.build_frame(PARTNER, 2, b"two-way", name) for name in MODULATIONS]
    rounded = np.round(
        20 * np.concatenate([*waveforms, RoundPlan().beacon.samples(7)]).view(float) + 0.123
    )
    assert hashlib.sha256(rounded.astype("<i2").tobytes()).hexdigest()[:16] == "909d568a81a22b01"


def under_a_moving_echo(gain, linewidth, voltage=0.02, spoil=0.0, fading=0.0):
    """The station, what it reads, and the true power of the echo that it leaves."""
    station, rng = Station((OWN, PARTNER), 1), np.random.default_rng(3)
    sent, other = station.build(rng.bytes(600)), frame.build_frame(PARTNER, 2, bytes(600))
    size = len(sent) + 300
    true = place(size, [(200, gain * np.convolve(sent, ECHO_TAPS))], complex)
    true += place(size, [(201, gain * sent)]) * fading * np.arange(size) / size
    true *= np.exp(1j * phase_walk(rng, (size,), linewidth))
    heard = true + place(size, [(200, other)]) * tone(0.003, size) + noise(1, size, voltage)
    burst = receive(heard)[0]
    heard[700:] += noise(2, size, spoil)[700:]
    reader = station.demodulator(heard[burst.sample :], burst, sent, frame.Header(2, 600))
    packet = station.read_packet(reader)
    left = (true[burst.sample :][: len(reader._echo)] - reader._echo)[128:]
    return station, packet, 10 * np.log10(np.mean(np.abs(left) ** 2))


@pytest.mark.parametrize(
    "echo", [(2, 0), (2, 4e-6), (2, 3e-5), (6, 3e-5), (2, 0, 0.02, 0, 0.2), (6, 0, 0.02, 0, 0.3)]
)
def test_the_echo_that_is_said_to_be_left_is_near_the_truth(echo):
    station, packet, left_db = under_a_moving_echo(*echo)
    assert packet == bytes(600) and station.trouble == ()
    assert station.echo_left_db == pytest.approx(left_db, abs=4)


@pytest.mark.parametrize(
    ("cause", "echo"),
    [
        ("echo left", (12, 0, 0.02, 0, 8)),
        ("weak frames", (1, 0, 0.9)),
        ("bad frames", (1, 0, 0.02, 1.3)),
    ],
)
def test_a_frame_that_fails_has_its_cause_named(cause, echo):
    station, packet, _ = under_a_moving_echo(*echo)
    assert (packet, station.trouble) == (None, (cause,))
