import numpy as np
import pytest
from gnuradio.twrelay.dsp.scenario import Links, send_through_relay
from gnuradio.twrelay.theory.design import design_preamble, hop_profile

from support import receive


@pytest.mark.parametrize(
    "demands",
    [
        (1e6, 915e6, 2.5, 1e-6, 20, 120),
        (1e6, 2.45e9, 2.0, 0.5e-6, 15, 50),
        (10e6, 915e6, 20, 0.2e-6, 25, 100),
        (2e6, 433e6, 2.0, 0.0, 20, 100),
    ],
)
def test_prediction_matches_a_simulation_of_the_receiver(demands):
    rate, _, _, spread, snr_db, accuracy = demands
    design, rng = design_preamble(*demands), np.random.default_rng(1)
    pair, count = design.pair(), 1000
    rounds = send_through_relay(
        tuple(np.pad(preamble.samples, design.samples) for preamble in pair),
        Links.rayleigh(rng, count, *hop_profile(spread, rate)),
        snr_db,
        rng,
        (0, 0, design.max_offset_hz / rate),
        measured=slice(design.samples, 2 * design.samples),
    )
    errors = np.array([b.cfo_hz for b in receive(rounds.heard[0].ravel(), *pair, samp_rate=rate)])
    errors -= design.max_offset_hz
    assert design.rms_hz <= accuracy and design.max_offset is None
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(design.rms_hz, rel=0.2)
    assert len(errors) / count == pytest.approx(design.found, abs=0.03)


@pytest.mark.parametrize(
    ("demands", "conflict"),
    [
        ((1e6, 5.8e9, 20, 4e-6, 20, 100), "tolerance and the delay spread"),
        ((1e5, 2.4e9, 6, 0, 20, 100), "tolerance and the sample rate"),
        ((1e6, 915e6, 25, 1e-6, 12, 100), r"tolerance and the SNR.* takes \d+ dB"),
        ((1e6, 915e6, 2, 1e-6, 0, 1e-4), "accuracy and the SNR"),
        ((1e6, 915e6, 2, 0.5, 20, 100), "delay spread and the sample rate"),
    ],
)
def test_conflicts_are_named(demands, conflict):
    with pytest.raises(ValueError, match=conflict):
        design_preamble(*demands)


@pytest.mark.parametrize(
    "demands",
    [
        (1e6, 915e6, 25, 1e-6, 25, 100),
        (1e6, 2.4e9, 40, 0.5e-6, 25, 40),
        (1e6, 915e6, 14, 1e-6, 20, 200),
    ],
)
def test_a_wide_design_works_with_the_max_offset_that_it_names(demands):
    rate, _, _, spread, snr_db, accuracy = demands
    design, rng = design_preamble(*demands), np.random.default_rng(1)
    assert design.max_offset == pytest.approx(design.max_offset_hz, abs=1)
    pair, count = design.pair(), 500
    offsets = rng.uniform(-1, 1, (count, 1)) * design.max_offset_hz
    heard = send_through_relay(
        tuple(np.pad(preamble.samples, 2 * design.samples) for preamble in pair),
        Links.rayleigh(rng, count, *hop_profile(spread, rate)),
        snr_db,
        rng,
        (0, 0, offsets / rate),
        measured=slice(2 * design.samples, 3 * design.samples),
    ).heard[0]
    bursts = receive(heard.ravel(), *pair, samp_rate=rate, max_offset=design.max_offset)
    errors = [b.cfo_hz - offsets[b.sample // heard.shape[1], 0] for b in bursts if b.trusted]
    assert len(errors) >= 0.85 * count
    assert design.rms_hz / 2 < np.sqrt(np.mean(np.square(errors))) < design.rms_hz <= accuracy
