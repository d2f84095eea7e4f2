"""Every block, through all that a user does to a flowgraph."""

import gc
import weakref
from collections.abc import Callable
from dataclasses import dataclass
from itertools import accumulate

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, twrelay
from gnuradio.twrelay.blocks import keeper
from gnuradio.twrelay.blocks.messages import to_dict
from gnuradio.twrelay.link.station import Station
from lifecycle import (
    RATE,
    Player,
    Recorder,
    halt,
    lock_and_unlock,
    set_advanced_tab,
    stop_and_start,
    taken,
    wrapped,
)

from support import OWN, PARTNER, burst, messages_of, noise, place, run, tag, tone, wait

PAIR, PLAN = (OWN, PARTNER), twrelay.RoundPlan(turnaround=0.002, payload_len=100)
PACKETS = [bytes([k]) * 60 for k in range(4)]
LIMIT = 60_000  # samples of a finite run


def bursts(limit):
    tape = place(4000, [(300 + 1000 * k, burst(0.002 * (k - 1.5))) for k in range(4)])
    return Player([tape + noise(1, 4000, 0.01)], 1000, 300, limit)


def frames(limit):
    own = np.concatenate([Station(PAIR, 1).build(packet[::-1]) for packet in PACKETS])
    theirs = np.concatenate([Station(PAIR, 2).build(packet) for packet in PACKETS])
    heard = own + 0.5 * theirs * tone(16 / len(own), len(own)) + noise(2, len(own), 0.01)
    return Player([heard, own], len(own) // 4, 0, limit)


def echoes(limit):
    player = frames(limit)
    player.tapes[0] = 2 * player.tapes[1] + noise(2, len(player.tapes[1]), 0.01)
    return player


def beacons(limit):
    tape = place(PLAN.period, [(500, PLAN.beacon.samples(0))]) + noise(3, PLAN.period, 0.01)
    return Player([tape], PLAN.period, 0, limit)


def in_real_time(block):
    """However busy the machine, the node never finds that it is too late to answer."""
    step = block.step
    block.step = lambda inputs, outputs: step([inputs[0][:500]], outputs)
    return block


def like_a_new_block(rig, stretch, origin):
    top, sink, case = gr.top_block(), Recorder(rig.case.item_type), rig.case
    chain = [case.make(count=9), sink]
    if rig.player:
        (samples,), marks = rig.player.stretch(origin, 9000)
        tags = [tag(at, "burst_start", 96) for at in marks]
        chain.insert(0, blocks.vector_source_c(samples.tolist(), False, 1, tags))
    top.connect(*chain)
    run(top)
    (new,), size = sink.stretches, case.items
    np.testing.assert_allclose(stretch.items[:size], new.items[:size], atol=1e-4)
    for key in "burst_start", "cfo_hz":
        got, right = ([t for t in s.tagged(key) if t[0] < size] for s in (stretch, new))
        np.testing.assert_allclose(got, right, atol=1e-6)


def tags_lie_on_bursts(rig, stretch, origin):
    like_a_new_block(rig, stretch, origin)
    found = [at for at, _ in stretch.tagged("cfo_hz") if at >= 100]  # the first may be cut
    assert found == [at for at, _ in stretch.tagged("burst_start") if at >= 100]


def only_noise_is_left(rig, stretch, origin):
    whole = stretch.items[rig.player.period : -rig.player.period]  # the outer bursts may be cut
    assert np.mean(np.abs(whole) ** 2) < 2e-4


def each_packet_has_its_preamble(rig, stretch, origin):
    (samples,), marks = rig.player.stretch(origin, 3000)
    bursts = [np.r_[OWN.samples, np.zeros(32), samples[at : at + 96]] for at in marks]
    np.testing.assert_allclose(stretch.items[:3000], np.concatenate(bursts)[:3000], atol=1e-6)


def packets(limit):
    """Its tags mark packets of 96 samples, the first at the start of a new flowgraph."""
    return Player([noise(4, 960)], 96, 777 % 96, limit, key="length")


def packets_arrive(rig, stretch, origin):
    packets = [bytes(data) for _, data in stretch.messages]
    assert set(packets) == set(PACKETS)
    # A stream that begins just inside a frame still shows its preamble, but not the own one's tag.
    cut = sum(0 < at % rig.player.period <= OWN.block_len for at in rig.player.origins)
    assert rig.block.counts.crc_failures <= cut


def bursts_leave_whole_and_on_time(rig, stretch, origin):
    starts, lengths = zip(*stretch.tagged("packet_len"), strict=True)
    assert list(starts) == [0, *accumulate(lengths[:-1])]
    assert [at for at, _ in stretch.tagged("tx_time")] == list(starts)
    ticks = np.array([round(sum(time) * RATE) for _, time in stretch.tagged("tx_time")])
    assert origin < ticks[0] < origin + 3 * PLAN.period
    # Depending on when it starts, a relay finds the tape's beacon in its slot, and forwards it.
    due = np.where(np.array(lengths) == lengths[0], 0, PLAN.forward_at)
    assert len(ticks) > 1 and list((ticks - ticks[0]) % PLAN.period) == list(due)
    if isinstance(rig.block, twrelay.source_round):
        assert ticks[0] % PLAN.period == 500 + PLAN.answer_at - PLAN.lead_len


@dataclass
class Case:
    make: Callable  # takes a source's count
    player: Callable | None = bursts
    check: Callable = like_a_new_block
    item_type: type | None = np.complex64  # None: the output is port pdus
    items: int = 4000  # to wait for after each start
    ports: tuple[str, ...] = ()  # that get a listener


CASES = {
    "af_relay": Case(lambda count: twrelay.af_relay(delay=5, freq_offset=0.01)),
    "brp_source": Case(lambda count: twrelay.brp_source(OWN, 901, count), None),
    "cfo_corrector": Case(lambda count: twrelay.cfo_corrector("burst_start")),
    "cfo_estimator": Case(
        lambda count: twrelay.cfo_estimator(*PAIR), check=tags_lie_on_bursts, ports=("cfo",)
    ),
    "cfo_probe": Case(
        lambda count: twrelay.cfo_probe("burst_start"), item_type=np.float32, items=5
    ),
    "echo_canceller": Case(
        lambda count: twrelay.echo_canceller(*PAIR), echoes, only_noise_is_left, ports=("cfo",)
    ),
    "frame_rx": Case(
        lambda count: twrelay.frame_rx(PAIR, 1), frames, packets_arrive, None, 0, ("corrected",)
    ),
    "frame_tx": Case(lambda count: twrelay.frame_tx(PAIR, 1, count=count), None),
    "link_channel": Case(lambda count: twrelay.link_channel([1, 0.5j], delay=3.5, tx_freq=0.01)),
    "preamble_inserter": Case(
        lambda count: twrelay.preamble_inserter(OWN, "length", 0),
        packets,
        each_packet_has_its_preamble,
    ),
    "q_filter": Case(lambda count: twrelay.q_filter(OWN)),
    "relay_round": Case(
        lambda count: in_real_time(twrelay.relay_round(PLAN)),
        beacons,
        bursts_leave_whole_and_on_time,
        items=2 * len(PLAN.beacon) + 500,
        ports=("status",),
    ),
    "source_round": Case(
        lambda count: in_real_time(twrelay.source_round(PLAN, 1)),
        beacons,
        bursts_leave_whole_and_on_time,
        items=700,
        ports=("status", "cfo", "pdus"),
    ),
}
every_block = pytest.mark.parametrize("name", CASES)


class Rig:
    """One block, fed through a Throttle whose samples are lost at each cut, beside a bystander."""

    def __init__(self, name, finite=False):
        self.case = case = CASES[name]
        self.top, self.block = gr.top_block(), case.make(count=9 if finite else 0)
        self.sink, self.bystander = Recorder(case.item_type), Recorder()
        self.player = case.player and case.player(LIMIT if finite else np.inf)
        self.origins, self.wires = [], []
        self.listeners = [(port, blocks.message_debug(), "store") for port in case.ports]
        self._feed = self.player or bursts(LIMIT if finite else np.inf)
        throttle = blocks.throttle(8, RATE)
        self.top.connect(self._feed, throttle, self.bystander)
        if self.player:
            self.wires.append((throttle, self.block))
        if case.item_type:
            brake = [] if self.player else [blocks.throttle(8, RATE)]
            self.wires.append((self.block, *brake, self.sink))
        else:
            self.listeners.append(("pdus", self.sink, "in"))
        if len(self._feed.tapes) > 1:
            self.top.connect((self.player, 1), blocks.null_sink(8))
            self.wires.append(((self.player, 1), (self.block, 1)))
        self.wire(self.top.connect, self.top.msg_connect)

    def wire(self, stream, message):
        for wire in self.wires:
            stream(*wire)
        for listener in self.listeners:
            message(self.block, *listener)

    def await_output(self):
        self.sink.wait_for(len(self.origins), self.case.items, 0 if self.case.item_type else 8)
        self.bystander.wait_for(len(self._feed.origins) - 1, 1)
        self.origins.append(self._feed.origins[-1])

    def check(self):
        assert self.block.error is None
        for stretch, origin in zip(self.sink.stretches, self.origins, strict=True):
            self.case.check(self, stretch, origin)


def test_every_block_has_a_case():
    public = (getattr(twrelay, name) for name in twrelay._LAZY)
    streaming = {kind.__name__ for kind in public if hasattr(kind, "to_basic_block")}
    # These take no stream, and have tests of their own.
    assert set(CASES) == streaming - {"cfo_tracker", "round_monitor", "usrp_node"}


@every_block
def test_a_second_run_is_like_the_first(name):
    rig = Rig(name, finite=True)
    for _ in range(2):
        run(rig.top)
        rig.await_output()
    rig.check()
    if not rig.player:
        assert rig.sink.stretches[0] == rig.sink.stretches[1]


@every_block
@pytest.mark.parametrize("pause", [stop_and_start, lock_and_unlock])
def test_it_goes_on_after_a_pause(name, pause):
    rig = Rig(name)
    rig.top.start()
    try:
        rig.await_output()
        for _ in range(2):
            pause(rig.top)
            rig.await_output()
    finally:
        halt(rig.top)
    rig.check()


@every_block
def test_it_can_be_taken_out_and_put_back(name):
    rig = Rig(name)
    top = rig.top
    top.start()
    try:
        rig.await_output()
        top.lock()
        rig.wire(top.disconnect, top.msg_disconnect)
        top.unlock()
        rig.bystander.wait_for(1, 20_000)
        top.lock()
        rig.wire(top.connect, top.msg_connect)
        top.unlock()
        rig.await_output()
    finally:
        halt(top)
    rig.check()


@every_block
@pytest.mark.parametrize("buffer_items", [1000, 100_000])
def test_it_takes_all_of_the_advanced_tab(name, buffer_items):
    rig = Rig(name, finite=True)
    set_advanced_tab(rig.block, buffer_items)
    rig.top.set_log_level("info")
    run(rig.top)
    rig.await_output()
    rig.check()


@pytest.mark.parametrize("buffer_items", [1, 100_000])
def test_the_blocks_for_messages_take_it_too(buffer_items):
    top, tracker, monitor = gr.top_block(), twrelay.cfo_tracker(), twrelay.round_monitor()
    sinks = [Recorder((np.float32, 32 if port >= 10 else 100)) for port in range(12)]
    for port, sink in enumerate(sinks):
        top.connect((monitor, port), sink)
    top.msg_connect(tracker, "cfo", monitor, "cfo")
    for block in tracker, monitor:
        set_advanced_tab(block, buffer_items)
    top.start()
    try:
        fields = {"source": 1, "round": 0, "sample": 0, "cfo_hz": 7.0, "std_hz": 1.0, "snr_db": 9.0}
        fields |= {"partner_channel": np.ones(1, complex), "partner_first_tap": 0}
        tracker.to_basic_block()._post(pmt.intern("cfo"), to_dict(fields))
        sinks[1].wait_for(0, 2)
    finally:
        halt(top)
    assert sinks[1].stretches[0].items[-1][-1] == 7


def test_a_users_hier_block_around_ours_can_be_pinned():
    hier = wrapped(estimator := twrelay.cfo_estimator(*PAIR), 1, 1, [])
    hier.connect(estimator, blocks.null_sink(8))
    set_advanced_tab(hier, 4096)
    assert list(estimator.processor_affinity()) == list(hier.processor_affinity())


@every_block
@pytest.mark.parametrize("fate", ["never run", "run", "failed"])
def test_it_frees_all_that_it_took(name, fate, frees_all):
    rig = Rig(name, finite=True)
    rig._feed.limit, block = 4000, frees_all(rig.block)
    if fate == "failed":
        getattr(block, "core", block).step = lambda *_: 1 / 0
    if fate != "never run":
        run(rig.top)
    assert (block.error is not None) == (fate == "failed")


@every_block
def test_it_is_freed_once_it_is_swapped_out(name, frees_all):
    rig = Rig(name)
    top, old = rig.top, weakref.ref(rig.block)
    top.start()
    try:
        rig.await_output()
        top.lock()
        rig.wire(top.disconnect, top.msg_disconnect)
        rig.block = rig.wires = None
        gc.collect()  # while its thread may still run
        top.unlock()
        rig.bystander.wait_for(1, 20_000)
        gc.collect()
        assert old() is None
    finally:
        halt(top)


@pytest.mark.parametrize("in_hier", [False, True])
def test_it_is_held_until_its_last_wire_has_gone(in_hier, frees_all):
    top, block, sinks = gr.top_block(), twrelay.q_filter(OWN), [Recorder(), Recorder()]
    block = wrapped(block, 1, 1, []) if in_hier else block
    top.connect(player := bursts(4000), block, sinks[0])
    top.connect(block, sinks[1])
    top.disconnect(block, sinks[0])
    held = weakref.ref(block)
    del block
    gc.collect()
    run(top)
    assert len(sinks[1].stretches[0].items) == player.limit
    top.disconnect_all() if in_hier else top.disconnect(held())
    gc.collect()
    assert held() is None


@pytest.mark.parametrize("depth", [1, 2])
def test_a_users_hier_block_keeps_it_as_long_as_the_flowgraph_lives(depth, frees_all):
    top, store, block = gr.top_block(), blocks.message_debug(), twrelay.cfo_estimator(*PAIR)
    for _ in range(depth):
        block = wrapped(frees_all(block), 1, 1, ["cfo"])
    top.connect(player := bursts(4000), block, blocks.null_sink(8))
    top.msg_connect(block, "cfo", store, "store")
    del block
    gc.collect()
    run(top)
    assert len(messages_of(store)) == len(player.stretch(player.origins[0], 4000)[1]) == 4


def test_a_users_hier_block_with_a_message_input_is_freed(frees_all):
    top, source = gr.top_block(), frees_all(twrelay.brp_source(OWN, count=1, triggered=True))
    hier = wrapped(source, 0, 1, [])
    hier.message_port_register_hier_in("go")
    hier.msg_connect(hier, "go", source, "trigger")
    top.connect(hier, blocks.null_sink(8))
    source.to_basic_block()._post(pmt.intern("trigger"), pmt.PMT_T)
    run(top)


def test_a_hier_block_that_is_filled_after_it_was_wired_stays_alive():
    top, hier, sink = gr.top_block(), wrapped(None, 0, 0, []), blocks.vector_sink_c()
    top.connect(hier)
    hier.connect(twrelay.brp_source(OWN, count=1), sink)
    del hier
    gc.collect(1)
    run(top)
    assert len(sink.tags()) > 0


def test_the_hier_blocks_own_message_port_works():
    top, store, block = gr.top_block(), blocks.message_debug(), twrelay.cfo_estimator(*PAIR)
    top.connect(player := bursts(4000), block, blocks.null_sink(8))
    top.msg_connect(block.to_basic_block(), "cfo", store, "store")
    run(top)
    assert len(messages_of(store)) == player.limit // player.period


def test_buffers_do_not_pile_up_while_the_collector_is_idle(monkeypatch, frees_all):
    monkeypatch.setattr(keeper, "COLLECT_EVERY", 2)
    counts = []
    gc.disable()
    try:
        for _ in range(9):
            top = gr.top_block()
            top.connect(twrelay.brp_source(OWN, count=1), blocks.null_sink(8))
            top.itself = top
            top.run()
            counts.append(taken()[0])
    finally:
        gc.enable()
    assert max(counts[5:]) <= max(counts[:5])


@pytest.mark.parametrize("name", ["brp_source", "frame_tx"])
def test_a_lock_does_not_begin_the_count_again(name):
    top, sink = gr.top_block(), Recorder()
    top.connect(CASES[name].make(count=200), throttle := blocks.throttle(8, 1e5), sink)
    top.start()
    sink.wait_for(0, 4000)
    top.lock()
    top.disconnect(throttle, sink)
    top.connect(throttle, rest := blocks.vector_sink_c())
    throttle.set_sample_rate(1e9)
    top.unlock()
    wait(top)
    assert 0 < len(rest.tags()) <= 200 - len(sink.stretches[0].tagged("burst_start"))


def test_a_round_limit_holds_for_each_run():
    top, sink, relay = gr.top_block(), Recorder(), in_real_time(twrelay.relay_round(PLAN, 2))
    top.connect(player := beacons(np.inf), relay, sink)
    run(top)
    run(top)
    assert [len(stretch.tagged("tx_time")) for stretch in sink.stretches] == [2, 2]
    assert (relay.counts.rounds, len(player.origins)) == (2, 2)


def test_a_node_sends_nothing_after_a_lock_until_it_knows_the_time(capfd):
    top, sink, relay = gr.top_block(), Recorder(), in_real_time(twrelay.relay_round(PLAN))
    top.connect(player := beacons(np.inf), relay, sink)
    top.start()
    sink.wait_for(0, 1)

    def start_untimed():
        player.timed, player.limit = False, LIMIT
        return Player.start(player)

    player.start = start_untimed
    lock_and_unlock(top)
    wait(top)
    assert (sink.stretches[1].items, relay.error) == ([], None)
    assert capfd.readouterr().err.count("waits for the next rx_time tag") == 1


def test_an_error_ends_only_its_own_run():
    top, sink, block = gr.top_block(), Recorder(), twrelay.q_filter(OWN)
    player = bursts(5000)
    top.connect(player, block, sink)
    block.process = lambda *_: 1 / 0
    run(top)
    del block.process
    run(top)
    assert ([len(stretch.items) for stretch in sink.stretches], block.error) == ([0, 5000], None)


def test_a_sender_that_ended_last_does_not_end_the_next_run():
    top, sink = gr.top_block(), Recorder()
    top.connect(source := twrelay.brp_source(OWN, count=1, triggered=True), sink)
    source.gateway._post(pmt.intern("trigger"), pmt.PMT_T)
    run(top)
    source.gateway._post(pmt.intern("system"), pmt.cons(pmt.intern("done"), pmt.from_long(1)))
    top.start()
    try:
        assert not source.finished() and source.nmsgs(pmt.intern("system")) == 0
        source.gateway._post(pmt.intern("trigger"), pmt.PMT_T)
        sink.wait_for(1, 1000)
    finally:
        halt(top)
