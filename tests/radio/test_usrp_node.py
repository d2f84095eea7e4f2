"""The block that is a whole node, and the round blocks that are wired by hand."""

import copy
import dataclasses
import gc
import threading
import weakref
from unittest.mock import Mock

import canvas
import numpy as np
import pytest
from gnuradio import blocks, gr, twrelay, uhd
from gnuradio.twrelay.radio import virtual_usrp
from gnuradio.twrelay.radio.radio_block import RadioBlock
from gnuradio.twrelay.radio.usrp import opening, sink_reports
from lifecycle import Recorder, halt, lock_and_unlock, set_advanced_tab, stop_and_start

from rigs.quick_radios import PLAN, TRUE_HZ, address, nodes
from support import ROOT, messages_of, run


def test_any_wire_adds_a_node_and_each_run_is_whole(frees_all, capfd):
    top, offsets, store = gr.top_block(), Recorder(np.float32), blocks.message_debug()
    relay, one, two = map(frees_all, nodes(4).values())
    for node in relay, one, two:
        set_advanced_tab(node, 1000)
    top.connect(relay)
    top.connect(one, offsets)
    top.msg_connect(two, "cfo", store, "store")
    run(top)
    run(top)
    for stretch in offsets.stretches:
        assert stretch.items == pytest.approx([TRUE_HZ["source1"]] * 4, abs=150)
    heard = [message["cfo_hz"] for message in messages_of(store)]
    assert heard == pytest.approx([TRUE_HZ["source2"]] * 8, abs=150)
    assert (one.counts.ok, one.error) == (4, None) and "twrelay:" not in capfd.readouterr().err


def test_the_guides_program_prints_what_it_says(capsys, frees_all):
    page = (ROOT / "docs/guide/radios.md").read_text()
    exec(program := page.split("```python\n")[1].split("```")[0], {})
    assert capsys.readouterr().out == program.split("# ")[-1]


def test_a_loop_gets_the_radios_that_it_asks_for_though_the_last_are_open(frees_all):
    for ppm in 2, 2, 5:
        top, offsets = gr.top_block(), blocks.vector_sink_f()
        made = [
            twrelay.usrp_node(PLAN, role, address(role, ppm=its), 2, flowgraph=top)
            for role, its in (("relay", 0), ("source1", 0), ("source2", ppm))
        ]
        top.connect(made[1], offsets)
        run(top)
        assert offsets.data() == pytest.approx([1000 * ppm] * 2, abs=150)


def test_it_goes_on_after_a_pause_and_can_be_swapped_for_another(frees_all):
    top, offsets = gr.top_block(), Recorder(np.float32)
    node = nodes(flowgraph=top)["source1"]
    top.connect(node, offsets)
    top.msg_connect(node, "status", offsets, "in")
    top.start()
    try:
        for number, pause in enumerate([stop_and_start, lock_and_unlock]):
            offsets.wait_for(number, 2)
            pause(top)
        offsets.wait_for(2, 2)
        top.lock()
        top.disconnect(node)
        old, node = [weakref.ref(part) for part in (node, node.uhd_source, node.uhd_sink)], None
        top.unlock()
        gc.collect()
        assert not any(ref() for ref in old)
        top.lock()
        top.connect(twrelay.usrp_node(PLAN, "source1", address("source1", ppm=2)), offsets)
        top.unlock()
        offsets.wait_for(3, 2)
    finally:
        halt(top)
    medians = [np.median(stretch.items) for stretch in offsets.stretches]
    assert medians == pytest.approx([2000, 2000, 2000, 1000], abs=150)


def test_a_node_in_a_hierarchical_block_runs_and_leaves_with_its_last_wire(frees_all):
    top, store = gr.top_block(), blocks.message_debug()
    hier = gr.hier_block2("user", *[gr.io_signature(0, 0, 0)] * 2)
    hier.message_port_register_hier_out("status")
    hier.msg_connect(
        twrelay.usrp_node(PLAN, "relay", address("relay"), 2), "status", hier, "status"
    )
    top.msg_connect(hier, "status", store, "store")
    spare = twrelay.usrp_node(PLAN, "source1", address("source1"))
    top.msg_connect(spare, "status", store, "store")
    top.msg_disconnect(spare, "status", store, "store")
    run(top)
    assert [message["status"] for message in messages_of(store)] == ["silent"] * 2


@pytest.mark.parametrize(
    ("plan", "role", "device", "settings", "reason"),
    [
        (twrelay.RoundPlan(), "relay", "serial=31A", {}, "default does not count"),
        (twrelay.PipelinedPlan(2e6), "relay", "serial=31A", {}, "default does not count"),
        (
            copy.deepcopy(dataclasses.replace(twrelay.RoundPlan(), latency=9)),
            *("relay", "serial=31A", {}, "default does not count"),
        ),
        (PLAN, "relay", "", {}, "name a device"),
        (PLAN, "relay", None, {}, "name a device"),
        (PLAN, "source3", "serial=31A", {}, "relay, source1, source2"),
        (915e6, "relay", "serial=31A", {}, "must be a RoundPlan"),
        (PLAN, "relay", "serial=31A", {"tx_gain": "auto"}, "tx_gain .* 0 to 100"),
        (PLAN, "relay", "serial=31A", {"rx_gain": "high"}, 'rx_gain, if not "auto"'),
        (PLAN, "source1", "serial=31A", {"antennas": 3}, "antennas"),
    ],
)
def test_it_refuses_before_it_opens_a_radio(monkeypatch, plan, role, device, settings, reason):
    monkeypatch.setattr(uhd, "usrp_source", lambda *_: pytest.fail("opened"))
    with pytest.raises(ValueError, match=reason):
        twrelay.usrp_node(plan, role, device, **settings)


@pytest.mark.parametrize(("carrier", "error"), [(None, ValueError), ("915e6", InterruptedError)])
def test_in_grc_too_the_usual_carrier_counts_only_once_it_is_named(monkeypatch, carrier, error):
    def opened(*_):
        raise InterruptedError

    monkeypatch.setattr(uhd, "usrp_source", opened)
    block = canvas.load().new_block("variable_twrelay_round_plan")
    for name, value in {"id": "plan", **({"freq": carrier} if carrier else {})}.items():
        block.params[name].set_value(value)
    canvas.errors(block.parent)
    exec(block.templates.render("var_make"), names := {"self": Mock(), "twrelay": twrelay})
    with pytest.raises(error):
        twrelay.usrp_node(names["plan"], "relay", "serial=31A")


@pytest.mark.parametrize(
    ("plan", "radio", "reason"),
    [
        (twrelay.RoundPlan(freq=1e7), {}, "cannot tune to"),
        (twrelay.RoundPlan(3e6), {"model": "x310"}, "cannot run at"),
        # UHD finds this only as the streams start, where an error would hang a flowgraph.
        (PLAN, {"model": "b200", "master_clock_rate": 32e6}, "30.72 MHz"),
    ],
)
def test_a_radio_that_cannot_follow_the_plan_raises(plan, radio, reason, frees_all):
    with pytest.raises((ValueError, RuntimeError), match=reason):
        twrelay.usrp_node(plan, "source1", address("source1", **radio), antennas=2)


def test_one_radio_in_two_roles_sends_nothing_however_late_the_relay_checks(frees_all, monkeypatch):
    stopped, check, stop = threading.Event(), RadioBlock._check_radios, RadioBlock.stop

    def check_last(block):
        assert block.usrp.role != "relay" or stopped.wait(30)
        check(block)

    monkeypatch.setattr(RadioBlock, "_check_radios", check_last)
    monkeypatch.setattr(RadioBlock, "stop", lambda block: (stop(block), stopped.set())[0])
    monkeypatch.setattr(gr.top_block, "stop", lambda _: None)  # which could come too late
    top = gr.top_block()
    both = [
        twrelay.usrp_node(PLAN, r, address("relay"), 1, flowgraph=top) for r in ("relay", "source1")
    ]
    run(top)
    assert all("radio of its own" in str(node.error) for node in both)
    assert virtual_usrp.sent_at("quick-relay") == []


def test_a_stream_that_does_not_start_ends_the_run_after_a_second_try(monkeypatch, frees_all):
    tries = []

    def lost(_):
        tries.append(1)
        raise RuntimeError("fifo ctrl timed out looking for acks")

    monkeypatch.setattr(opening.Radio, "start_streaming", lost)
    node = twrelay.usrp_node(PLAN, "relay", address("relay"), flowgraph=(top := gr.top_block()))
    run(top)
    assert "could not start its stream: fifo" in str(node.error) and len(tries) == 2


@pytest.mark.parametrize("losses", [1, 2])
def test_opening_outlasts_one_lost_reply_and_names_a_second(monkeypatch, losses, frees_all):
    real, tries = uhd.usrp_sink, []

    def lossy(*arguments):
        tries.append(1)
        if len(tries) <= losses:
            raise RuntimeError("fifo ctrl timed out looking for acks")
        return real(*arguments)

    monkeypatch.setattr(uhd, "usrp_sink", lossy)
    if losses == 2:
        with pytest.raises(RuntimeError, match="failed: fifo ctrl timed out"):
            twrelay.usrp_node(PLAN, "relay", address("relay"))
    else:
        node = twrelay.usrp_node(
            PLAN, "relay", address("relay"), 2, flowgraph=(top := gr.top_block())
        )
        run(top)
        assert (node.counts.rounds, node.error) == (2, None)
    assert len(tries) == 2


def wire_by_hand(rounds, length_tag="packet_len", attributes=True):
    top, stream = gr.top_block(), uhd.stream_args("fc32")
    device = twrelay.usrp_address(address("relay"), None)
    source, sink = uhd.usrp_source(device, stream), uhd.usrp_sink(device, stream, length_tag)
    for side in source, sink:
        side.set_center_freq(PLAN.freq)
    if attributes:
        top.source, top.sink = source, sink
    top.connect(source, relay := twrelay.relay_round(PLAN, rounds, flowgraph=top), sink)
    run(top)
    assert relay.counts.rounds == rounds


@pytest.mark.parametrize(
    ("mistake", "said"),
    [
        ({}, None),
        ({"attributes": False}, "cannot check the frequency and rate of its UHD Source and Sink"),
        ({"length_tag": ""}, "ends no burst, and underflows after each: give the Sink the length"),
    ],
)
def test_a_mistake_in_wiring_by_hand_is_named_once(mistake, said, capfd, frees_all):
    wire_by_hand(3, **mistake)
    lines = [line for line in capfd.readouterr().err.splitlines() if line.startswith("twrelay")]
    assert [said in line for line in lines] == [True] * bool(said)


def test_a_sink_with_another_tags_name_is_named(monkeypatch, capfd, frees_all):
    monkeypatch.setattr(sink_reports, "PATIENCE", 0)
    wire_by_hand(10, "length")
    assert capfd.readouterr().err.count("reports no burst as sent") == 1
