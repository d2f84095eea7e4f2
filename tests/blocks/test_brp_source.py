import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, twrelay
from lifecycle import Recorder, halt

from support import OWN, run, tags_of


@pytest.mark.parametrize("gap", [0, 5, 20000])
def test_counted_bursts_with_gaps_and_tags(gap):
    flowgraph, sink = gr.top_block(), blocks.vector_sink_c()
    flowgraph.connect(twrelay.brp_source(OWN, gap, 4, amplitude=0.5), sink)
    run(flowgraph)
    expected = np.tile(np.r_[0.5 * OWN.samples, np.zeros(gap)], 4)
    np.testing.assert_array_equal(sink.data(), expected.astype(np.complex64))
    assert tags_of(sink, "burst_start") == [(k * (96 + gap), 96) for k in range(4)]


def test_endless_by_default():
    flowgraph, sink = gr.top_block(), blocks.vector_sink_c()
    flowgraph.connect(twrelay.brp_source(OWN), blocks.head(8, 50000), sink)
    run(flowgraph)
    assert len(tags_of(sink, "burst_start")) == 50


@pytest.mark.parametrize("gap", [10**12, 10**30])
def test_a_huge_gap_takes_no_memory(gap):
    flowgraph, sink = gr.top_block(), blocks.vector_sink_c()
    flowgraph.connect(twrelay.brp_source(OWN, gap), blocks.head(8, 50000), sink)
    run(flowgraph)
    expected = np.pad(OWN.samples, (0, 50000 - 96)).astype(np.complex64)
    np.testing.assert_array_equal(sink.data(), expected)


@pytest.mark.parametrize(
    ("setter", "value", "period"),
    [("set_gap", 1154, 1250), ("set_preamble", twrelay.optimal_pair(16, 7)[0], 128 + 904)],
)
def test_sources_that_are_changed_at_different_bursts_fall_into_step(setter, value, period):
    def starts_when_changed_after(bursts):
        flowgraph, sink, source = (
            gr.top_block(),
            Recorder(),
            twrelay.brp_source(OWN, triggered=True),
        )
        flowgraph.connect(source, sink)
        flowgraph.start()
        try:
            for count, items in (bursts, 1000 * bursts), (9, 12 * 1000):
                for _ in range(count):
                    source.to_basic_block()._post(pmt.intern("trigger"), pmt.PMT_T)
                sink.wait_for(0, items)
                getattr(source, setter)(value)
        finally:
            halt(flowgraph)
        return [at for at, _ in sink.stretches[0].tagged("burst_start") if 6000 <= at < 11_000]

    wanted = [at for at in range(0, 11_000, period) if at >= 6000]
    assert starts_when_changed_after(3) == starts_when_changed_after(4) == wanted


def test_one_burst_for_each_message():
    # Three PDUs come from a finite stream, so the end of the run follows from theirs.
    from gnuradio import pdu

    flowgraph, sink = gr.top_block(), blocks.vector_sink_c()
    source = twrelay.brp_source(OWN, 4, triggered=True)
    to_pdus = pdu.tagged_stream_to_pdu(gr.types.byte_t, "len")
    flowgraph.connect(
        blocks.vector_source_b([0] * 3), blocks.stream_to_tagged_stream(1, 1, 1, "len"), to_pdus
    )
    flowgraph.msg_connect(to_pdus, "pdus", source, "trigger")
    source.to_basic_block()._post(pmt.intern("trigger"), pmt.PMT_T)
    flowgraph.connect(source, sink)
    run(flowgraph)
    assert tags_of(sink, "burst_start") == [(100 * k, 96) for k in range(4)]
    assert len(sink.data()) == 400
