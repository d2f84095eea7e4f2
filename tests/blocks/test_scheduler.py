"""What scheduler.py and keeper.py assume of GNU Radio. A failure means that it has changed."""

import gc
import threading
import weakref

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, twrelay
from gnuradio.twrelay.blocks import keeper, scheduler
from gnuradio.twrelay.blocks.base import GuardedBlock
from lifecycle import Player, Recorder, halt, lock_and_unlock, stop_and_start

from support import OWN, PARTNER, run, through


class Plain(gr.basic_block):
    """Reads everything, gives nothing, and notes what the scheduler does."""

    def __init__(self, inputs=1, outputs=1):
        gr.basic_block.__init__(self, "plain", [np.complex64] * inputs, [np.complex64] * outputs)
        self.offered, self.asked, self.callers = [], [], []

    def to_basic_block(self):
        self.callers.append(keeper.wiring_call())
        return self.gateway.to_basic_block()

    def forecast(self, noutput_items, ninputs):
        self.asked.append(noutput_items)
        return [1] + [0] * (ninputs - 1)

    def general_work(self, inputs, outputs):
        self.offered.append(len(inputs[0]))
        self.consume(0, len(inputs[0]))
        return 0


def test_a_flowgraph_does_not_keep_a_python_block_alive():
    top = gr.top_block()
    watched = weakref.ref(plain := gr.basic_block("plain", [np.complex64], []))
    top.connect(blocks.null_source(8), plain)
    del plain
    gc.collect()
    assert watched() is None


def test_the_stack_shows_who_wires_a_block_and_how():
    top, block, store = gr.top_block(), Plain(), blocks.message_debug()
    block.message_port_register_out(pmt.intern("out"))
    top.connect(block, blocks.null_sink(8))
    top.msg_connect(block, "out", store, "store")
    top.msg_disconnect((block, "out"), (store, "store"))
    block.to_basic_block()
    methods = "connect", "msg_connect", "msg_disconnect"
    assert block.callers == [*((top, method) for method in methods), (None, "")]


def test_a_hier_block_stays_in_the_flowgraph_once_it_has_had_a_listener():
    top, store, inner = gr.top_block(), blocks.message_debug(), Plain()
    hier = gr.hier_block2("hier", gr.io_signature(1, 1, 8), gr.io_signature(0, 0, 0))
    inner.message_port_register_out(pmt.intern("out"))
    hier.message_port_register_hier_out("out")
    hier.connect(hier, inner, blocks.null_sink(8))
    hier.msg_connect(inner, "out", hier, "out")
    top.connect(blocks.vector_source_c([0]), blocks.null_sink(8))
    top.msg_connect(hier, "out", store, "store")
    top.msg_disconnect(hier, "out", store, "store")
    with pytest.raises(RuntimeError, match="insufficient connected input ports"):
        top.start()


@pytest.mark.parametrize("pause", [stop_and_start, lock_and_unlock])
def test_each_start_empties_the_buffers_and_only_a_new_run_has_a_new_detail(pause):
    top, sink, starts, seen = gr.top_block(), Recorder(), scheduler.Starts(), []

    def start():
        starts.note(sink)
        seen.append((starts.again, starts.resumed, sink.nitems_read(0)))
        return Recorder.start(sink)

    sink.start, player = start, Player([np.arange(1e6)], 1000)
    top.connect(player, blocks.throttle(8, 1e6), sink)
    top.start()
    sink.wait_for(0, 20_000)
    pause(top)
    sink.wait_for(1, 40_000)
    halt(top)
    assert seen == [(False, False, 0), (True, pause is lock_and_unlock, 0)]
    after, origin = sink.stretches[1], player.origins[1]
    assert after.items == list(range(origin, origin + len(after.items)))
    marks = [at for at, _ in after.tagged("burst_start")]
    assert marks == player.stretch(origin, len(after.items))[1]


def test_word_of_a_senders_end_ends_an_idle_source():
    top, source = gr.top_block(), Plain(inputs=0)
    source.general_work = lambda *_: 0
    source.gateway._post(pmt.intern("system"), pmt.cons(pmt.intern("done"), pmt.from_long(1)))
    top.connect(source, blocks.null_sink(8))
    run(top, 10)
    assert source.finished()


class Gauge(gr.basic_block):
    """A source that ends at once, and notes its room: half of an empty buffer, as allocated.

    From GNU Radio 3.10.7, `max_output_buffer` no longer gives that buffer's size.
    """

    def __init__(self):
        gr.basic_block.__init__(self, "gauge", [], [np.complex64])

    def general_work(self, inputs, outputs):
        self.large = 2 * len(outputs[0]) >= 1 << 18
        return -1


@pytest.mark.parametrize("enlarged", [False, True])
def test_a_decimator_gets_a_large_input_buffer(enlarged):
    top, block, source = gr.top_block(), Plain(), Gauge()
    if enlarged:
        scheduler.enlarge_input_buffers(block, 1 << 18)
    top.connect(source, block, blocks.null_sink(8))
    run(top)
    assert source.large == enlarged


@pytest.mark.parametrize("kept", [False, True])
def test_a_maximum_left_by_a_run_overrides_the_minimum_buffer_size(kept):
    top, source = gr.top_block(), Gauge()
    source.set_min_output_buffer(0, 1 << 18)
    top.connect(source, blocks.null_sink(8))
    run(top)
    assert source.large
    left_a_maximum = source.max_output_buffer(0) > 0  # as GNU Radio does before 3.10.7
    if kept:
        scheduler.keep_output_buffer_large(source)
    del source.large
    run(top)
    assert source.large == (kept or not left_a_maximum)


def test_a_block_gets_no_last_call_and_its_last_forecast_is_for_one_item():
    through(np.ones(100), block := Plain())
    assert block.offered == [100]
    assert block.asked[-3:] in ([4, 2, 1], [7, 3, 1], [6, 3, 1], [5, 2, 1])


def test_a_sink_ends_with_an_input_that_it_does_not_wait_for():
    top, sink = gr.top_block(), Plain(inputs=2, outputs=0)
    top.connect(blocks.null_source(8), sink)
    top.connect(blocks.vector_source_c([]), (sink, 1))
    run(top, 10)
    assert sink.detail().done()


def test_a_watcher_gives_nothing_and_knows_where_the_stream_ended():
    watcher = scheduler.Watcher(1 << 16)
    assert through(np.ones(100), watcher.block).data() == []
    watcher.start()
    assert (watcher.ended_at(99), watcher.ended_at(100)) == (False, True)


@pytest.mark.parametrize(
    "make",
    [
        lambda: twrelay.brp_source(OWN),
        lambda: twrelay.cfo_estimator(OWN, PARTNER),
        lambda: twrelay.relay_round(twrelay.RoundPlan()),
    ],
    ids=["plain", "hierarchical", "round"],
)
@pytest.mark.parametrize(
    ("owner", "name", "stand_in"),
    [
        (gr, "block_detail", None),
        (gr.block, "detail", None),
        (gr.hier_block2_pb, "primitive_msg_connect", None),
        (gr.hier_block2, "msg_connect", lambda *_: None),
    ],
)
def test_a_block_says_what_gnuradio_lacks_when_made(monkeypatch, make, owner, name, stand_in):
    if stand_in:
        monkeypatch.setattr(owner, name, stand_in)
    else:
        monkeypatch.delattr(owner, name)
    with pytest.raises(RuntimeError, match=rf"lacks .*\.{name}\b.* 3\.10\.0 to 3\.10\.12"):
        make()


def test_a_blocks_thread_keeps_its_python_state_between_calls():
    """Thread-local values live in that state."""
    local, seen = threading.local(), []

    class Counting(GuardedBlock):
        def step(self, inputs, outputs):
            local.calls = getattr(local, "calls", 0) + 1
            seen.append(local.calls)
            return 1 if len(seen) < 4 else -1

    flowgraph = gr.top_block()
    flowgraph.connect(Counting("counting", [], [np.complex64]), blocks.null_sink(8))
    run(flowgraph)
    assert seen == [1, 2, 3, 4]
