"""What all of the blocks promise: they end, they survive collection, they refuse bad values."""

import gc
import math
import weakref

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, twrelay

from support import OWN, PARTNER, post_packets, run, tags_of, through

CHAINED = [
    lambda: twrelay.af_relay(),
    lambda: twrelay.link_channel(),
    lambda: twrelay.q_filter(OWN),
    lambda: twrelay.cfo_estimator(OWN, PARTNER),
    lambda: twrelay.cfo_corrector(),
]


@pytest.mark.parametrize("size", [0, 1, 300_001])
@pytest.mark.parametrize("make", CHAINED)
def test_a_finite_flowgraph_ends_and_loses_nothing(make, size):
    flowgraph, sink = gr.top_block(), blocks.vector_sink_c()
    flowgraph.connect(blocks.null_source(8), blocks.head(8, size), make(), sink)
    run(flowgraph)
    assert len(sink.data()) == size


@pytest.mark.parametrize("make", CHAINED)
def test_an_error_ends_an_endless_flowgraph(make, capfd):
    block, flowgraph = make(), gr.top_block()
    block.process = lambda *_: 1 / 0
    flowgraph.connect(twrelay.brp_source(OWN), block, blocks.null_sink(8))
    run(flowgraph)
    assert isinstance(block.error, ZeroDivisionError)
    assert "stopped the flowgraph: ZeroDivisionError" in capfd.readouterr().err


def test_blocks_survive_collection_even_in_a_dropped_hier_block():
    def build():
        flowgraph, sink = gr.top_block(), blocks.vector_sink_c()
        signature = gr.io_signature(1, 1, 8)
        inner = gr.hier_block2("inner", signature, signature)
        inner.connect(inner, twrelay.cfo_estimator(OWN, PARTNER), inner)
        flowgraph.connect(twrelay.brp_source(PARTNER, count=3), twrelay.af_relay(), inner, sink)
        return flowgraph, sink

    flowgraph, sink = build()
    gc.collect()
    run(flowgraph)
    assert len(tags_of(sink, "cfo_hz")) == 3


def test_blocks_go_when_their_flowgraph_does():
    block = twrelay.cfo_estimator(OWN, PARTNER)
    through(np.zeros(10), block)
    block = weakref.ref(block)
    gc.collect()
    assert block() is None


@pytest.mark.parametrize(
    ("make", "name"),
    [
        (lambda bad: twrelay.brp_source(OWN, gap=bad), "gap"),
        (lambda bad: twrelay.brp_source(OWN, count=bad), "count"),
        (lambda bad: twrelay.af_relay(gain=bad), "gain"),
        (lambda bad: twrelay.af_relay(power=bad), "power"),
        (lambda bad: twrelay.af_relay(delay=bad), "delay"),
        (lambda bad: twrelay.af_relay(freq_offset=bad), "freq_offset"),
        (lambda bad: twrelay.link_channel(noise_voltage=bad), "noise_voltage"),
        (lambda bad: twrelay.link_channel(delay=bad), "delay"),
        (lambda bad: twrelay.link_channel().set_tx_freq(bad), "tx_freq"),
        (lambda bad: twrelay.q_filter(bad), "preamble"),
        (lambda bad: twrelay.cfo_estimator(OWN, PARTNER, bad), "samp_rate"),
    ],
)
@pytest.mark.parametrize("bad", [-1, math.nan, math.inf])
def test_refusals_name_the_parameter(make, name, bad):
    with pytest.raises(ValueError, match=f"{name} must be"):
        make(bad)


@pytest.mark.parametrize(
    ("make", "post"),
    [
        (
            lambda: twrelay.brp_source(OWN, triggered=True),
            lambda block: block.gateway._post(pmt.intern("trigger"), pmt.PMT_T),
        ),
        (
            lambda: twrelay.frame_tx((OWN, PARTNER), 1, triggered=True),
            lambda block: post_packets(block, [b"last"]),
        ),
    ],
)
def test_a_message_that_comes_with_its_senders_end_is_not_lost(make, post):
    # The scheduler can find the port empty, be held up, and then find that the sender is done.
    block, flowgraph, sink = make(), gr.top_block(), blocks.vector_sink_c()

    def step_after_a_late_message(inputs, outputs):
        del block.step
        post(block)
        return block.step(inputs, outputs)

    block.step = step_after_a_late_message
    block.gateway._post(pmt.intern("system"), pmt.cons(pmt.intern("done"), pmt.from_long(1)))
    flowgraph.connect(block, sink)
    run(flowgraph)
    assert tags_of(sink, "burst_start") == [(0, 96)]
