import numpy as np
import pytest
from gnuradio import twrelay
from gnuradio.twrelay.cli import advice_terms
from gnuradio.twrelay.dsp.fit.verdict import FLAGS
from gnuradio.twrelay.dsp.stream import advice

from support import noise, place, tone

SIZE = 400_000
WHITE = noise(1, SIZE)
PULSED = np.tile(place(1000, [(0, noise(2, 96, 5))]), SIZE // 1000) + WHITE


def adviser(terms=None):
    said = []
    return advice.Adviser(said.append, terms or advice.estimator_terms("start")), said


@pytest.mark.parametrize("flag", FLAGS)
def test_every_flag_gets_its_advice_once_in_every_wording(flag):
    for terms in (
        advice.estimator_terms(None),
        advice.link_terms(1),
        advice.round_terms(),
        advice.round_terms() | advice_terms.ROUND_FLAGS,
        advice_terms.recording_terms(2, 250e3),
    ):
        watcher, said = adviser(terms)
        for _ in range(40):
            watcher.note((flag,))
        assert len(said) == 1 and ": " in said[0]


@pytest.mark.parametrize(
    ("bursts", "count"),
    [
        ([("misfit",), ()], 0),
        (([("misfit",)] + [()] * 9) * 100, 0),
        ([("misfit",)], 1),
        ([("misfit",), ("weak",), ("edge",)], 1),
        ([("real", "misfit", "swapped")] * 20, 1),
        ([("clipped",)] * 10 + [()] * 50 + [("range",)] * 10, 2),
    ],
)
def test_advice_needs_more_than_a_stray_burst(bursts, count):
    watcher, said = adviser()
    for flags in bursts:
        watcher.note(flags)
    watcher.finish()
    assert len(said) == count


def test_a_periodic_pair_is_not_told_of_its_notch():
    watcher, said = adviser()
    watcher.expect(*twrelay.preamble_pair(angle_difference=0))
    watcher.note(("notch",))
    watcher.finish()
    assert said == []


@pytest.mark.parametrize(("flagged", "count"), [(500, 0), (1100, 1)])
def test_periodic_bursts_still_on_their_way_at_a_switch_get_no_advice(flagged, count):
    watcher, said = adviser()
    watcher.expect(*twrelay.preamble_pair(angle_difference=0))
    watcher.expect(*twrelay.optimal_pair())
    for _ in range(flagged):
        watcher.note(("rival",))
    assert len(said) == count


@pytest.mark.parametrize("chunk", [333, 50_000])
@pytest.mark.parametrize("scale", [1e-20, 1e20])
@pytest.mark.parametrize(
    ("samples", "count"),
    [
        (PULSED, 1),
        (10 * tone(0.1, SIZE) + WHITE, 1),
        (WHITE, 0),
        (WHITE + 30, 0),
        (np.convolve(WHITE, np.ones(20)), 0),
        (np.round(0.4 * WHITE), 0),
        (np.zeros(SIZE), 0),
        (np.full(SIZE, 0.3), 0),
        (np.full(SIZE, np.nan), 0),
    ],
)
def test_signal_without_bursts_gets_one_hint_and_noise_none(samples, count, scale, chunk):
    watcher, said = adviser()
    for first in range(0, SIZE, chunk):
        watcher.listen((scale * samples[first : first + chunk]).astype(np.complex64))
    assert len(said) == count
    watcher.finish()
    assert len(said) == count


def test_a_chance_fit_does_not_silence_the_hint():
    watcher, said = adviser()
    for piece in np.split(PULSED, 2):
        watcher.note(())
        watcher.listen(piece)
    watcher.finish()
    assert len(said) == 1


def test_a_working_stream_gets_the_hint_only_once_its_bursts_stop():
    watcher, said = adviser()
    for _ in range(10):
        watcher.note(())
    for _ in range(5):
        watcher.listen(PULSED)
        watcher.note(())
    assert said == []
    for _ in range(5):
        watcher.listen(PULSED)
    assert len(said) == 1


@pytest.mark.parametrize("tagged", [False, True])
def test_an_endless_stream_is_told_of_a_missing_tag(tagged):
    watcher, said = adviser()
    watcher.await_tag(1_500_000, tagged, 1e6)
    assert said == []
    for _ in range(3):
        watcher.await_tag(1_500_000, False, 1e6)
    assert len(said) == (not tagged)
