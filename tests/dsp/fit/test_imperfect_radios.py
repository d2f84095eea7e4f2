"""`trusted` and `std_hz` must be true with default settings, and nothing told about the radios."""

import dataclasses

import numpy as np
import pytest
from gnuradio import channels, twrelay
from gnuradio.twrelay.radio.round.node import Outcome
from gnuradio.twrelay.radio.round.source_node import SourceNode

from rigs import cases
from rigs.streams import Case, judge, score, send
from support import OWN, PARTNER, burst, noise, place, receive, through, tone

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


@pytest.mark.parametrize("name", cases.CUTS)
def test_a_cut_burst_gives_no_trusted_alias(name):
    assert score(cases.CUTS[name], 500, seed=8).wrong <= 0.02


@pytest.mark.parametrize("max_offset", [None, 0.1])
@pytest.mark.parametrize("end", ["head", "tail"])
def test_a_cut_burst_is_flagged_as_that_and_not_as_past_the_range(end, max_offset):
    heard = send(Case(25, damage=end, lost=3), 200, np.random.default_rng(9)).heard
    flags = [flag for b in receive(heard.ravel(), max_offset=max_offset) for flag in b.flags]
    assert flags.count("cut") >= 0.85 * len(flags) > 100


def test_a_whole_burst_past_the_range_is_not_called_cut():
    heard = send(Case(25, offset=0.05, fractional=True), 200, np.random.default_rng(9)).heard
    assert [b.flags for b in receive(heard.ravel())].count(("range",)) >= 190


@pytest.mark.parametrize(("degrees", "echo_too"), [(5, True), (-8, False), (20, False)])
def test_a_rare_jump_in_phase_widens_its_own_bar_and_no_other(degrees, echo_too):
    rows, rare = np.zeros((1200, 400), complex), np.arange(1200) % 40 == 39
    places = np.random.default_rng(1).integers(36, 60, (1200, 1))
    jumps = np.exp(1j * np.radians(degrees) * (rare[:, None] & (np.arange(96) >= places)))
    rows[:, 100:196] = OWN.samples * (jumps if echo_too else 1)
    rows[:, 100:196] += PARTNER.samples * tone(0.003, 96) * jumps
    bursts = receive(rows.ravel() + noise(1, rows.size, 10 ** (-25 / 20)))
    assert len(bursts) == 1200
    errors, bars = errors_and_bars(bursts[39::40], 0.003)
    assert np.all(errors < 5 * bars)
    errors, bars = errors_and_bars([b for b in bursts[20:] if not rare[b.sample // 400]], 0.003)
    assert len(errors) > 1140 and np.median(bars) < 1.25 * np.sqrt(np.mean(errors**2))


@pytest.mark.parametrize(
    ("size", "blocks", "empty", "snr_db", "echo"),
    [(64, 19, 12, -3, 3), (32, 9, 16, 5, 1), (16, 9, 4, 25, 1)],
)
def test_a_basis_with_a_guard_band_has_a_tight_bar_and_no_flag(size, blocks, empty, snr_db, echo):
    lines = np.exp(2j * np.pi * np.random.default_rng(2).random(size))
    lines[(size - empty) // 2 :][:empty] = 0
    own, partner = (
        twrelay.Preamble(size, blocks, basis=basis).shifted(side / (4 * size))
        for side, basis in ((1, np.fft.ifft(lines)), (-1, np.fft.ifft(lines).conj()))
    )
    heard = np.tile(np.pad(burst(0.001, own, partner, [echo], [1j]), 300), 120)
    bursts = receive(heard + noise(3, len(heard), 10 ** (-snr_db / 20)), own, partner)
    errors, bars = errors_and_bars(bursts[20:], 0.001)
    assert len(errors) >= 97 and 0.75 < np.median(bars) / np.sqrt(np.mean(errors**2)) < 1.5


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
