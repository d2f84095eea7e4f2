"""What a node does away from its deadline, and what it leaves out on a host that is too slow."""

import gc
import io
import threading
import time
import weakref

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, twrelay, uhd
from gnuradio.twrelay.cli.ota_report import say_turnaround
from gnuradio.twrelay.dsp.stream.advice import CAUSES
from gnuradio.twrelay.link import bundle, frame
from gnuradio.twrelay.link.station import Station
from gnuradio.twrelay.radio import host_load, run_clock, supervision, virtual_usrp
from gnuradio.twrelay.radio.experiment import Experiment
from gnuradio.twrelay.radio.round import source_node
from gnuradio.twrelay.radio.round.node import Transmission
from gnuradio.twrelay.radio.round.relay_node import RelayNode
from gnuradio.twrelay.radio.round.source_node import SourceNode
from gnuradio.twrelay.radio.usrp.opening import Frontend
from hypothesis import given
from hypothesis import strategies as st

from support import messages_of, noise, place, post_packets, run, tag, tags_of, tone

PLAN = twrelay.PipelinedPlan(turnaround=0.01, payload_len=2000)
PACKETS = [bytes([k]) * 100 for k in range(12)]  # each fills a slot


def on_tape(plan=PLAN):
    """Source 1 in a flowgraph that plays it a round for each of PACKETS, and ends with the last."""
    partner, parts = Station(plan.pair, 2), []
    for k, packet in enumerate(PACKETS):
        frame, at = partner.build(bundle.entry(packet)), 500 + k * plan.period
        parts += [(at, plan.beacon.samples(k))]
        parts += [(at + plan.forward_at + 150, frame * tone(0.002, len(frame)))]
    size = parts[-1][0] + plan.slot_len
    start = tag(0, "rx_time", None)
    start.value = pmt.make_tuple(pmt.from_uint64(0), pmt.from_double(0))
    heard = 0.1 * place(size, parts) + noise(1, size, 0.002)
    top, node, sent = gr.top_block(), twrelay.source_round(plan, 1), blocks.vector_sink_c()
    # A tape would run ahead of the block, whose answers would then be late.
    receive = node._receive
    node._receive = lambda samples: receive(samples[: node.node.wanted])
    top.connect(blocks.vector_source_c(heard.tolist(), False, 1, [start]), node, sent)
    return top, node, sent


def test_beacons_are_answered_while_a_frame_is_decoded_and_nothing_is_lost_at_the_end():
    (top, node, sent), all_answered, waits = on_tape(), threading.Event(), []
    queue, inboxes = node._queue, {port: blocks.message_debug() for port in ("pdus", "status")}

    def note_answer(burst):
        queue(burst)
        if burst.tick > 11 * PLAN.period + PLAN.answer_at:
            all_answered.set()

    node._queue = note_answer
    node.packet_listeners.append(lambda _: waits.append(all_answered.wait(5)))
    for port, inbox in inboxes.items():
        top.msg_connect(node, port, inbox, "store")
    run(top)
    assert waits == [True] * 12 and len(tags_of(sent, "tx_time")) == 12
    assert [bytes(data) for _, data in messages_of(inboxes["pdus"])] == PACKETS
    # Each round's counts are its own, however much later they were published.
    assert [(s["round"], s["ok"]) for s in messages_of(inboxes["status"])[:12]] == [
        (k, k + 1) for k in range(12)
    ]


def test_nothing_is_built_scaled_or_measured_between_a_beacon_and_its_answer(monkeypatch):
    (top, node, _), calls, reacting = on_tape(), [], []

    def watch(owner, name):
        usual = getattr(owner, name)

        def watched(*args):
            calls.append((name, bool(reacting)))
            return usual(*args)

        monkeypatch.setattr(owner, name, watched)

    def react(*args, usual=node.node.react):
        reacting.append(True)
        events = usual(*args)
        reacting.clear()
        return events

    node.node.react = react
    for place_and_name in (Station, "build"), (SourceNode, "_measure"):
        watch(*place_and_name)
    for name in ("for_the_air", "level_of"):
        watch(source_node, name)
    node.node._look_without_beacons = lambda *_: None  # it has no answer to hold up
    post_packets(node, PACKETS)
    run(top)
    assert {name for name, _ in calls} == {"build", "_measure", "for_the_air", "level_of"}
    assert not [name for name, in_a_reaction in calls if in_a_reaction]
    assert calls.count(("build", False)) == 13  # once for each, and then an empty frame


def test_a_listener_that_fails_ends_the_run_with_its_error():
    (top, node, _), heard = on_tape(), []
    node.listeners.append(lambda outcome: heard.append(1 / (2 - outcome.round)))
    run(top)
    assert isinstance(node.error, ZeroDivisionError) and heard == [0.5, 1]


def test_one_bad_frame_is_not_blamed_again_for_each_that_is_shed(monkeypatch, capfd):
    top, node, _ = on_tape()
    node.packet_listeners.append(print)
    node._station.trouble = ("bad frames",)
    monkeypatch.setattr(type(node), "_fullness", 2)
    run(top)
    assert node.link_counts.shed == 12 and "frames fail" not in capfd.readouterr().err


@pytest.mark.parametrize(("shed", "advice"), [(2, "keep --turnaround"), (300, "lower --rate")])
def test_a_turnaround_is_advised_only_if_the_host_was_not_overloaded(shed, advice):
    node, said = twrelay.relay_round(PLAN), io.StringIO()
    node.counts.rounds, node.counts.shed_rounds = 1000, shed
    node.deadlines.note(0, 0.012, -0.002)
    say_turnaround({"relay": node}, said)
    assert advice in said.getvalue()


def test_the_advice_gives_the_longest_frames():
    for name in ("qpsk", "16qam"):
        longest = frame.payload_len(frame.header_for(frame.MAX_BYTES, name))
        assert f" {longest:,} " in CAUSES["overload"]


def test_a_run_on_the_stepped_clock_repeats_exactly_however_slow_its_listeners():
    def exchange(slowness):
        top = Experiment(virtual_usrp.addresses(), twrelay.PipelinedPlan(), Frontend(), 6)
        rng, told = np.random.default_rng(1), {role: [] for role in top.sources}
        for role, node in top.sources.items():
            post_packets(node, [rng.bytes(size) for size in rng.integers(1000, size=10)])
            node.packet_listeners += [told[role].append, lambda _: np.sort(noise(1, slowness))]
            node.listeners.append(lambda o, add=told[role].append: add((o.burst, o.tick, o.skew)))
        run(top)
        top.close()
        return told

    gc.collect()  # an earlier test's radio would keep true time going
    first = exchange(1)
    assert all(len(told) == 16 for told in first.values()) and exchange(200_000) == first


def test_long_work_on_the_stepped_clock_makes_no_burst_late_and_no_radio_silent(monkeypatch):
    monkeypatch.setattr(supervision, "SILENCE", 1.5)
    top = Experiment(virtual_usrp.addresses(), twrelay.RoundPlan(), Frontend(), 3)
    node = top.nodes["source1"]
    receive = node._receive

    def receive_slowly(samples):
        while node.counts.rounds == 1 and time.thread_time() < 2.2:
            pass
        receive(samples)

    node._receive = receive_slowly
    assert top.run_until(lambda: False)
    top.close()
    assert [each.counts.ok for each in top.nodes.values()] == [3, 3, 3]


def test_a_thread_that_never_sleeps_does_not_stop_the_stepped_clock():
    virtual_usrp.load()
    top, sink = gr.top_block(), blocks.vector_sink_c()
    radio = uhd.usrp_source(virtual_usrp.address("alone", step=0.05), uhd.stream_args("fc32"))
    radio.set_samp_rate(1e6)
    top.connect(radio, blocks.head(gr.sizeof_gr_complex, 200_000), sink)
    ended = threading.Event()

    def spin():
        while not ended.is_set():
            pass

    threading.Thread(target=spin, daemon=True).start()
    try:
        run(top)
    finally:
        ended.set()
    assert len(sink.data()) == 200_000


def test_a_thread_that_outlives_a_node_does_not_keep_it(monkeypatch):
    """At a program's exit it would keep the radio open, and leave its file in the air's folder."""
    checked = threading.Event()

    def slow_to_end(thread):
        thread._target(*thread._args)
        if thread.name.endswith(("(_watch)", "(_work)")):
            checked.wait(20)
        del thread._target, thread._args

    top, node, _ = on_tape()
    node.listeners.append(id)
    monkeypatch.setattr(threading.Thread, "run", slow_to_end)
    run(top)
    top.disconnect_all()
    left = weakref.ref(node)
    del top, node
    gc.collect()
    is_freed = left() is None
    checked.set()
    assert is_freed


@given(st.integers(-3, 3))
def test_a_source_that_would_be_late_keeps_its_packet(margin):
    waiting = [PLAN.pair[0].samples.copy()]
    node = SourceNode(PLAN, 1, make_burst=lambda take: waiting.pop() if take else waiting[0])
    heard = place(3000, [(500, PLAN.beacon.samples(0))]) + noise(1, 3000, 0.01)
    events = node.react(heard, 0, lambda: 500 + PLAN.answer_at - PLAN.lead_len - margin)
    sent = sum(isinstance(event, Transmission) for event in events)
    assert (sent, len(waiting), node.counts.late_bursts) == ((1, 0, 0) if margin > 0 else (0, 1, 1))


def test_a_relay_with_no_time_leaves_rounds_out_and_keeps_its_grid():
    answers = iter([True, False, False] * 10)
    node, heard, ticks = RelayNode(PLAN, 4, lambda: next(answers)), noise(1, 100_000, 0.01), []
    for at in range(0, len(heard), 500):
        events = node.feed(heard[at : at + 500], at)
        ticks += [event.tick for event in events if isinstance(event, Transmission)]
    assert np.diff(ticks).tolist() == [3 * PLAN.period] * 3 and node.counts.shed_rounds == 6


@pytest.mark.parametrize("cost", [0.5, 0.8, 1.2, 2, 5])
def test_the_share_of_rounds_settles_where_the_host_just_keeps_up(cost, monkeypatch):
    """A round takes `cost` periods of work, which starts five rounds after it was opened."""
    period, now, owed, opened = 0.01, [0.0], 0.0, [False] * 5
    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    share, load = host_load.RoundShare(period), host_load.HostLoad()
    for _ in range(1500):
        opened.append(share.opens(load.busy))
        owed = min(owed + cost * period * opened[-6], 0.2)  # the radio overflows at last
        worked, now[0] = min(owed, period), now[0] + period
        owed -= worked
        load.note_time(worked)
    assert np.mean(opened[-500:]) == pytest.approx(min(0.85 / cost, 1), rel=0.05)
    assert owed <= cost * period


@pytest.mark.parametrize(("speed", "ahead"), [(1, 0.05), (0.25, 0), (0.9, 0)])
def test_the_hosts_clock_shows_a_stall_only_of_a_radio_that_keeps_time(speed, ahead, monkeypatch):
    now = [0.0]
    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    clock = run_clock.RunClock(1e6)
    for step in [1e-5] * 3 + [0.01] * 300:  # the first packets come in a rush
        now[0] += step
        clock.advance(max(round(speed * step * 1e6), 363))
        clock.present(0, True)
    now[0] += 0.05
    assert (clock.present(0, True) - clock.tick) / 1e6 == pytest.approx(ahead, abs=1e-3)


def test_a_host_that_cannot_decode_in_time_sheds_counts_it_and_names_the_settings(capfd):
    plan = twrelay.PipelinedPlan(payload_len=2000, turnaround=0.1, samp_rate=2e5)
    top = Experiment(virtual_usrp.addresses((0, 1, 2), real_time=1), plan, Frontend())
    (one, two), got, rounds = top.sources.values(), [], []

    def decode_slowly(packet):
        got.append(int.from_bytes(packet, "big"))
        threading.Event().wait(0.2)  # this is the fault, and no wait

    def top_up(_):
        while len(two.outbox) < 4:
            two.outbox.put(two.traffic.queued.to_bytes(100, "big"))

    one.packet_listeners.append(decode_slowly)
    one.listeners.append(lambda outcome: rounds.append(outcome.state["rounds"]))
    two.listeners.append(top_up)
    relay, deadline = top.nodes["relay"], time.monotonic() + 60
    top.run_until(lambda: relay.counts.shed_rounds > 12 or time.monotonic() > deadline)
    top.close()
    assert one.link_counts.shed and relay.counts.shed_rounds > 12
    assert len(got) > 3 and got == sorted(set(got))
    assert rounds == sorted(rounds) and len(rounds) == one.counts.rounds
    said = capfd.readouterr().err
    assert said.count("cannot keep up") == 1 and "raise the plan's payload_len" in said
