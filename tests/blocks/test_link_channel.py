import numpy as np
import pytest
from gnuradio import twrelay

from support import ECHO_TAPS, noise, tag, tags_of, through, tone


@pytest.mark.parametrize("chunk", [None, 2])
def test_is_the_papers_hop(chunk):
    samples = noise(1, 2000)
    link = twrelay.link_channel(ECHO_TAPS, delay=5, tx_freq=30e3, rx_freq=-4e3, samp_rate=1e6)
    sink = through(samples, link, tags=[tag(10, "mark", 1)], chunk=chunk)
    expected = np.convolve(samples * tone(0.03, 2000), ECHO_TAPS) * tone(0.004, 2002)
    np.testing.assert_allclose(sink.data(), np.r_[np.zeros(5), expected], atol=1e-5)
    assert tags_of(sink, "mark") == [(15, 1)]


@pytest.mark.parametrize("delay", [0.3, 20.75])
def test_fractional_delay(delay):
    out = np.array(through(tone(0.2, 500), twrelay.link_channel(delay=delay)).data())
    np.testing.assert_allclose(
        out[50:450], np.exp(0.4j * np.pi * (np.arange(50, 450) - delay)), atol=1e-3
    )


def test_noise_has_its_voltage_and_follows_the_seed():
    def heard(seed, chunk=None):
        link = twrelay.link_channel(noise_voltage=0.3, seed=seed)
        return np.array(through(np.zeros(20000), link, chunk=chunk).data())

    first = heard(1)
    assert np.std(first) == pytest.approx(0.3, rel=0.02)
    assert np.mean(np.abs(first) ** 4) / 0.3**4 == pytest.approx(2, rel=0.06)
    np.testing.assert_array_equal(first, heard(1, 333))
    assert abs(np.vdot(first, heard(2))) < 0.03 * np.vdot(first, first).real


def test_fading_is_redrawn_once_for_each_burst():
    samples = np.tile(np.r_[1, np.zeros(9), 1, np.zeros(9)], 600)
    tags = [tag(20 * k + skew, "burst_start", 18) for k in range(600) for skew in (0, 3)]
    out = through(samples, twrelay.link_channel(fading_taps=4, decay=2, seed=3), tags=tags).data()
    responses = np.reshape(out[:12000], (600, 2, 10))
    np.testing.assert_array_equal(responses[:, 0], responses[:, 1])
    profile = np.exp(-np.arange(4) / 2)
    powers = np.mean(np.abs(responses[:, 0, :4]) ** 2, axis=0)
    assert powers == pytest.approx(profile / profile.sum(), rel=0.15)
    assert len(set(responses[:, 0, 0])) == 600


def test_phase_noise_is_a_random_walk_of_its_linewidth():
    link = twrelay.link_channel(samp_rate=1e6, linewidth=100)
    out = np.array(through(np.ones(200_000), link).data())
    np.testing.assert_allclose(np.abs(out), 1, atol=1e-6)
    for lag in (1, 30):
        steps = np.angle(out[lag:] / out[:-lag])
        assert np.mean(steps**2) == pytest.approx(2 * np.pi * 1e-4 * lag, rel=0.05)


def test_each_mixer_leaves_its_image():
    link = twrelay.link_channel(tx_freq=0.03, image_db=-30)
    lines = np.abs(np.fft.fft(through(tone(0.1, 1000), link).data())) / 1000
    # The sender mirrors the tone before the shift, and the receiver after it.
    assert lines[[130, -70, -130, 70]] == pytest.approx([1, 10**-1.5, 10**-1.5, 1e-3], rel=1e-3)


def test_impairments_do_not_depend_on_chunking():
    def heard(chunk):
        link = twrelay.link_channel(ECHO_TAPS, delay=2.5, linewidth=1e-3, image_db=-20)
        return through(noise(1, 2000), link, chunk=chunk).data()

    np.testing.assert_allclose(heard(None), heard(7), atol=1e-5)


def test_a_seed_gives_the_samples_that_it_gave_in_the_first_release():
    link = twrelay.link_channel(fading_taps=2, noise_voltage=0.1, seed=7)
    released = [
        (-0.4661090075969696 + 0.950452983379364j),
        (-0.5966640114784241 + 1.6094779968261719j),
        (-0.5262730121612549 + 1.5995839834213257j),
    ]
    np.testing.assert_allclose(through(np.ones(3), link).data()[:3], released, atol=2e-6)


@pytest.mark.parametrize(("name", "value"), [("linewidth", -1), ("linewidth", 6), ("image_db", 35)])
def test_impossible_impairments_are_refused(name, value):
    with pytest.raises(ValueError, match=name):
        twrelay.link_channel(**{name: value})
