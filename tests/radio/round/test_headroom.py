import numpy as np
import pytest
from gnuradio import twrelay
from gnuradio.twrelay.link.station import Station
from gnuradio.twrelay.radio.round.headroom import for_the_air
from gnuradio.twrelay.radio.round.node import Transmission
from gnuradio.twrelay.radio.round.relay_node import RelayNode
from hypothesis import given
from hypothesis import strategies as st

from support import noise

PLAN = twrelay.RoundPlan()


def interpolated_peak(samples):
    spectrum = np.fft.fft(np.pad(samples, (500, 500 + len(samples) % 2)))
    wide = np.insert(spectrum, len(spectrum) // 2, np.zeros(15 * len(spectrum)))
    return 16 * np.abs(np.fft.ifft(wide)).max()


@given(
    st.integers(0, 999), st.sampled_from(["beacon", "frame", "noise", "qpsk"]), st.floats(0.3, 1)
)
def test_no_burst_exceeds_full_scale_between_its_samples(seed, kind, peak):
    rng = np.random.default_rng(seed)
    samples = {
        "beacon": lambda: PLAN.beacon.samples(seed),
        "frame": lambda: Station(PLAN.pair, 1 + seed % 2).build(rng.bytes(100)),
        "noise": lambda: noise(seed, 2000),
        "qpsk": lambda: 1j ** rng.integers(4, size=2000),
    }[kind]()
    scaled = for_the_air(samples, twrelay.RoundPlan(peak=peak))
    assert interpolated_peak(scaled) <= 1 and np.abs(scaled).max() <= peak + 1e-6
    assert np.abs(scaled).max() == pytest.approx(peak) or interpolated_peak(scaled) > 0.9


def test_the_relay_backs_its_beacon_off():
    (beacon,) = (e for e in RelayNode(PLAN).feed(np.zeros(9), 0) if isinstance(e, Transmission))
    assert 0.9 < interpolated_peak(beacon.samples) <= 1
