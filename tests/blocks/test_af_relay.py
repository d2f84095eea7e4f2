import numpy as np
import pytest
from gnuradio import twrelay

from support import burst, noise, place, tag, tags_of, through, tone

LEVELS = {300: 0.01, 1007: 1.0, 1500: 30.0, 2904: 0.2}
BURSTS = place(3000, [(start, level * burst(0.003)[:96]) for start, level in LEVELS.items()])


def test_gain_delay_and_shift():
    samples = noise(1, 5000)
    sink = through(samples, twrelay.af_relay(3, 1, 7, 2e3, 1e6), tags=[tag(4999, "mark", 1)])
    expected = np.r_[np.zeros(7), 3 * samples * tone(0.002, 5000)]
    np.testing.assert_allclose(sink.data(), expected, atol=1e-5)
    assert tags_of(sink, "mark") == [(5006, 1)]


@pytest.mark.parametrize("chunk", [None, 7])
@pytest.mark.parametrize("tagged", [True, False])
@pytest.mark.parametrize("voltage", [0, 1e-4])
def test_each_burst_gets_one_gain_and_the_target_power(tagged, chunk, voltage):
    samples = (BURSTS + noise(2, 3000, voltage)).astype(np.complex64)
    # Both sources tag a burst, and not always on the same sample.
    tags = [tag(start + skew, "burst_start", 96) for start in LEVELS for skew in (0, 2)]
    sink = through(samples, twrelay.af_relay(power=0.5), tags=tags * tagged, chunk=chunk)
    out = np.array(sink.data())
    assert len(out) == 3000
    for start in LEVELS:
        gains = out[start : start + 96] / samples[start : start + 96]
        np.testing.assert_allclose(gains, gains[0].real, rtol=1e-5)
        power = np.mean(np.abs(out[start : start + 96]) ** 2)
        assert power == pytest.approx(0.5, rel=1e-5 if tagged else 0.03)


def test_a_steady_signal_is_brought_to_power_and_silence_stays_silent():
    out = through(5 * tone(0.1, 4000), twrelay.af_relay(power=4)).data()
    np.testing.assert_allclose(np.abs(out), 2, rtol=1e-5)
    assert through(np.zeros(500), twrelay.af_relay()).data() == [0] * 500


@pytest.mark.parametrize("chunk", [None, 7])
def test_saturation_follows_rapp(chunk):
    x = 3 * noise(3, 2000)
    out = through(x / 3, twrelay.af_relay(3, saturation=1.5), chunk=chunk).data()
    np.testing.assert_allclose(out, x / (1 + np.abs(x / 1.5) ** 4) ** 0.25, atol=1e-5)


def test_saturation_can_be_turned_off_but_not_made_zero():
    relay = twrelay.af_relay(1, saturation=0.1)
    relay.set_saturation(None)
    assert through([5], relay).data() == [5]
    with pytest.raises(ValueError, match="saturation must be"):
        relay.set_saturation(0)
