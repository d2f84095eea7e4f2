"""The round's logic, with no scheduler and no radio."""

import numpy as np
import pytest
from gnuradio.twrelay import RoundPlan
from gnuradio.twrelay.radio.round.beacon import arrival
from gnuradio.twrelay.radio.round.node import Outcome, Transmission
from gnuradio.twrelay.radio.round.relay_node import RelayNode
from gnuradio.twrelay.radio.round.source_node import SourceNode
from hypothesis import given
from hypothesis import strategies as st

from support import burst, noise, place, receive, tone

PLAN = RoundPlan(turnaround=0.002, payload_len=100)
START = 1000  # of the first beacon


def events_of(node, samples, chunk=500, tick=10**9, lost=range(0)):
    events = []
    for first in range(0, len(samples), chunk):
        if first not in lost:
            events += node.feed(samples[first : first + chunk], tick + first)
    sent = [
        (e.tick - tick + PLAN.lead_len, e.samples[PLAN.lead_len :])
        for e in events
        if isinstance(e, Transmission)
    ]
    return sent, [e for e in events if isinstance(e, Outcome)]


def air(numbers, plan=PLAN):
    """What a source hears: beacons, its partner directly at a decoy offset, and the relay."""
    parts = []
    for k in numbers:
        at = START + k * plan.period
        parts += [
            (at, plan.beacon.samples(70 + k)),
            (at + plan.answer_at, 3 * burst(-0.01, *plan.pair)),
            (at + plan.forward_at + 150, burst(0.004, *plan.pair)),
        ]
    size = START + 4 * plan.period
    return place(size, parts) + noise(1, size, 0.02)


@given(st.integers(20, 1500))
def test_a_source_answers_on_time_and_measures_only_the_relayed_slot(chunk):
    sent, outcomes = events_of(SourceNode(PLAN, 1), air(range(4)), chunk)
    assert [at for at, _ in sent] == [START + k * PLAN.period + PLAN.answer_at for k in range(4)]
    np.testing.assert_allclose(
        sent[0][1], np.r_[0.7 * PLAN.pair[0].samples, np.zeros(100)], atol=1e-6
    )
    assert [o.round for o in outcomes] == [70, 71, 72, 73]
    assert [o.burst.cfo_hz for o in outcomes] == pytest.approx([4000] * 4, abs=40)


def test_a_missed_beacon_is_counted_and_nothing_is_sent_or_measured():
    node = SourceNode(PLAN, 1)
    sent, outcomes = events_of(node, air([0, 3]))
    assert [o.status for o in outcomes] == ["ok", "no beacon", "no beacon", "ok"]
    assert (len(sent), node.counts.missed_beacons) == (2, 2)


def test_an_overflow_in_the_slot_gives_no_estimate():
    node, at = SourceNode(PLAN, 1), START + PLAN.forward_at
    _, outcomes = events_of(node, air(range(4)), 100, lost=range(at + 400, at + 500))
    assert [o.status for o in outcomes] == ["overflow", "ok", "ok", "ok"]
    assert node.counts.overflows == 1


def test_a_source_that_is_behind_sends_nothing_late():
    node = SourceNode(PLAN, 1)
    samples = air(range(4))
    assert events_of(node, samples, len(samples))[0] == []
    assert node.counts.late_bursts == 4


def test_beacons_of_another_plan_are_not_answered():
    node = SourceNode(PLAN, 1)
    assert events_of(node, air(range(3), RoundPlan(turnaround=0.002, payload_len=101))) == ([], [])
    assert node.counts.foreign_beacons == 3


def test_the_answer_allows_for_the_clocks_that_the_beacon_reveals():
    plan = RoundPlan(freq=100e6, tolerance_ppm=200)
    fast_relay = place(2000, [(START, plan.beacon.samples(0))]) * tone(0.02, 2000)  # 200 ppm
    ((at, _),), _ = events_of(SourceNode(plan, 2), np.r_[fast_relay, np.zeros(999)])
    assert at == START + round(plan.answer_at / (1 + 200e-6))


@given(st.floats(0, 1), st.sampled_from([[1], [1, 0.5j, 0.25], [1, 0, 0, 1.2]]))
def test_arrival_is_the_first_path(delay, taps):
    sent = place(900, [(300, np.convolve(PLAN.beacon.preamble.samples, taps))])
    heard = np.fft.ifft(np.fft.fft(sent) * np.exp(-2j * np.pi * np.fft.fftfreq(900) * delay))
    (found,) = receive(heard + noise(2, 900, 0.01), None, PLAN.beacon.preamble)
    assert arrival(found) == pytest.approx(300 + delay, abs=0.35)


def test_the_relay_forwards_with_one_gain_and_keeps_its_grid():
    answer, size = 0.01 * burst(0.004, *PLAN.pair), 5 * PLAN.period
    slots = [(k * PLAN.period + PLAN.answer_at + 80, answer) for k in (1, 2, 4)]
    heard = place(size, slots) + noise(3, size, 1e-5) + 0.005
    node = RelayNode(PLAN, rounds=3)
    sent, outcomes = events_of(node, heard, 100)
    assert [o.status for o in outcomes] == ["ok", "ok", "silent"] and node.finished
    times = [(1, 0), (1, PLAN.forward_at), (2, 0), (2, PLAN.forward_at), (3, 0)]
    assert [at for at, _ in sent] == [k * PLAN.period + within for k, within in times]
    forwarded = sent[1][1]
    assert np.abs(forwarded).max() == pytest.approx(0.7)
    np.testing.assert_allclose(
        forwarded[144 : 144 + len(answer)], 0.7 * answer / np.abs(answer).max(), atol=0.01
    )


def test_a_range_that_is_too_small_is_refused_with_a_remedy_that_works():
    with pytest.raises(ValueError, match=r"Raise the sample rate to 2M"):
        RoundPlan(1e6, 5.8e9, 50)
    assert RoundPlan(2e6, 5.8e9, 50).max_offset_hz == pytest.approx(290e3)


@pytest.mark.parametrize(("relay", "partner"), [(0.04575, -0.04575), (-0.054, 0.054), (0, 0.04)])
def test_a_wide_tolerance_covers_the_beacon_and_the_partner(relay, partner):
    def outcomes(tolerance):
        plan = RoundPlan(tolerance_ppm=tolerance, turnaround=0.002, payload_len=100)
        beacon = plan.beacon.samples(7) * tone(relay, len(plan.beacon))
        parts = [(START, beacon), (START + plan.forward_at + 150, burst(partner, *plan.pair))]
        node = SourceNode(plan, 1)
        return node, events_of(node, place(9000, parts) + noise(1, 9000, 0.02))[1]

    _, (outcome,) = outcomes(60)
    assert (outcome.round, outcome.burst.cfo_hz) == (7, pytest.approx(1e6 * partner, abs=40))
    node, narrow = outcomes(10)
    assert [o.status for o in narrow] == ["flagged: range"] or node.spoilt_beacons == 1


@pytest.mark.parametrize(("gain", "clipped"), [(0.1, False), (1, True)])
def test_a_source_reports_its_level(gain, clipped):
    heard = (gain * air([0])).astype(np.complex64).view(np.float32).clip(-1, 1).view(np.complex64)
    outcome = events_of(SourceNode(PLAN, 1), heard)[1][0]
    peak = min(1, gain * np.abs(burst(0.004, *PLAN.pair).view(float)).max())
    assert outcome.level_db == pytest.approx(20 * np.log10(peak), abs=0.3)
    assert outcome.clipped == clipped


def test_a_node_that_waits_for_what_it_wants_answers_as_one_that_reads_all_the_time():
    samples, node, events, at, calls = air([0, 1, 3]), SourceNode(PLAN, 1), [], 0, 0
    while at < len(samples):
        piece = samples[at : at + node.wanted]
        events, at, calls = events + node.feed(piece, at), at + len(piece), calls + 1
    sent, outcomes = events_of(SourceNode(PLAN, 1), samples, 50)
    assert [e.tick + PLAN.lead_len for e in events if isinstance(e, Transmission)] == [
        at for at, _ in sent
    ]
    assert [e.status for e in events if isinstance(e, Outcome)] == [o.status for o in outcomes]
    assert len(sent) == 3 and calls < len(samples) / 700
