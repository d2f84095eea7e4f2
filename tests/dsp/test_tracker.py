import numpy as np
import pytest
from gnuradio.twrelay.dsp.tracker import Tracker
from hypothesis import given
from hypothesis import strategies as st

STD, ROUND = 20.0, 0.123


def tracked(truth, rng, kept=slice(None), stds=STD):
    """The error and the standard error after each burst, and the last track."""
    times, tracker = (ROUND * np.arange(len(truth)))[kept], Tracker()
    stds = np.broadcast_to(stds, len(truth))[kept]
    heard = truth[kept] + stds * rng.standard_normal(len(times))
    tracks = [tracker.update(*burst) for burst in zip(times, heard, stds, strict=True)]
    values, bars = np.transpose([(t.tracked_hz, t.tracked_std_hz) for t in tracks])
    return values - truth[kept], bars, tracks[-1]


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


@pytest.mark.parametrize("drift", [0, 30, -2000])
@pytest.mark.parametrize("lost", [0, 0.25])
def test_steady_drift_is_followed_three_times_as_closely_as_by_one_burst(drift, lost):
    rng, truth = np.random.default_rng(1), 3000 + drift * ROUND * np.arange(130)
    runs = [tracked(truth, rng, rng.random(130) >= lost) for _ in range(25)]
    errors, bars = (np.concatenate([run[k][-20:] for run in runs]) for k in (0, 1))
    assert rms(errors) <= STD / 3
    assert np.mean(np.abs(errors) < 1.96 * bars) >= 0.92 and rms(bars) < 1.6 * rms(errors)
    drifts, bars = np.transpose([(t.drift_hz_per_s, t.drift_std_hz_per_s) for *_, t in runs])
    assert np.mean(np.abs(drifts - drift) < 1.96 * bars) >= 0.9 and np.median(bars) < 3


@pytest.mark.parametrize("kind", ["walk", "slow walk", "warm-up", "fading"])
def test_the_error_bar_holds_for_oscillators_that_wander(kind):
    rng, n = np.random.default_rng(2), np.arange(1500)
    walk = np.cumsum(rng.standard_normal(len(n)))
    truth = {"walk": 10 * walk, "slow walk": walk, "warm-up": 2000 * np.exp(-n / 400)}.get(
        kind, 0 * n
    )
    stds = STD * np.exp(rng.standard_normal(len(n))) if kind == "fading" else STD
    errors, bars, _ = tracked(truth, rng, stds=stds)
    assert np.mean(np.abs(errors) < 1.96 * bars) >= 0.88 and rms(errors) < 0.75 * STD


@given(st.floats(2, 7), st.sampled_from([-1, 1]), st.integers(0, 99))
def test_a_retune_is_followed_within_five_bursts(decades, sign, seed):
    truth = 3000 + np.arange(110) + sign * 10**decades * (np.arange(110) >= 100)
    errors, bars, _ = tracked(truth, np.random.default_rng(seed))
    assert np.all(np.abs(errors[104:]) < 2 * STD)
    # Noise can make a small step look like none at its first burst, to any filter.
    unseen = [100] if 10**decades < 9 * STD else []
    assert np.all(np.delete(np.abs(errors) < 6 * bars, unseen))


def test_an_outage_and_a_wild_burst_lose_nothing():
    truth = 3000 + np.arange(700.0)
    errors, bars, _ = tracked(truth, np.random.default_rng(3), np.r_[:200, 600:700])
    assert np.all(np.abs(errors) < 4 * bars) and rms(errors[220:]) < STD / 3
    tracker = Tracker()
    tracks = [tracker.update(k, 62500.0 * (k == 100), STD) for k in range(102)]
    assert max(abs(track.tracked_hz) for track in tracks) < 1e-6
    assert tracks[101].tracked_std_hz < STD / 3 < STD < tracks[100].tracked_std_hz


def test_time_that_goes_back_begins_a_new_track():
    tracker = Tracker()
    for second in range(20):
        tracker.update(second, 100, 0)
    assert tracker.update(0, -500, STD) == Tracker().update(0, -500, STD)
