import numpy as np
import pytest
from gnuradio import twrelay

from support import noise, tag, tags_of, through


@pytest.mark.parametrize("chunk", [None, 1])
def test_close_updates_each_take_effect_on_their_own_sample(chunk):
    samples, steps = noise(1, 400), {100: 0.02, 101: -0.3, 130: 0.0, 200: 0.05}
    tags = [tag(start, "freq_est", step) for start, step in steps.items()]
    sink = through(samples, twrelay.cfo_corrector(), tags=tags, chunk=chunk)
    expected = samples.copy()
    for start, step in steps.items():
        expected[start:] = samples[start:] * np.exp(-1j * step * np.arange(400 - start))
    np.testing.assert_allclose(sink.data(), expected, atol=1e-5)
    assert tags_of(sink, "freq_est") == list(steps.items())


def test_a_bad_tag_ends_the_run_with_a_message(capfd):
    corrector = twrelay.cfo_corrector()
    through(np.ones(100), corrector, tags=[tag(5, "freq_est", "fast")])
    assert "must be a finite number of rad/sample" in str(corrector.error)
    assert "cfo_corrector stopped the flowgraph" in capfd.readouterr().err
