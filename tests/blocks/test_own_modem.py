"""`preamble_inserter` and `echo_canceller`, with packets that are not ours."""

import numpy as np
import pytest
from gnuradio import blocks, digital, gr, twrelay

from rigs import echoes
from rigs.echoes import MOVEMENTS
from support import (
    ECHO_TAPS,
    OWN,
    PARTNER,
    PARTNER_TAPS,
    messages_of,
    noise,
    place,
    receive,
    run,
    tag,
    tags_of,
    through,
    tone,
    wait,
)


def bursts_of(preamble, packets, gap=200):
    """The samples, and where each burst starts."""
    bursts = [np.r_[preamble.samples, np.zeros(32), packet, np.zeros(gap)] for packet in packets]
    return np.concatenate(bursts), np.cumsum([0, *map(len, bursts[:-1])]).tolist()


@pytest.mark.parametrize(("gap", "chunk"), [(200, None), (0, None), (7, 13)])
def test_each_packet_becomes_a_burst(gap, chunk):
    packets = [noise(k, size) for k, size in enumerate((50, 1, 700))]
    tags = [tag(at, "len", size) for at, size in ((0, 50), (50, 1), (51, 700))]
    tags += [tag(51, "tx_time", 1), tag(51, "mine", 2), tag(60, "mine", 3)]
    block = twrelay.preamble_inserter(OWN, "len", gap)
    sink = through(np.concatenate(packets), block, tags=tags, chunk=chunk)
    expected, starts = bursts_of(OWN, packets, gap)
    np.testing.assert_allclose(sink.data(), expected, atol=1e-6)
    assert tags_of(sink, "burst_start") == [(at, 96) for at in starts]
    lengths = list(zip(starts, np.diff([*starts, len(expected)]), strict=True))
    assert tags_of(sink, "len") == tags_of(sink, "burst_len") == lengths
    assert tags_of(sink, "tx_time") == [(starts[2], 1)]
    assert tags_of(sink, "mine") == [(starts[2] + 128, 2), (starts[2] + 137, 3)]


@pytest.mark.parametrize("chunk", [None, 13])
def test_a_slot_gives_packets_of_any_length_one_period(chunk):
    packets, tags = [noise(1, 50), noise(2, 300)], [tag(0, "len", 50), tag(50, "len", 300)]
    block = twrelay.preamble_inserter(OWN, "len", slot_len=300)
    sink = through(np.concatenate(packets), block, tags=tags, chunk=chunk)
    expected, starts = bursts_of(OWN, [np.pad(x, (0, 300 - len(x))) for x in packets])
    np.testing.assert_allclose(sink.data(), expected, atol=1e-6)
    assert tags_of(sink, "len") == [(at, 628) for at in starts]

    block = twrelay.preamble_inserter(OWN, "len", slot_len=299)
    through(np.concatenate(packets), block, tags=tags)
    assert "300 samples does not fit slot_len=299" in str(block.error)


@pytest.mark.parametrize("chunk", [None, 13])
@pytest.mark.parametrize("tail", [1, 30, 200])
def test_a_tail_is_sent_with_its_packet_and_again_with_the_next(tail, chunk):
    samples, edges = noise(1, 140), [(0, 50), (50, 60), (60, 150)]
    tags = [tag(a, "len", b - a) for a, b in edges] + [tag(55, "mine", 1)]
    sink = through(
        samples, twrelay.preamble_inserter(OWN, "len", tail=tail), tags=tags, chunk=chunk
    )
    expected, starts = bursts_of(OWN, [np.pad(samples, (0, 300))[a : b + tail] for a, b in edges])
    np.testing.assert_allclose(sink.data(), expected, atol=1e-6)
    assert tags_of(sink, "len") == list(zip(starts, np.diff([*starts, len(expected)]), strict=True))
    assert tags_of(sink, "mine") == [(starts[1] + 133, 1)]


def test_a_packet_that_is_cut_short_keeps_its_tagged_length():
    sink = through(np.ones(30), twrelay.preamble_inserter(OWN), tags=[tag(0, "packet_len", 50)])
    np.testing.assert_allclose(sink.data(), bursts_of(OWN, [np.arange(50) < 30])[0], atol=1e-6)
    assert not tags_of(sink, "tx_eob")


@pytest.mark.parametrize(("gap", "slot_len", "chunk"), [(200, 0, None), (0, 0, 7), (5, 80, 7)])
@pytest.mark.parametrize(("sent", "last_eob"), [(100, 99), (70, 69), (70, None)])
def test_a_radios_tags_enclose_the_whole_burst(gap, slot_len, chunk, sent, last_eob):
    opening = "tx_sob", "tx_time", "tx_freq", "tx_command"
    tags = [tag(at, key, True) for at in (0, 50) for key in opening]
    tags += [tag(0, "len", 50), tag(50, "len", 50), tag(10, "tx_freq", True)]
    tags += [tag(at, "tx_eob", True) for at in (49, last_eob) if at]
    block = twrelay.preamble_inserter(OWN, "len", gap, slot_len=slot_len)
    sink = through(np.ones(sent), block, tags=tags, chunk=chunk)
    period = 128 + max(50, slot_len) + gap
    assert len(sink.data()) == 2 * period
    for key in opening:
        places = [0, 138, period] if key == "tx_freq" else [0, period]
        assert tags_of(sink, key) == [(at, True) for at in places]
    assert tags_of(sink, "tx_eob") == [(period - 1, True), (2 * period - 1, True)]


@pytest.mark.parametrize(
    ("tags", "words"),
    [
        ([(0, "length", 9)], "no tag 'packet_len', only length"),
        ([(0, "packet_len", 5)], "should begin at sample 5"),
        ([(0, "packet_len", 9), (4, "packet_len", 5)], "inside a packet"),
        ([(0, "packet_len", 0)], "whole number >= 1"),
        ([(0, "packet_len", "nine")], "whole number >= 1"),
    ],
)
def test_bad_length_tags_end_the_run_and_say_why(tags, words):
    block = twrelay.preamble_inserter(OWN)
    through(np.ones(9), block, tags=[tag(*each) for each in tags])
    assert words in str(block.error)


@pytest.mark.parametrize(
    "make",
    [
        lambda: twrelay.preamble_inserter(None),
        lambda: twrelay.preamble_inserter(OWN, ""),
        lambda: twrelay.preamble_inserter(OWN, gap=-1),
        lambda: twrelay.echo_canceller(None, PARTNER),
        lambda: twrelay.echo_canceller(OWN, PARTNER, 0),
        lambda: twrelay.echo_canceller(OWN, PARTNER, delay=-1),
    ],
)
def test_bad_parameters_are_refused(make):
    with pytest.raises(ValueError, match="must"):
        make()


def cancel(heard, own, starts, chunk=10**7, **settings):
    top, sink, inbox = gr.top_block(), blocks.vector_sink_c(), blocks.message_debug()
    block = twrelay.echo_canceller(OWN, PARTNER, **settings)
    marks = [tag(at, "burst_start", 96) for at in starts]
    top.connect(blocks.vector_source_c(heard.tolist(), False, 1, [tag(5, "mine", 1)]), block, sink)
    top.connect(blocks.vector_source_c(own.tolist(), False, 1, marks), (block, 1))
    top.msg_connect(block, "cfo", inbox, "store")
    top.start(chunk)
    wait(top)
    assert block.error is None
    return sink, messages_of(inbox)


def air(packets, theirs, fraction=0.0, cfo=0.003, lag=30, skew=0, gap=200):
    """The echo, 6 dB above the partner and 35 dB above the noise, with new paths for each burst."""
    (own, starts), (other, _) = (
        bursts_of(OWN, packets, gap),
        bursts_of(PARTNER, theirs or packets, gap),
    )
    time, size = np.arange(-16, 17) - fraction, len(own) + lag + 100
    delay = np.sinc(time) * np.cos(np.pi * time / 34) ** 2
    parts = []
    for k, (at, burst) in enumerate(zip(starts, np.split(own, starts[1:]), strict=True)):
        taps = np.convolve(ECHO_TAPS * 1j ** (k * np.arange(1, 4)), delay)
        parts.append((at + lag - 16, np.convolve(burst, taps)))
    echo = place(size, parts, complex)
    partner = np.convolve(other, np.convolve(PARTNER_TAPS, delay[::-1]))[: size - lag - skew]
    rest = place(size, [(lag + skew - 16, partner)]) * tone(cfo, size) * 0.6 * bool(theirs)
    return own, starts, echo, rest + noise(9, size, 10 ** (-35 / 20))


def left_db(sink, echo, rest):
    return 20 * np.log10(np.linalg.norm(sink.data() - rest) / np.linalg.norm(echo))


WHITE, OTHER = (list(noise(seed, (4, 1500))) for seed in (1, 2))
PAYLOADS = {
    "white": (WHITE, OTHER),
    "short": ([x[:20] for x in WHITE], [x[:20] for x in OTHER]),
    "long": ([noise(3, 40_000)], [noise(4, 40_000)]),
    "the same": (WHITE, WHITE),
    "constant": ([np.ones(1500)] * 4, OTHER),
    "tones": ([tone(f, 1500) for f in (0.01, 0.2, -0.3, 0.45)], [tone(0.1, 1500)] * 4),
    "preambles": (
        [np.tile(np.pad(OWN.samples, 52), 5)] * 4,
        [np.tile(np.pad(PARTNER.samples, 52), 5)] * 4,
    ),
    "a silent partner": (WHITE, None),
}


@pytest.mark.parametrize("fraction", [0, 0.4])
@pytest.mark.parametrize("payload", PAYLOADS)
def test_the_echo_falls_by_30_db_whatever_the_payload(payload, fraction):
    own, starts, echo, rest = air(*PAYLOADS[payload], fraction)
    assert left_db(cancel(echo + rest, own, starts)[0], echo, rest) < -30


@pytest.mark.parametrize(("fraction", "most"), [(0, -30), (0.4, -28)])
def test_the_same_payload_at_the_same_frequency_is_not_cancelled(fraction, most):
    # Only the preambles can then tell the two apart, and they show little of a delay's tails.
    own, starts, echo, rest = air(WHITE, WHITE, fraction, cfo=0)
    assert left_db(cancel(echo + rest, own, starts)[0], echo, rest) < most


@pytest.mark.parametrize("gap", [0, 20])
def test_packets_may_follow_each_other_closely(gap):
    own, starts, echo, rest = air(WHITE, OTHER, 0.4, gap=gap)
    assert left_db(cancel(echo + rest, own, starts)[0], echo, rest) < -30


@pytest.mark.parametrize(("skew", "most"), [(-14, -30), (40, -24), (700, -22)])
def test_the_sources_need_not_begin_together(skew, most):
    own, starts, echo, rest = air(WHITE, OTHER, skew=skew)
    assert left_db(cancel(echo + rest, own, starts)[0], echo, rest) < most


@pytest.mark.parametrize("movement", MOVEMENTS)
def test_a_moving_echo_is_followed(movement):
    (settings, most), rng = MOVEMENTS[movement], np.random.default_rng(2)
    each = echoes.left_db(rng, noise(5, (2, 12, 8000)), False, **settings)
    assert 10 * np.log10(np.mean(10 ** (each / 10))) < most


@pytest.mark.parametrize(("kind", "most"), [("narrow", -18), ("the same", -14)])
def test_the_partner_is_not_taken_for_the_echos_movement(kind, most):
    packets = (
        noise(5, (2, 12, 500)).repeat(8, axis=2) if kind == "narrow" else [noise(5, (12, 4000))] * 2
    )
    each = echoes.left_db(np.random.default_rng(2), packets, False, linewidth=12)
    assert np.median(each) < most


def test_packets_that_begin_alike_leave_a_still_echo_still():
    packets = noise(5, (2, 30, 1000))
    packets[1, :, :200] = packets[0, :, :200]
    assert echoes.left_db(np.random.default_rng(2), packets, False, cfo=0).max() < -30


@pytest.mark.parametrize("modem", echoes.ALIKE)
@pytest.mark.parametrize(
    ("hz", "linewidth", "most"), [(0, 0, -30), (1500, 0, -30), (500, 4, -15), (4000, 4, -19)]
)
def test_what_two_packets_of_one_modem_share_is_not_followed(modem, hz, linewidth, most):
    rng = np.random.default_rng(3)
    settings = {"cfo": hz / 1e6, "partner_level": 1, "linewidth": linewidth, "flat": True}
    each = echoes.left_db(rng, echoes.ALIKE[modem](rng, 50), False, **settings)
    assert np.percentile(each, 90) < most


def test_slow_symbols_that_agree_by_chance_are_not_taken_as_shared():
    packets = 1j ** np.random.default_rng(6).integers(4, size=(2, 40, 250)).repeat(16, axis=-1)
    settings = {"cfo": 3e-4, "partner_level": 1, "linewidth": 12, "flat": True}
    each = echoes.left_db(np.random.default_rng(2), packets, False, **settings)
    assert np.percentile(each, 90) < -13  # a still echo would be left at -5


def test_an_echo_that_the_partners_copy_cancels_is_still_taken_out():
    packets = [noise(5, (20, 1000))] * 2
    rng = np.random.default_rng(4)
    assert echoes.left_db(rng, packets, False, cfo=0, partner_level=1, flat=True).max() < -30


@pytest.mark.parametrize(("bursts", "delay"), [(0.7, 0), (1.05, 0), (60.3, 0), (80, 30)])
def test_a_slow_relays_echo_is_paired_with_the_right_burst(bursts, delay):
    ours, theirs = (list(noise(seed, (70, 300))) for seed in (1, 2))
    own, _, echo, rest = air(ours, theirs, lag=int(bursts * 628))
    own = np.r_[own, bursts_of(OWN, list(noise(3, (80, 300))))[0]]  # this source goes on sending
    sink, _ = cancel(echo + rest, own, list(range(0, len(own), 628)), delay=delay * 628)
    assert left_db(sink, echo, rest) < -35


def test_the_echo_of_other_packets_is_left_alone_and_named(capfd):
    _, starts, echo, rest = air(WHITE, OTHER)
    sink, _ = cancel(echo + rest, bursts_of(OWN, list(noise(7, (4, 1500))))[0], starts)
    assert np.linalg.norm(sink.data()) <= np.linalg.norm(echo + rest) * (1 + 1e-6)
    assert "input 1 has no burst for" in capfd.readouterr().err


def test_an_echo_that_the_searches_miss_is_cancelled_where_it_is_expected():
    own, starts, echo, rest = air(WHITE, OTHER)
    rest[starts[2] :][:200] += noise(4, 200, 10)
    assert left_db(cancel(echo + rest, own, starts)[0], echo, rest) < -15  # it would be -6


def test_it_reports_as_the_estimator_does_however_the_stream_is_cut(capfd):
    own, starts, echo, rest = air(WHITE, OTHER, 0.4)
    heard = (echo + rest)[:-1000].astype(np.complex64)
    heard[1000] = np.nan
    expected = [(b.sample, b.cfo_hz) for b in receive(heard, samp_rate=1e6)]
    (sink, messages), (cut, _) = (cancel(heard, own, starts, n, samp_rate=1e6) for n in (10**7, 97))
    assert tags_of(sink, "cfo_hz") == [(m["sample"], m["cfo_hz"]) for m in messages] == expected
    assert (len(expected), tags_of(sink, "mine"), tags_of(sink, "burst_start")) == (4, [(5, 1)], [])
    assert np.flatnonzero(np.isnan(sink.data())).tolist() == [1000]
    np.testing.assert_allclose(cut.data(), sink.data(), atol=1e-5)
    assert len(sink.data()) == len(heard) and "twrelay" not in capfd.readouterr().err


@pytest.mark.parametrize("own_len", [0, 100_000])
def test_with_no_own_bursts_it_passes_the_samples_and_says_so(own_len, capfd):
    _, _, echo, rest = air(WHITE, OTHER)
    sink, _ = cancel(echo + rest, np.zeros(own_len), [])
    np.testing.assert_array_equal(sink.data(), (echo + rest).astype(np.complex64))
    assert "connect the own preamble_inserter to input 1" in capfd.readouterr().err


def test_the_partners_inserter_on_input_1_is_named(capfd):
    _, starts, echo, rest = air(WHITE, OTHER)
    cancel(echo + rest, bursts_of(PARTNER, OTHER)[0], starts)
    assert "input 1 carries the partner's preamble" in capfd.readouterr().err


def test_bursts_that_are_out_of_step_are_named(capfd):
    own, starts, echo, rest = air(WHITE * 2, OTHER * 2, skew=1650, gap=400)
    cancel(echo + rest, own, starts)
    assert "same gap and slot_len" in capfd.readouterr().err


@pytest.mark.parametrize(("cancelled", "allowed"), [(True, range(57, 61)), (False, range(3))])
def test_the_stock_ofdm_modem_gets_through_both_ways(cancelled, allowed):
    top, air, relay = gr.top_block(), blocks.add_cc(), twrelay.af_relay(delay=20)
    pair, sent, sinks = (OWN, PARTNER), [], []
    top.connect(air, relay)
    sizes = 100, 50  # the slot keeps them in step
    for k in (0, 1):
        sent.append([np.random.default_rng([k, n]).bytes(sizes[k]) for n in range(60)])
        inserter = twrelay.preamble_inserter(pair[k], "len", slot_len=1000)
        top.connect(
            blocks.vector_source_b(list(b"".join(sent[k]))),
            blocks.stream_to_tagged_stream(1, 1, sizes[k], "len"),
            digital.ofdm_tx(packet_length_tag_key="len", bps_payload=2),
            blocks.multiply_const_cc(0.14),
            inserter,
            twrelay.link_channel([1, 0.3j], delay=1.5 * k, tx_freq=0.003 * k),
            (air, k),
        )
        chain = [twrelay.link_channel([1, -0.2], rx_freq=0.003 * k, noise_voltage=0.03, seed=k)]
        if cancelled:
            chain += [twrelay.echo_canceller(pair[k], pair[1 - k]), twrelay.cfo_corrector()]
            top.connect(inserter, (chain[1], 1))
        sinks.append(blocks.vector_sink_b())
        top.connect(
            relay, *chain, digital.ofdm_rx(packet_length_tag_key="len", bps_payload=2), sinks[k]
        )
    run(top)
    for k in (0, 1):
        arrived = bytes(sinks[k].data())
        assert sum(packet in arrived for packet in sent[1 - k]) in allowed
