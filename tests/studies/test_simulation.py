import dataclasses
import pickle

import numpy as np
import pytest
from gnuradio import twrelay
from gnuradio.twrelay.dsp.profiles import PATHS, make_profile

from support import OWN, PARTNER, receive, tags_of, through, tone


def rms_error(sim):
    estimates = twrelay.estimate_cfo(sim.rows, sim.own, sim.partner) * sim.samp_rate
    return np.sqrt(np.mean((estimates - sim.cfo_hz) ** 2))


def test_with_no_arguments_it_is_the_papers_set_up_and_repeats():
    sim = twrelay.simulate()
    assert (sim.own, sim.partner, sim.cfo_hz) == (OWN, PARTNER, -0.003)
    assert sim.samples.dtype == np.complex64 and sim.samples.shape == (100_000,)
    np.testing.assert_array_equal(sim.rows, sim.samples[sim.starts[:, None] + np.arange(112)])
    np.testing.assert_array_equal(sim.samples, twrelay.simulate().samples)
    assert len(np.unique(sim.rows[:, 0])) == 100
    assert not np.any(twrelay.simulate(1, seed=1).samples == twrelay.simulate(1).samples)
    with pytest.raises(dataclasses.FrozenInstanceError):
        sim.cfo_hz = 0


@pytest.mark.parametrize(("source", "profile"), [(1, "paper"), (2, "paper"), (1, "EVA")])
def test_the_receiver_and_the_block_find_the_truth(source, profile):
    sim = twrelay.simulate(8, 40, 5000, 2e6, source=source, profile=profile, gap=200)
    assert sim.cfo_hz == (5000 if source == 1 else -5000)
    bursts = receive(sim.samples, sim.own, sim.partner, samp_rate=2e6)
    assert [b.sample for b in bursts] == pytest.approx(sim.starts, abs=2)
    assert [b.cfo_hz for b in bursts] == pytest.approx([sim.cfo_hz] * 8, abs=100)
    sink = through(sim.samples, twrelay.cfo_estimator(sim.own, sim.partner, 2e6))
    assert [at for at, _ in tags_of(sink, "cfo_hz")] == [b.sample for b in bursts]


@pytest.mark.parametrize("source", [1, 2])
def test_the_bounds_are_errors_in_hz(source):
    sim = twrelay.simulate(250, 25, samp_rate=1e6, source=source, gap=16)
    # An independent simulator gives an EMCB of 1.4e-2 rad^2 over the SNR.
    assert sim.emcb_hz == pytest.approx(np.sqrt(1.4e-2 / 10**2.5) * 1e6 / (32 * np.pi), rel=0.1)
    assert rms_error(sim) == pytest.approx(sim.whole_burst_crb_hz, rel=0.2)
    assert sim.whole_burst_crb_hz < 0.8 * sim.emcb_hz


def test_without_noise_the_gaps_are_empty_and_the_estimates_exact():
    sim = pickle.loads(pickle.dumps(twrelay.simulate(3, np.inf, pair=twrelay.optimal_pair(9, 4))))
    assert np.flatnonzero(sim.samples)[0] == sim.starts[0]
    assert np.count_nonzero(sim.samples) == np.count_nonzero(sim.rows)
    assert rms_error(sim) < 1e-7 and sim.emcb_hz == 0


def test_the_noise_does_not_dip_where_rounds_join():
    sim = twrelay.simulate(300, 0, samp_rate=1e6, profile="epa", gap=100)
    power = np.mean(np.abs(sim.samples.reshape(300, -1)) ** 2, axis=0)
    assert power[np.r_[:8, -8:0]] == pytest.approx(power[20:35].mean(), rel=0.3)


def test_antennas_fade_apart_but_share_the_relays_noise_and_the_oscillator():
    flat = {"pair": twrelay.optimal_pair(2, 30), "antennas": 2}  # L = 2 leaves one tap a hop
    clean = twrelay.simulate(50, np.inf, linewidth=1e-3, gap=2, **flat)
    assert clean.samples.shape == (2, 50 * 64) and clean.rows.shape == (2, 50, 64)
    ratios = clean.rows[1, :, :62] / clean.rows[0, :, :62]
    np.testing.assert_allclose(ratios / ratios[:, :1], 1, atol=1e-4)
    assert abs(np.mean(np.exp(1j * np.angle(ratios)))) < 0.3

    sim = twrelay.simulate(4, 30, gap=8000, **flat)
    for k, start in enumerate(sim.starts):
        # The relay's noise comes from where the signal does, over each antenna's own.
        noise, signal = np.cov(sim.samples[:, start - 3900 : start]) / 1e-3, np.cov(sim.rows[:, k])
        (own, both), directions = np.linalg.eigh(noise)
        assert own == pytest.approx(1, rel=0.1) and both > 1.2
        assert abs(np.vdot(directions[:, 1], np.linalg.eigh(signal)[1][:, 1])) > 0.98
    assert 0 < sim.whole_burst_crb_hz < sim.emcb_hz


def test_a_receiver_takes_the_antennas_as_they_come():
    sim = twrelay.simulate(10, 30, antennas=2, gap=200)
    bursts = receive(sim.samples, antennas=2)
    assert [b.sample for b in bursts] == pytest.approx(sim.starts, abs=2)
    assert [b.cfo_hz for b in bursts] == pytest.approx([sim.cfo_hz] * 10, abs=2e-4)


def test_the_reported_snr_is_that_of_two_hops_that_share_the_relays_power():
    sim = twrelay.simulate(400, 30, gap=200)
    powers = np.exp(-np.arange(8)) / np.exp(-np.arange(8)).sum()
    partner, own, down = np.random.default_rng(1).exponential(size=(3, 20000, 8)) @ powers
    expected = 10 * np.log10(2e3 * partner * down / (2 * down + partner + own + 1e-3))
    reported = [b.snr_db for b in receive(sim.samples)]
    assert np.mean(reported) == pytest.approx(np.mean(expected), abs=0.5)


def test_imperfect_radios_change_nothing_else_and_their_linewidth_is_in_hz():
    ideal = twrelay.simulate(30, 40, gap=16)
    for slight in ({"linewidth": 1e-16}, {"image_db": -140}):
        nearly = twrelay.simulate(30, 40, gap=16, **slight)
        np.testing.assert_allclose(nearly.samples, ideal.samples, atol=1e-4)
    for rough in ({"linewidth": 1e-5}, {"image_db": -15}):
        assert rms_error(twrelay.simulate(30, 40, gap=16, **rough)) > 2 * rms_error(ideal)
    in_hz, in_cycles = (twrelay.simulate(1, samp_rate=r, linewidth=r / 1e5) for r in (1e6, 1))
    np.testing.assert_allclose(in_hz.samples, in_cycles.samples, atol=1e-5)


@pytest.mark.parametrize(("name", "spread_ns"), [("epa", 43), ("eva", 357), ("etu", 991)])
def test_3gpp_profiles_have_their_delay_spread_and_their_paths_between_samples(name, spread_ns):
    delays, powers = np.array(PATHS[name][0]), 10 ** (np.array(PATHS[name][1]) / 10)
    powers /= powers.sum()
    assert np.sqrt(np.cov(delays, aweights=powers, ddof=0)) == pytest.approx(spread_ns, abs=0.5)

    hop = make_profile(name, 3.84e6, 64)
    taps = hop.draw(np.random.default_rng(1), (8000,))
    low, high = (taps @ tone(-f, taps.shape[1]) * tone(f, 17)[hop.delay] for f in (-0.1, 0.3))
    wanted = powers @ np.exp(-2j * np.pi * 0.4 * 3.84e6 * delays * 1e-9)
    assert np.mean(high * low.conj()) == pytest.approx(wanted, abs=0.04)


def test_the_bounds_hold_for_a_3gpp_channel_that_fits_and_are_withheld_otherwise():
    settings = {"samp_rate": 3.84e6, "profile": "eva"}
    sim = twrelay.simulate(120, 20, pair=twrelay.optimal_pair(24, 3), gap=100, **settings)
    assert 0.85 < rms_error(sim) / sim.whole_burst_crb_hz < 1.5
    with pytest.warns(UserWarning, match="do not fit in L = 8"):
        sim = twrelay.simulate(2, pair=twrelay.optimal_pair(8), **settings)
    assert np.isnan([sim.emcb_hz, sim.whole_burst_crb_hz]).all() and np.isfinite(sim.samples).all()


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        ({"rounds": 0}, "from 1 to 100000"),
        ({"rounds": 100_000, "antennas": 2}, "at most 134217728 samples"),
        ({"snr_db": np.nan}, "snr_db must be"),
        ({"offset": 3000}, "set samp_rate too"),
        ({"linewidth": 6}, "set samp_rate too"),
        ({"linewidth": -1e-6}, "linewidth must be"),
        ({"image_db": 30}, "image_db must be"),
        ({"source": 0}, "from 1 to 2"),
        ({"seed": -1}, "seed must be"),
        ({"gap": 3}, "from 16 to"),
        ({"antennas": 0}, "from 1 to 16"),
        ({"profile": "tdl"}, "paper, epa, eva, etu"),
        ({"profile": "eva"}, "sample rate in Hz"),
        ({"pair": OWN}, "two preambles"),
        ({"pair": (None, OWN)}, "must be a Preamble"),
        ({"pair": (OWN, twrelay.Preamble(8))}, "share one block_len"),
    ],
)
def test_refusals(arguments, reason):
    with pytest.raises(ValueError, match=reason):
        twrelay.simulate(**arguments)
