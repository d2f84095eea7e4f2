import numpy as np
import pytest
from gnuradio import blocks, gr, twrelay

from support import OWN, PARTNER, burst, messages_of, noise, place, receive, tag, tags_of, wait

STARTS = [300, 1300, 2300, 3880]
# Each antenna misses one burst.
ROWS = [place(4000, [(at, burst(0.003)) for at in STARTS if at != lost]) for lost in (1300, 2300)]
ROWS = (ROWS + noise(1, (2, 4000), 0.05)).astype(np.complex64)


def estimate(rows, outputs, chunk=10**7, tags=((), ()), **settings):
    top, inbox = gr.top_block(), blocks.message_debug()
    block = twrelay.cfo_estimator(OWN, PARTNER, antennas=2, **settings)
    sinks = [blocks.vector_sink_c() for _ in range(outputs)]
    for port, row in enumerate(rows):
        top.connect(blocks.vector_source_c(row.tolist(), False, 1, tags[port]), (block, port))
    for port, sink in enumerate(sinks):
        top.connect((block, port), sink)
    top.msg_connect(block, "cfo", inbox, "store")
    top.start(chunk)
    wait(top)
    assert block.error is None
    return sinks, messages_of(inbox)


@pytest.mark.parametrize(("outputs", "chunk"), [(2, 10**7), (2, 97), (1, 10**7), (0, 10**7)])
def test_each_output_is_its_input_with_the_receivers_tags(outputs, chunk):
    sinks, messages = estimate(ROWS, outputs, chunk, ([tag(7, "mine", 0)], [tag(9, "mine", 1)]))
    expected = receive(ROWS, antennas=2)
    assert [message["sample"] for message in messages] == STARTS
    for message, found in zip(messages, expected, strict=True):
        np.testing.assert_array_equal(message["partner_channel"], found.partner_channel)
    for port, sink in enumerate(sinks):
        np.testing.assert_array_equal(sink.data(), ROWS[port])
        assert tags_of(sink, "cfo_hz") == [(found.sample, found.cfo_hz) for found in expected]
        assert tags_of(sink, "mine") == [(7 + 2 * port, port)]


@pytest.mark.parametrize("short", [0, 1])
def test_it_ends_with_its_shortest_input(short):
    sinks, messages = estimate(
        [row[: 2500 if k == short else None] for k, row in enumerate(ROWS)], 2
    )
    assert [len(sink.data()) for sink in sinks] == [2500, 2500]
    assert [message["sample"] for message in messages] == STARTS[:3]


def test_a_sync_tag_on_any_input_counts_once():
    marks = [[tag(at, "sync", 0) for at in starts] for starts in (STARTS[:3], STARTS[1:])]
    _, messages = estimate(ROWS, 2, 500, marks, sync_tag="sync")
    assert [(m["sample"], m["trusted"]) for m in messages] == [(at, True) for at in STARTS]
