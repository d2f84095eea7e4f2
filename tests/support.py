"""Signals, flowgraph runners and commands shared by the tests."""

import gc
import json
import os
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, twrelay

ROOT = Path(__file__).resolve().parents[1]
OWN, PARTNER = twrelay.optimal_pair()
ECHO_TAPS = np.array([0.8, 0.5j, -0.3])
PARTNER_TAPS = np.array([0.7j, 0.4, 0.2 - 0.1j])


def noise(seed, size, voltage=1.0):
    rng = np.random.default_rng(seed)
    return voltage * (rng.standard_normal(size) + 1j * rng.standard_normal(size)) / np.sqrt(2)


def tone(freq, size):
    return np.exp(2j * np.pi * freq * np.arange(size))


def burst(cfo, own=OWN, partner=PARTNER, echo_taps=ECHO_TAPS, partner_taps=PARTNER_TAPS):
    """The paper's equation 3, written apart from the project's simulator."""
    wanted = np.convolve(partner.samples, partner_taps)
    parts = [wanted * tone(cfo, len(wanted))]
    if own is not None:
        parts.append(np.convolve(own.samples, echo_taps))
    return place(max(map(len, parts)), [(0, part) for part in parts], complex)


def place(size, parts, dtype=np.complex64):
    stream = np.zeros(size, complex)
    for start, part in parts:
        stream[start : start + len(part)] += part
    return stream.astype(dtype)


def receive(samples, own=OWN, partner=PARTNER, **settings):
    receiver = twrelay.Receiver(own, partner, **settings)
    return receiver.feed(samples) + receiver.flush()


def run(flowgraph, timeout=60):
    flowgraph.start()
    wait(flowgraph, timeout)


def wait(flowgraph, timeout=60):
    waiter = threading.Thread(target=flowgraph.wait, daemon=True)
    waiter.start()
    waiter.join(timeout)
    if waiter.is_alive():
        flowgraph.stop()
        pytest.fail(f"the flowgraph did not end within {timeout} s")


def tag(offset, key, value):
    return gr.tag_utils.python_to_tag((offset, pmt.intern(key), pmt.to_pmt(value), pmt.PMT_F))


def tags_of(sink, key):
    found = (t for t in sink.tags() if pmt.symbol_to_string(t.key) == key)
    return sorted(((t.offset, pmt.to_python(t.value)) for t in found), key=lambda item: item[0])


def messages_of(debug):
    """All that was sent to a message_debug's store port, even just as it shut down."""
    messages = [debug.get_message(k) for k in range(debug.num_messages())]
    while debug.nmsgs(pmt.intern("store")):
        messages.append(debug.delete_head_nowait(pmt.intern("store")))
    return [pmt.to_python(message) for message in messages]


def post_packets(block, packets):
    for packet in packets:
        pdu = pmt.cons(pmt.make_dict(), pmt.init_u8vector(len(packet), list(packet)))
        block.to_basic_block()._post(pmt.intern("pdus"), pdu)


def through(samples, *chain, tags=(), chunk=None):
    """Run samples through blocks, and return the vector sink."""
    flowgraph, sink = gr.top_block(), blocks.vector_sink_c()
    source = blocks.vector_source_c(np.asarray(samples, np.complex64).tolist(), False, 1, tags)
    flowgraph.connect(source, *chain, sink)
    if chunk:
        flowgraph.start(chunk)
        wait(flowgraph)
    else:
        run(flowgraph)
    del flowgraph
    gc.collect(1)
    return sink


def command(*args, timeout=150, **options):
    """Run `twrelay` as a user would."""
    done = subprocess.run(
        [sys.executable, "-m", "gnuradio.twrelay", *map(str, args)],
        capture_output=True,
        text=True,
        timeout=timeout,
        **options,
    )
    assert "Traceback" not in done.stderr, done.stderr
    return done


def json_lines(text):
    return [json.loads(line) for line in text.splitlines()]


def recording(name):
    folder = os.environ.get("TWRELAY_RECORDINGS")
    if not folder:
        pytest.skip("TWRELAY_RECORDINGS does not name the folder of real captures")
    return Path(folder, name)


WIFI_CAPTURES = ["wifi-6mbps.ci16", "wifi-24mbps.ci16", "wifi-48mbps.ci16"]
WIFI_OWN = twrelay.Preamble(16, 9, np.pi)


def wifi_capture(name):
    """The samples, the reference packets, and an echo 6 dB above each packet."""
    samples = np.fromfile(recording(name), "<i2").astype(float).view(complex)
    packets = json.loads(recording("wifi-reference.json").read_text())[name]
    echo = np.convolve(WIFI_OWN.samples, ECHO_TAPS / np.linalg.norm(ECHO_TAPS))
    starts = [packet["sample"] for packet in packets]
    levels = [np.sqrt(np.mean(np.abs(samples[s : s + 160]) ** 2)) for s in starts]
    echoes = [(start, 2 * level * echo) for start, level in zip(starts, levels, strict=True)]
    return samples, packets, place(len(samples), echoes)
