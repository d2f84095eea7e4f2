"""`trusted` and `std_hz` must be true with default settings, and nothing told about the radios."""

import dataclasses

import numpy as np
import pytest
from gnuradio import channels, twrelay
from gnuradio.twrelay.radio.round.node import Outcome
from gnuradio.twrelay.radio.round.source_node import SourceNode

from rigs import cases
from rigs.streams import Case, judge, score, send
from support import OWN, PARTNER, burst, noise, place, receive, through

BURSTS = 1000
CLEAN, NOISY = Case(35), Case(35, radio_linewidth=1e-5)


def assert_honest(result, coverage, trusted):
    assert result.coverage >= coverage and result.trusted >= trusted, result
    assert result.misleading <= 0.01 and result.std_over_error <= 1.5, result


@pytest.mark.parametrize("name", cases.RADIOS)
def test_the_error_bar_is_honest(name):
    case, coverage, trusted = cases.RADIOS[name]
    assert_honest(score(case, BURSTS, seed=1), coverage, trusted)


@pytest.mark.parametrize("method", ["ml", "correlator"])
@pytest.mark.parametrize("name", ["Ideal radios", "Linewidth 6e-06, 35 dB", "Images of -25 dB"])
def test_so_is_that_of_the_papers_methods(name, method):
    case, coverage, trusted = cases.RADIOS[name]
    assert_honest(score(dataclasses.replace(case, method=method), BURSTS, 1), coverage, trusted)


@pytest.mark.parametrize("name", cases.RANGES)
def test_range(name):
    case, trusted = cases.RANGES[name]
    result = score(case, BURSTS, seed=2)
    assert result.trusted >= trusted and result.misleading <= 0.01, result


@pytest.mark.parametrize("name", cases.MISTAKES)
def test_a_mistake_gives_no_trusted_wrong_offset(name):
    assert score(cases.MISTAKES[name], BURSTS, seed=3).wrong <= 0.02


@pytest.mark.parametrize("name", cases.SKEWS)
def test_a_skew_gives_one_report(name):
    result = score(cases.SKEWS[name], BURSTS, seed=4)
    assert result.extra == 0 and result.found >= 0.98 and result.misleading <= 0.01, result


def test_a_wide_range_finds_nothing_in_noise():
    assert receive(noise(4, 1 << 21), max_offset=0.25) == []


@pytest.mark.parametrize(
    ("make", "coverage"),
    [
        # Gaussian phase through one pole: nearly a walk at 0.01, and nearly white at 0.3.
        pytest.param(lambda: channels.phase_noise_gen(1.0, 0.01), 0.88, id="slow phase noise"),
        pytest.param(lambda: channels.phase_noise_gen(0.3, 0.1), 0.88, id="phase noise"),
        pytest.param(lambda: channels.phase_noise_gen(0.15, 0.3), 0.88, id="fast phase noise"),
        pytest.param(lambda: channels.iqbal_gen(0.7, 4.5, 0), 0.8, id="transmitter's image"),
        pytest.param(lambda: channels.iqbal_gen(0.7, 4.5, 1), 0.8, id="receiver's image"),
        pytest.param(
            lambda: channels.impairments(-6, 0.2, 1.5, 0.02, 0.02, 0, 0, -0.005), 0.85, id="all"
        ),
    ],
)
def test_behind_the_stock_impairments(make, coverage):
    traffic = send(Case(25), BURSTS, np.random.default_rng(5))
    heard = np.array(through(traffic.heard.ravel(), make()).data())
    assert_honest(judge(receive(heard), traffic), coverage, 0.9)


def errors_and_bars(bursts, truth=Case.offset):
    return np.transpose([(abs(b.cfo_hz - truth), b.std_hz) for b in bursts if b.trusted])


@pytest.mark.parametrize("name", ["Ideal radios", "Linewidth 6e-06, 25 dB", "Images of -25 dB"])
def test_the_first_burst_errs_on_the_cautious_side(name):
    case, coverage, _ = cases.RADIOS[name]
    rows = send(case, 500, np.random.default_rng(6)).heard
    errors, bars = errors_and_bars([b for row in rows for b in receive(row)])
    assert len(errors) > 400 and np.linalg.norm(bars) >= np.linalg.norm(errors)
    assert np.mean(errors < 1.96 * bars) >= coverage and np.mean(errors > 5 * bars) <= 0.01


@pytest.mark.parametrize(("before", "after"), [(CLEAN, NOISY), (NOISY, CLEAN)])
def test_a_change_of_radios_is_followed_within_50_bursts(before, after):
    rng, receiver, later = np.random.default_rng(7), twrelay.Receiver(OWN, PARTNER), []
    for _ in range(15):
        receiver.feed(send(before, 200, rng).heard.ravel())
        receiver.flush()
        rows = send(after, 100, rng).heard[:75]
        bursts = receiver.feed(rows.ravel()) + receiver.flush()
        later += [b for b in bursts if b.sample >= 50 * rows.shape[1]]
    errors, bars = errors_and_bars(later)
    assert len(errors) >= 0.9 * 15 * 25 and np.mean(errors < 1.96 * bars) >= 0.88
    assert np.linalg.norm(bars) <= 1.5 * np.linalg.norm(errors)


def test_a_source_node_keeps_what_it_learns_across_rounds():
    plan, rounds = twrelay.RoundPlan(turnaround=0.002, payload_len=100), 40
    # Every round is the same, noise included, so only learning can change the bar.
    parts = [(500, plan.beacon.samples(0)), (650 + plan.forward_at, burst(0.004, *plan.pair))]
    air = np.tile(place(plan.period, parts) + noise(1, plan.period, 0.05), rounds + 1)
    node = SourceNode(plan, 1, rounds)
    events = [e for at in range(0, len(air), 500) for e in node.feed(air[at : at + 500], at)]
    bars = [e.burst.std_hz for e in events if isinstance(e, Outcome)]
    assert len(bars) == rounds and bars[-1] < 0.9 * bars[0]
