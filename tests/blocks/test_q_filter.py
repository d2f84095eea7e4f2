import numpy as np
import pytest
from gnuradio import filter, twrelay

from support import ECHO_TAPS, OWN, noise, through, tone


@pytest.mark.parametrize("chunk", [None, 5])
def test_matches_a_stock_fir_filter(chunk):
    samples = noise(1, 1000)
    stock = filter.fir_filter_ccc(1, [-1] + [0] * 15 + [OWN.rotation])
    ours = through(samples, twrelay.q_filter(OWN), chunk=chunk)
    np.testing.assert_allclose(ours.data(), through(samples, stock).data(), atol=1e-5)


@pytest.mark.parametrize("shift", [0, 7e3])
def test_cancels_the_echo_after_its_first_blocks(shift):
    echo = np.convolve(OWN.samples, ECHO_TAPS) * tone(shift / 1e6, 98)
    out = through(echo, twrelay.q_filter(OWN, echo_offset=shift, samp_rate=1e6)).data()
    assert np.abs(out[18:96]).max() < 1e-6 < np.abs(out[:16]).min()
