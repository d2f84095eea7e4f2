import numpy as np
import pytest
from gnuradio.twrelay.dsp.resample import Resampler
from hypothesis import given
from hypothesis import strategies as st

from support import burst, noise, place, receive, tone


def resampled(samples, ratio, size):
    resampler = Resampler(ratio, 1)
    pieces = [resampler.process(samples[at : at + size]) for at in range(0, len(samples), size)]
    return np.concatenate([*pieces, resampler.flush()])


@given(st.floats(0.5, 30), st.floats(-0.35, 0.35), st.integers(20, 5000))
def test_a_tone_keeps_its_frequency_and_phase_in_pieces_of_any_size(ratio, freq, size):
    freq *= min(ratio, 1)
    out = resampled(tone(freq / ratio, 4000), ratio, size)
    assert len(out) == pytest.approx(4000 / ratio, abs=1.001)
    np.testing.assert_allclose(out[30:-30], tone(freq, len(out))[30:-30], atol=5e-3)


@pytest.mark.parametrize("ratio", [2, 2.4, 20])
def test_a_neighbouring_channel_is_rejected(ratio):
    assert np.abs(resampled(tone(0.75 / ratio, 4000), ratio, 999)[30:-30]).max() < 1e-3


@pytest.mark.parametrize("ratio", [1.25, 2.048, 2.4, 20])
def test_bursts_made_faster_by_the_fft_are_measured_as_before(ratio):
    spectrum = np.fft.fft(place(4000, [(at, burst(0.004)) for at in (500, 1733, 3001)]))
    wide = np.fft.ifft(np.insert(spectrum, 2000, np.zeros(round(4000 * (ratio - 1))))) * ratio
    bursts = receive(resampled(wide + noise(1, len(wide), 0.03), ratio, 1000))
    assert [(b.sample, b.trusted) for b in bursts] == [(500, True), (1733, True), (3001, True)]
    assert [b.cfo_hz for b in bursts] == pytest.approx([0.004] * 3, abs=5e-5)


@pytest.mark.parametrize("ratio", [0.4, 1001])
def test_refusal(ratio):
    with pytest.raises(ValueError, match=r"0\.5 to 1000 times"):
        Resampler(ratio, 1)
