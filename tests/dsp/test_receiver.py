import numpy as np
import pytest
from gnuradio import twrelay
from hypothesis import assume, given
from hypothesis import strategies as st

from support import ECHO_TAPS, OWN, PARTNER, PARTNER_TAPS, burst, noise, place, receive, tone

OFFSETS = {0: 0.003, 431: -0.009, 1000: 0.0, 1170: 0.02, 2902: -0.003}
STREAM = place(3000, [(start, burst(cfo)) for start, cfo in OFFSETS.items()])


def assert_found(bursts, offsets, tolerance):
    assert [b.sample for b in bursts] == list(offsets)
    assert [b.cfo_hz for b in bursts] == pytest.approx(list(offsets.values()), abs=tolerance)


@pytest.mark.parametrize("method", ["correlator", "ml", "ga-ml", "joint"])
def test_finds_bursts_from_the_first_sample_to_the_last(method):
    bursts = receive(STREAM, method=method, noise_cov=np.eye(80))
    assert_found(bursts, OFFSETS, 1e-8)
    assert all(b.trusted for b in bursts)


@pytest.mark.parametrize("block_len", [1, 2, 3, 4, 5, 7, 8, 13, 31, 64, 200])
@pytest.mark.parametrize("num_blocks", [3, 4, 9, 20])
@pytest.mark.parametrize("one_way", [False, True])
def test_awkward_lengths(block_len, num_blocks, one_way):
    own, partner = twrelay.optimal_pair(block_len, num_blocks)
    own, taps = None if one_way else own, min(3, max(1, block_len // 2))
    offsets = {2 * len(partner) + 3: 0.05 / block_len, 7 * len(partner) + 100: -0.1 / block_len}
    parts = [
        (start, burst(cfo, own, partner, ECHO_TAPS[:taps], PARTNER_TAPS[:taps]))
        for start, cfo in offsets.items()
    ]
    assert_found(receive(place(10 * len(partner) + 200, parts), own, partner), offsets, 1e-6)


@pytest.mark.filterwarnings("ignore:own and partner")
@pytest.mark.parametrize(
    "pair",
    [
        (twrelay.Preamble(angle=0), twrelay.Preamble(angle=np.pi)),
        twrelay.preamble_pair(angle_difference=0),
        (twrelay.Preamble(16, 9, np.pi), twrelay.wifi_stf()),
        (twrelay.Preamble(16, 5, np.pi), twrelay.wifi_stf()),
        (twrelay.Preamble(16, 9, 1.0), twrelay.Preamble(16, 5, 4.0, root=3)),
        (OWN, twrelay.Preamble(16, 5, PARTNER.angle, basis=noise(3, 16))),
    ],
)
def test_other_pairs(pair):
    bursts = receive(place(1000, [(400, burst(0.004, *pair))]), *pair)
    assert [b.cfo_hz for b in bursts] == pytest.approx([0.004], abs=1e-7)
    assert abs(bursts[0].sample - 400) <= (5 if pair[0].angle == pair[1].angle else 1)


@given(st.lists(st.integers(0, 700), min_size=1, max_size=8).filter(any))
def test_any_chunking_gives_the_same_bursts(sizes):
    samples = STREAM + noise(1, 3000, 0.1)
    receiver, bursts, done = twrelay.Receiver(OWN, PARTNER), [], 0
    while done < len(samples):
        for size in sizes:
            bursts += receiver.feed(samples[done : done + size])
            done += size
    assert bursts + receiver.flush() == receive(samples)


def test_latency_and_settled_hold_sample_by_sample():
    receiver, reported = twrelay.Receiver(OWN, PARTNER), 0
    for index, sample in enumerate(np.r_[STREAM, np.zeros(600)]):
        settled = receiver.settled
        for found in receiver.feed([sample]):
            reported += 1
            assert settled <= found.sample <= index < found.sample + receiver.latency
    assert reported == len(OFFSETS)


def test_flush_starts_a_new_stream():
    receiver = twrelay.Receiver(OWN, PARTNER)
    for _ in range(2):
        assert_found(receiver.feed(STREAM) + receiver.flush(), OFFSETS, 1e-8)


def test_reported_channels_rebuild_the_input():
    shift = 0.013
    samples = place(900, [(300, burst(0.004))], complex) * tone(shift, 900)
    (found,) = receive(samples, echo_offset=shift)
    assert found.cfo_hz == pytest.approx(0.004 + shift, abs=1e-8)
    turn = 2j * np.pi * (np.arange(900) - found.sample)
    rebuilt = sum(
        np.exp(turn * freq) * place(900, [(found.sample + first, np.convolve(p.samples, taps))])
        for freq, first, p, taps in [
            (shift, found.own_first_tap, OWN, found.own_channel),
            (found.cfo_hz, found.partner_first_tap, PARTNER, found.partner_channel),
        ]
    )
    np.testing.assert_allclose(rebuilt, samples, atol=1e-5)


def test_timed_receiver_measures_only_where_told():
    receiver = twrelay.Receiver(OWN, PARTNER, timed=True)
    bursts = receiver.feed(STREAM, [431, 431, 2902, 2990]) + receiver.flush()
    assert_found(bursts, {431: -0.009, 2902: -0.003}, 1e-8)


@given(
    st.sampled_from([(16, 5, 1), (16, 9, 3), (21, 4, 1), (32, 3, 1), (8, 7, 1)]),
    st.floats(-1, 1),
    st.booleans(),
    st.sampled_from(["joint", "ml"]),
)
def test_the_right_alias_over_the_whole_range(sizes, fraction, timed, method):
    own, partner = twrelay.optimal_pair(*sizes[:2])
    partner = twrelay.Preamble(*sizes[:2], partner.angle, -sizes[2])
    limit = min(0.25, 8 / sizes[0])
    turns = (fraction * limit * sizes[0] + (partner.angle - own.angle) / (2 * np.pi)) % 1
    assume(0.1 < turns < 0.9)  # the notch
    heard = place(1000, [(400, burst(fraction * limit, own, partner))]) + noise(1, 1000, 0.003)
    receiver = twrelay.Receiver(own, partner, 1, method, timed=timed, max_offset=limit)
    (found,) = receiver.feed(heard, [400] * timed) + receiver.flush()
    assert (found.sample, found.flags) == (400, ())
    assert found.cfo_hz == pytest.approx(fraction * limit, abs=1e-4)
    known = twrelay.estimate_cfo(heard[400:], own, partner, method, max_offset=limit)
    assert known == pytest.approx(fraction * limit, abs=1e-4)


@pytest.mark.parametrize("partner", [twrelay.wifi_stf(), twrelay.Preamble(basis=noise(3, 16))])
@pytest.mark.parametrize("cfo", [-0.14, 0.05, 0.07])
def test_preambles_that_are_not_chirps_get_the_range_too(partner, cfo):
    heard = place(1000, [(400, burst(cfo, None, partner))]) + noise(1, 1000, 0.03)
    (found,) = receive(heard, None, partner, max_offset=0.15)
    assert found.trusted and found.cfo_hz == pytest.approx(cfo, abs=1e-4)
    assert not any(found.trusted for found in receive(heard, None, partner))


@pytest.mark.parametrize("max_offset", [0, -1, np.nan, 250_001, "wide"])
def test_a_range_past_the_limit_is_refused(max_offset):
    with pytest.raises(
        ValueError, match=r"max_offset must be (at most 250000|a finite number > 0)"
    ):
        twrelay.Receiver(OWN, PARTNER, 1e6, max_offset=max_offset)
