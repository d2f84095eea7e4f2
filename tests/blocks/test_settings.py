"""The sample rate and what is tied to it, changed as GRC's generated setters change them."""

import inspect
import runpy
import threading
from itertools import pairwise

import numpy as np
import pmt
import pytest
import yaml
from gnuradio import blocks, gr, twrelay
from gnuradio.twrelay.blocks import settings
from gnuradio.twrelay.blocks.messages import to_dict
from gnuradio.twrelay.link.station import Station
from lifecycle import Recorder, halt

from support import (
    OWN,
    PARTNER,
    ROOT,
    burst,
    command,
    messages_of,
    noise,
    place,
    run,
    tag,
    tags_of,
    through,
    tone,
)

PAIR = (OWN, PARTNER)
BURSTS = place(4000, [(300 + 1000 * k, burst(0.0015)) for k in range(4)]) + noise(1, 4000, 1e-3)


def test_every_block_with_a_rate_has_a_setter_and_a_callback():
    rated = {
        name
        for name in twrelay.__all__
        if hasattr(kind := getattr(twrelay, name), "to_basic_block")
        and "samp_rate" in inspect.signature(kind).parameters
    }
    assert len(rated) == 7
    for name in rated:
        described = yaml.safe_load((ROOT / f"grc/twrelay_{name}.block.yml").read_text())
        assert "${samp_rate}" in str(described["templates"]["callbacks"]), name
        assert hasattr(getattr(twrelay, name), "set_samp_rate")


@pytest.mark.parametrize(
    "make",
    [
        lambda rate: twrelay.af_relay(1.0, freq_offset=3e3, samp_rate=rate),
        lambda rate: twrelay.link_channel(tx_freq=3e3, rx_freq=-1e3, linewidth=50, samp_rate=rate),
        lambda rate: twrelay.q_filter(OWN, echo_offset=3e3, samp_rate=rate),
    ],
)
def test_a_block_with_a_new_rate_is_like_one_made_with_it(make):
    changed = make(1e6)
    changed.set_samp_rate(2e6)
    old, new, got = (through(BURSTS, block).data() for block in (make(1e6), make(2e6), changed))
    assert got == new != old


@pytest.mark.parametrize("name", ["cfo_estimator", "echo_canceller", "frame_rx"])
def test_a_receiver_reads_hertz_at_the_rate_of_the_moment(name):
    own, theirs = (np.tile(Station(PAIR, k).build(b"packet"), 6) for k in (1, 2))
    heard, period = own + theirs * tone(0.0015, len(own)) + noise(2, len(own), 0.01), len(own) // 6
    block = getattr(twrelay, name)(*((PAIR, 1) if name == "frame_rx" else PAIR), 1e6)
    process = block.process

    def change_halfway(samples, first, tags):
        if block.core.port == 0 and first >= 2.5 * period:
            block.set_samp_rate(2e6)
        return process(samples, first, tags)

    block.process = change_halfway
    block.set_max_noutput_items(100)
    top, store = gr.top_block(), blocks.message_debug()
    top.connect(blocks.vector_source_c(heard.tolist()), block)
    if name != "cfo_estimator":
        starts = [tag(at, "burst_start", 96) for at in range(0, len(own), period)]
        top.connect(blocks.vector_source_c(own.tolist(), False, 1, starts), (block, 1))
    if name != "frame_rx":
        top.connect(block, blocks.null_sink(8))
    top.msg_connect(block, "pdus" if name == "frame_rx" else "cfo", store, "store")
    run(top)
    found = [m[0] if name == "frame_rx" else m for m in messages_of(store)]
    read = {round(m["sample"] / period): m["cfo_hz"] for m in found}
    assert [read[k] for k in (0, 1, 4, 5)] == pytest.approx([1500, 1500, 3000, 3000], abs=60)


def test_the_trackers_time_goes_on_across_a_new_rate():
    top, sink, tracker = gr.top_block(), Recorder(None), twrelay.cfo_tracker(1e6)
    top.msg_connect(tracker, "cfo", sink, "in")
    top.start()
    try:
        for second in range(20):  # the offset rises by 5 Hz in each
            sample = 10**6 * (second + max(second - 9, 0))
            fields = {"sample": sample, "cfo_hz": 5.0 * second, "std_hz": 1.0}
            tracker.to_basic_block()._post(pmt.intern("cfo"), to_dict(fields))
            sink.wait_for(0, messages=second + 1)
            tracker.set_samp_rate(1e6 if second < 9 else 2e6)
    finally:
        halt(top)
    drifts = [track["drift_hz_per_s"] for track in sink.stretches[0].messages[5:]]
    assert drifts == pytest.approx([5] * 15, abs=0.1)


def test_a_move_through_an_invalid_state_is_waited_for():
    estimator = twrelay.cfo_estimator(*PAIR, 20e6, max_offset=2e6)
    estimator.set_samp_rate(2e6)
    process, waiting = estimator.process, threading.Event()
    estimator.process = lambda *args: waiting.set() or process(*args)
    threading.Thread(target=lambda: waiting.wait(20) and estimator.set_max_offset(2e5)).start()
    offsets = [hz for _, hz in tags_of(through(BURSTS, estimator), "cfo_hz")]
    assert offsets == pytest.approx([3000] * 4, abs=5)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (
            lambda: twrelay.cfo_estimator(*PAIR, 1e6, max_offset=1e5),
            "max_offset must be at most 250",
        ),
        (lambda: twrelay.link_channel(tx_freq=3e3, samp_rate=1e6), "tx_freq must be within"),
    ],
)
def test_settings_that_stay_invalid_end_the_run_with_the_cause(make, words, monkeypatch, capfd):
    monkeypatch.setattr(settings, "PATIENCE", 0.01)
    block = make()
    with pytest.raises(ValueError, match="samp_rate must be"):
        block.set_samp_rate(0)
    with pytest.raises(ValueError, match="a setting must be one of"):
        block.reconfigure({"antennas": 2})
    block.set_samp_rate(1e3)
    assert not through(BURSTS, block).data()
    assert words in str(block.error) and capfd.readouterr().err.count(words) == 1


def test_grc_moves_a_variable_that_feeds_settings_through_other_variables(tmp_path):
    canvas = {
        "samp_rate": ("variable", {"value": "1e6"}),
        "size": ("variable", {"value": "16"}),
        "reach": ("variable", {"value": "3 * samp_rate / size"}),
        "pair": ("variable_twrelay_preamble_pair", {"block_len": "size"}),
        "source": ("twrelay_brp_source", {"preamble": "pair[1]", "count": "3"}),
        "link": ("twrelay_link_channel", {"tx_freq": "samp_rate / 500"}),
        "estimator": ("twrelay_cfo_estimator", {"max_offset": "reach"}),
        "probe": ("twrelay_cfo_probe", {}),
        "sink": ("blocks_vector_sink_x", {"type": "float"}),
    }
    states, chain = {"coordinate": [0, 0], "rotation": 0, "state": "enabled"}, list(canvas)[4:]
    flowgraph = {
        "options": {"parameters": {"id": "moved", "generate_options": "no_gui"}, "states": states},
        "blocks": [
            {"name": name, "id": kind, "parameters": given, "states": states}
            for name, (kind, given) in canvas.items()
        ],
        "connections": [[a, "0", b, "0"] for a, b in pairwise(chain)],
        "metadata": {"file_format": 1},
    }
    (tmp_path / "moved.grc").write_text(yaml.safe_dump(flowgraph))
    assert command("grc", "--compile", ".", "moved.grc", cwd=tmp_path).returncode == 0
    top = runpy.run_path(str(tmp_path / "moved.py"))["moved"]()
    for rate, size in (1e3, 128), (4e6, 16):
        top.set_samp_rate(rate)
        top.set_size(size)
    run(top)
    assert top.sink.data() == pytest.approx([8000] * 3, abs=1)
