"""Several antennas on one oscillator, against signals that are made here, hop by hop."""

import numpy as np
import pytest
from gnuradio import twrelay
from hypothesis import given, settings
from hypothesis import strategies as st

from support import OWN, PARTNER, burst, noise, place, receive, tone

SLOT, CFO = 400, -0.003


def heard(seed, count, relay_db, last_db, antennas=2, linewidth=0.0, cfo=CFO):
    """The paper's fading on every hop, and noise at the relay and at each antenna."""
    rng, profile = np.random.default_rng(seed), np.exp(-np.arange(8))

    def gauss(*shape):
        return noise(rng.integers(1 << 30), shape)

    def faded(spectra, *shape):
        return spectra * np.fft.fft(gauss(*shape, 8) * np.sqrt(profile / profile.sum()), SLOT)

    own, partner = (place(SLOT, [(150, p.samples)], complex) for p in (OWN, PARTNER))
    walk = np.cumsum(rng.normal(0, np.sqrt(2 * np.pi * linewidth), (count, SLOT)), axis=1)
    sent = np.fft.fft(own), np.fft.fft(partner * tone(cfo, SLOT) * np.exp(1j * walk))
    at_relay = sum(faded(x, count) for x in sent)
    at_relay += np.fft.fft(gauss(count, SLOT)) * 10 ** (-relay_db / 20)
    arrived = np.fft.ifft(faded(at_relay, antennas, count))
    return (arrived + gauss(*arrived.shape) * 10 ** (-last_db / 20)).reshape(antennas, -1)


def errors_and_bars(bursts):
    return np.transpose([(b.cfo_hz - CFO, b.std_hz) for b in bursts if b.trusted])


@pytest.mark.parametrize("method", ["joint", "ml"])
def test_two_antennas_more_than_halve_the_error_of_the_last_hop(method):
    samples = heard(1, 600, 40, 20)
    one = np.concatenate([errors_and_bars(receive(row, method=method))[0] for row in samples])
    bursts = receive(samples, antennas=2, method=method)
    assert [b.sample // SLOT for b in bursts] == list(range(600))
    assert np.mean(errors_and_bars(bursts)[0] ** 2) < 0.5 * np.mean(one**2)


@pytest.mark.parametrize(
    ("relay_db", "last_db", "antennas", "linewidth"),
    [(20, 50, 2, 0), (20, 50, 4, 0), (50, 20, 2, 0), (30, 30, 2, 2e-5)],
)
def test_the_error_bar_allows_for_what_the_antennas_share(relay_db, last_db, antennas, linewidth):
    samples = heard(2, 500, relay_db, last_db, antennas, linewidth)
    errors, bars = errors_and_bars(receive(samples, antennas=antennas))
    assert len(errors) > 490
    assert 0.92 < np.mean(np.abs(errors) < 1.96 * bars) < 0.985
    assert 0.85 < np.std(errors / bars) < 1.1


def figures(found):
    return found.sample, found.cfo_hz, found.std_hz, found.snr_db, found.trusted


DEAD = {
    "zeros": lambda size: np.zeros(size),
    "noise": lambda size: noise(3, size, 0.1),
    "a jammer": lambda size: noise(3, size, 100) + 100 * tone(0.01, size),
    "NaN": lambda size: np.full(size, np.nan),
}


@pytest.mark.parametrize("kind", DEAD)
@pytest.mark.parametrize("timed", [False, True])
def test_a_dead_antenna_changes_nothing(kind, timed):
    (live,) = heard(3, 40, 25, 25, 1)
    starts, found = range(150, len(live), SLOT) if timed else (), []
    for samples in live[None], np.array([DEAD[kind](len(live)), live]):
        receiver = twrelay.Receiver(OWN, PARTNER, antennas=len(samples), timed=timed)
        found.append(receiver.feed(samples, starts) + receiver.flush())
    assert len(found[0]) == 40
    for alone, both in zip(*found, strict=True):
        assert figures(both) == pytest.approx(figures(alone))
        assert not both.partner_channel[0].any()


def test_an_antenna_with_i_and_q_swapped_does_not_flag_the_others():
    samples = heard(5, 200, 25, 25, 3)
    receiver = twrelay.Receiver(OWN, PARTNER, antennas=3)
    bursts = receiver.feed([*samples[:2], samples[2].conj()])
    assert len(errors_and_bars(bursts)[0]) >= 196 and receiver.unused_antennas == [2]


def test_a_clipping_antenna_is_left_out_however_strong():
    clean = place(1000, [(300, burst(CFO))]) + noise(4, 1000, 0.05)
    strong = 10 * place(1000, [(300, burst(CFO))], complex) + noise(5, 1000, 0.05)
    clipped = strong.view(float).clip(-17, 17).view(complex)
    assert receive(clipped)[0].flags == ("clipped",)
    (both,) = receive([clipped, clean], antennas=2)
    assert figures(both) == pytest.approx(figures(receive(clean)[0]))


def test_antennas_that_differ_in_their_offsets_are_flagged():
    rows = [place(1000, [(300, burst(cfo))]) for cfo in (0.003, 0.004)] + noise(6, (2, 1000), 0.01)
    (found,) = receive(rows, antennas=2)
    assert found.flags == ("antennas",) and not found.trusted


def test_an_offset_past_the_range_stays_flagged():
    bursts = receive(heard(7, 200, 25, 25, cfo=0.05), antennas=2)
    assert len(bursts) == 200 and sum(b.trusted for b in bursts) <= 2


def test_the_channels_explain_each_antenna():
    rows = [place(900, [(300 + 5 * k, 1j**k * burst(0.01))]) for k in range(3)]
    (found,) = receive(rows + noise(8, (3, 900), 1e-3), antennas=3)
    assert found.sample == 300
    for row, own, partner in zip(rows, found.own_channel, found.partner_channel, strict=True):
        echo = place(900, [(300 + found.own_first_tap, np.convolve(OWN.samples, own))])
        rest = place(900, [(300 + found.partner_first_tap, np.convolve(PARTNER.samples, partner))])
        rest = rest * np.exp(2j * np.pi * found.cfo_hz * (np.arange(900) - 300))
        np.testing.assert_allclose(echo + rest, row, atol=0.01)


@settings(max_examples=15)
@given(st.integers(0, 99), st.integers(1, 3000))
def test_the_result_does_not_depend_on_the_cuts_and_comes_in_time(seed, size):
    samples, size = heard(seed, 8, 14, 10, 3), max(size, 23)
    receiver, bursts = twrelay.Receiver(OWN, PARTNER, antennas=3), []
    for first in range(0, samples.shape[1], size):
        settled, new = receiver.settled, receiver.feed(samples[:, first : first + size])
        assert all(settled <= b.sample and first < b.sample + receiver.latency for b in new)
        bursts += new
    assert bursts + receiver.flush() == receive(samples, antennas=3)


def test_bad_arguments_are_named():
    for antennas in (0, 65, 1.5, "2"):
        with pytest.raises(ValueError, match="antennas must be a whole number from 1 to 64"):
            twrelay.Receiver(OWN, PARTNER, antennas=antennas)
    for shape in (10, (10, 2), (2, 2, 10)):
        with pytest.raises(ValueError, match=r"shape \(2, n\)"):
            twrelay.Receiver(OWN, PARTNER, antennas=2).feed(np.zeros(shape))
