import dataclasses

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, pdu, twrelay
from gnuradio.twrelay.link.station import Station

from support import (
    OWN,
    PARTNER,
    messages_of,
    noise,
    place,
    post_packets,
    receive,
    run,
    tag,
    tone,
    wait,
)

PAIR = (OWN, PARTNER)


def relay_between(
    flowgraph, senders, delay=0, rx_delay=0, voltage=0.02, sources=(1, 2), offset=0.004
):
    air, relay = blocks.add_cc(), twrelay.af_relay(delay=delay)
    flowgraph.connect(air, relay)
    receivers, inboxes = [], []
    for k, sender in enumerate(senders):
        up = twrelay.link_channel([1, 0.4j], delay=1.5 * k, tx_freq=offset * k)
        down = twrelay.link_channel([0.9, -0.3], rx_freq=offset * k, noise_voltage=voltage, seed=k)
        receivers.append(twrelay.frame_rx(PAIR, sources[k], delay=rx_delay))
        inboxes.append(blocks.message_debug())
        flowgraph.connect(sender, up, (air, k))
        flowgraph.connect(relay, down, (receivers[k], 0))
        flowgraph.connect(sender, (receivers[k], 1))
        flowgraph.msg_connect(receivers[k], "pdus", inboxes[k], "store")
    return receivers, inboxes


def packets_in(inbox):
    return [bytes(data) for _, data in messages_of(inbox)]


@pytest.mark.parametrize(
    ("gap", "delay", "rx_delay"), [(200, 0, 0), (0, 700, 0), (200, 9000, 9000), (200, 9000, 0)]
)
def test_packets_of_any_length_cross_both_ways(gap, delay, rx_delay, capfd):
    rng, flowgraph = np.random.default_rng(1), gr.top_block()
    sent = [[rng.bytes(n) for n in sizes] for sizes in ((200, 0, 17, 200, 200), (1, 200, 90))]
    senders = [twrelay.frame_tx(PAIR, k, gap=gap, count=5) for k in (1, 2)]
    for sender, packets in zip(senders, sent, strict=True):
        post_packets(sender, packets)
    receivers, inboxes = relay_between(flowgraph, senders, delay, rx_delay)
    run(flowgraph)
    assert [packets_in(inbox) for inbox in inboxes] == sent[::-1]
    assert receivers[0].counts.empty_frames == 2
    assert "twrelay" not in capfd.readouterr().err


def test_stock_blocks_feed_it_and_the_flowgraph_ends():
    flowgraph, data = gr.top_block(), np.random.default_rng(2).bytes(1000)
    senders = [twrelay.frame_tx(PAIR, k, "16qam", 100, triggered=True) for k in (1, 2)]
    to_pdus = pdu.tagged_stream_to_pdu(gr.types.byte_t, "len")
    flowgraph.connect(
        blocks.vector_source_b(list(data)),
        blocks.stream_to_tagged_stream(1, 1, 100, "len"),
        to_pdus,
    )
    for sender in senders:
        flowgraph.msg_connect(to_pdus, "pdus", sender, "pdus")
    _, inboxes = relay_between(flowgraph, senders)
    run(flowgraph)
    assert b"".join(packets_in(inboxes[0])) == data


def test_what_cannot_be_sent_or_read_is_counted(capfd):
    flowgraph, senders = (
        gr.top_block(),
        [twrelay.frame_tx(PAIR, k, "16qam", count=3) for k in (1, 2)],
    )
    senders[1].to_basic_block()._post(pmt.intern("pdus"), pmt.PMT_T)
    post_packets(senders[1], [bytes(201)] + [bytes(200)] * 3)
    receivers, inboxes = relay_between(flowgraph, senders, voltage=0.7)
    run(flowgraph)
    assert (packets_in(inboxes[0]), receivers[0].counts.crc_failures) == ([], 3)
    assert senders[1].counts.refused == 2
    assert "201 bytes; its slot has room for 200" in capfd.readouterr().err


@pytest.mark.parametrize("offset", [0.004, 0])
def test_the_wrong_source_delivers_nothing_and_says_so_once(offset, capfd):
    flowgraph, senders = gr.top_block(), [twrelay.frame_tx(PAIR, k, count=12) for k in (1, 2)]
    for sender, packet in zip(senders, (b"one", b"two"), strict=True):
        post_packets(sender, [packet] * 12)
    receivers, inboxes = relay_between(flowgraph, senders, sources=(2, 2), offset=offset)
    run(flowgraph)
    assert [packets_in(inbox) for inbox in inboxes] == [[], [b"one"] * 12]
    assert [receiver.counts.wrong_source for receiver in receivers] == [12, 0]
    (line,) = capfd.readouterr().err.splitlines()
    assert "set source=1" in line


def test_two_sources_with_one_number_get_no_packets_of_their_own(capfd):
    flowgraph, senders = gr.top_block(), [twrelay.frame_tx(PAIR, 1, count=12) for _ in range(2)]
    for sender in senders:
        post_packets(sender, [b"mine"] * 12)
    _, inboxes = relay_between(flowgraph, senders, sources=(1, 1))
    run(flowgraph)
    assert [packets_in(inbox) for inbox in inboxes] == [[], []]
    assert "frame_rx finds that" in capfd.readouterr().err


def hear(heard, own, tags, slow=None, chunk=10**7):
    """What a frame_rx gives from vector sources, with input `slow` held back."""
    flowgraph, receiver = gr.top_block(), twrelay.frame_rx(PAIR, 1)
    for port, samples in enumerate((heard, own)):
        source = blocks.vector_source_c(samples.tolist(), False, 1, tags if port else [])
        brake = [blocks.throttle(8, 1e5)] if port == slow else []
        flowgraph.connect(source, *brake, (receiver, port))
    inboxes = {port: blocks.message_debug() for port in ("pdus", "corrected")}
    for port, inbox in inboxes.items():
        flowgraph.msg_connect(receiver, port, inbox, "store")
    flowgraph.start(chunk)
    wait(flowgraph)
    return packets_in(inboxes["pdus"]), [data for _, data in messages_of(inboxes["corrected"])]


def test_the_result_does_not_depend_on_which_input_is_ahead():
    rng = np.random.default_rng(3)
    packets = [rng.bytes(200) for _ in range(6)]
    own = np.concatenate([Station(PAIR, 1).build(rng.bytes(200)) for _ in packets])
    theirs = np.concatenate([Station(PAIR, 2).build(packet) for packet in packets])
    heard = own + 0.5 * theirs * tone(0.003, len(own)) + noise(3, len(own), 0.01)
    tags = [tag(at, "burst_start", 96) for at in range(0, len(own), len(own) // 6)]
    results = [hear(heard, own, tags, *how) for how in ((), (0, 700), (1, 700), (None, 97))]
    for delivered, points in results:
        assert delivered == packets
        np.testing.assert_allclose(points, results[0][1], atol=1e-4)


@pytest.mark.parametrize("own_len", [0, 10, 100_000])
def test_a_frame_that_ends_the_stream_is_delivered_however_long_the_own_input(own_len):
    heard = np.r_[np.zeros(300), Station(PAIR, 2, "16qam").build(b"last")]
    heard = heard * tone(0.003, len(heard)) + noise(4, len(heard), 0.01)
    assert hear(heard, np.zeros(own_len), [])[0] == [b"last"]


def test_with_no_own_frame_to_go_by_a_swapped_burst_is_not_read():
    heard, station = place(1500, [(200, Station(PAIR, 2).build(b"whose"))]), Station(PAIR, 1)
    (found,) = receive(heard)
    assert station.read(heard[200:], found, None) == b"whose"
    assert station.read(heard[200:], dataclasses.replace(found, flags=("swapped",)), None) is None
    assert station.counts.wrong_source == 1


def test_frames_that_fail_under_good_bursts_are_explained(capfd):
    flowgraph = gr.top_block()
    senders = [twrelay.frame_tx(PAIR, k, "16qam", count=14) for k in (1, 2)]
    for sender in senders:
        post_packets(sender, [bytes(200)] * 14)
    _, inboxes = relay_between(flowgraph, senders, voltage=0.45)
    run(flowgraph)
    assert len(packets_in(inboxes[0])) < 5
    assert "frames fail, because the SNR is too low" in capfd.readouterr().err
