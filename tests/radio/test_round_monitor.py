"""What the live view is given to show, from made-up messages and on a made-up clock."""

import re
import threading

import numpy as np
import pmt
import pytest
import yaml
from gnuradio import blocks, gr, twrelay
from gnuradio.twrelay.blocks.messages import to_dict
from gnuradio.twrelay.radio.round_monitor import DELAYS, ROLES, TRACES
from lifecycle import halt, lock_and_unlock, stop_and_start

from support import ROOT, wait


def estimate(source, number, cfo_hz):
    channel = {"partner_channel": np.array([0.2, 2j, -1]), "partner_first_tap": -1}
    figures = {"cfo_hz": cfo_hz, "std_hz": 4.0, "snr_db": 20.0 + source}
    return to_dict({"source": source, "round": number, **figures, **channel})


def status(text="ok", **fields):
    return to_dict({"round": 0, "status": text, "rounds": 9, "ok": 7, **fields})


class Bench:
    def __init__(self):
        self.now = 0.0
        self.monitor = twrelay.round_monitor(4, clock=lambda: self.now)

    def traces(self):
        self.now += 0.5
        outputs = [np.zeros((2, len(DELAYS) if "channel" in name else 4)) for name in TRACES]
        assert self.monitor.step([], outputs) == 2
        return {name: list(out[1]) for name, out in zip(TRACES, outputs, strict=True)}

    def row(self, role):
        row = self.monitor.text().split("<tr>")[2 + ROLES.index(role)]
        return [
            re.sub("<.*?>|&ensp;", "", cell) for cell in re.findall("<t[hd].*?>(.*?)</t[hd]>", row)
        ]


def test_the_mismatch_pairs_only_estimates_of_one_round():
    bench = Bench()
    heard = [(1, 0, 100.0), (2, 0, -99.0), (1, 1, 150.0), (2, 2, -98.0), (1, 2, 101.0)]
    # The relay restarts, and its new round 1 must not pair with the old one.
    heard += [(1, 90, 100.0), (2, 1, -95.0), (1, 1, 102.0)]
    for fields in heard:
        bench.monitor._on_cfo(estimate(*fields))
    traces = bench.traces()
    assert traces["mismatch_hz"] == [1, 1, 3, 7]
    assert traces["cfo_hz1"] == traces["tracked_hz1"] == [150, 101, 100, 102]
    assert traces["cfo_hz2"] == [-99, -99, -98, -95]
    assert traces["snr_db2"] == [22] * 4
    taps = dict(zip(DELAYS, traces["channel1"], strict=True))
    assert [taps[k] for k in range(-2, 3)] == pytest.approx([-100, -20, 0, -6.02, -100], abs=0.01)


def test_each_state_shows_and_clears():
    bench = Bench()
    assert bench.row("relay")[:2] == ["relay", "no round yet"]
    for now, message, state in [
        (0, status(level_db=-12.0), "running"),
        (1, status(level_db=0.0, clipped=True), "CLIPPING: lower its RX gain"),
        (2, status("no beacon"), "CLIPPING: lower its RX gain"),
        (4, status("<silent>"), "&lt;silent&gt;"),
        (9, None, "NO ROUNDS for 5 s"),
        (10, status(level_db=-9.0, clipped=False), "running"),
    ]:
        bench.now = now
        if message:
            bench.monitor._on_relay(message)
        assert bench.row("relay")[1] == state
    assert {"-9.0", "7 of 9"} <= set(bench.row("relay"))
    assert bench.traces()["level_relay"] == [0, -100, -100, -9]


class Screen(gr.sync_block):
    def __init__(self):
        super().__init__("screen", [(np.float32, 4)], [])
        self.last, self.changed = None, threading.Condition()

    def work(self, inputs, outputs):
        with self.changed:
            self.last = list(inputs[0][-1])
            self.changed.notify_all()
        return len(inputs[0])

    def wait_for(self, trace):
        with self.changed:
            assert self.changed.wait_for(lambda: self.last == trace, 20), self.last


def wired():
    top, monitor, screen = gr.top_block(), twrelay.round_monitor(4), Screen()
    top.connect(monitor, screen)
    for port in range(1, len(TRACES)):
        size = monitor.to_basic_block().output_signature().sizeof_stream_item(port)
        top.connect((monitor, port), blocks.null_sink(size))
    return top, monitor, screen


@pytest.mark.parametrize(
    ("pause", "after"), [(lock_and_unlock, [1, 1, 1, 2]), (stop_and_start, [2] * 4)]
)
def test_a_lock_keeps_the_history_and_a_new_run_clears_it(pause, after):
    top, monitor, screen = wired()
    top.start()
    try:
        monitor.to_basic_block()._post(pmt.intern("cfo"), estimate(1, 0, 1.0))
        screen.wait_for([1] * 4)
        pause(top)
        monitor.to_basic_block()._post(pmt.intern("cfo"), estimate(1, 1, 2.0))
        screen.wait_for(after)
    finally:
        halt(top)


@pytest.mark.parametrize(("port", "message"), [("cfo", status()), ("relay", pmt.from_long(1))])
def test_a_wrong_message_ends_the_run_and_names_the_port(port, message):
    top, monitor, _ = wired()
    top.start()
    monitor.to_basic_block()._post(pmt.intern(port), message)
    wait(top)
    assert f"port {port} needs" in str(monitor.error)


def test_grc_labels_the_outputs_in_their_order():
    block = yaml.safe_load((ROOT / "grc" / "twrelay_round_monitor.block.yml").read_text())
    assert [port["label"] for port in block["outputs"]] == list(TRACES)
