import dataclasses
import threading

import numpy as np
import pmt
import pytest
from gnuradio import blocks, channels, gr, twrelay

import support
from support import OWN, PARTNER, burst, messages_of, noise, place, run, tag, tags_of, through


def estimate(samples, *before, own=OWN, partner=PARTNER, tags=(), **settings):
    flowgraph, sink, debug = gr.top_block(), blocks.vector_sink_c(), blocks.message_debug()
    estimator = twrelay.cfo_estimator(own, partner, 1e6, **settings)
    flowgraph.connect(
        blocks.vector_source_c(samples.tolist(), False, 1, tags), *before, estimator, sink
    )
    flowgraph.msg_connect(estimator, "cfo", debug, "store")
    run(flowgraph)
    return sink, messages_of(debug)


@pytest.mark.parametrize("method", ["correlator", "joint"])
@pytest.mark.parametrize("cfo", [-3e3, 0.0, 3e3])
@pytest.mark.parametrize("pair", [(OWN, PARTNER), (PARTNER, OWN)])
def test_exact_without_noise(pair, cfo, method):
    starts = [0, 700, 1902]
    samples = place(2000, [(start, burst(cfo / 1e6, *pair)) for start in starts])
    sink, messages = estimate(samples, own=pair[0], partner=pair[1], method=method)
    np.testing.assert_array_equal(sink.data(), samples)
    assert tags_of(sink, "cfo_hz") == [(start, pytest.approx(cfo, abs=2e-3)) for start in starts]
    step = pytest.approx(2 * np.pi * cfo / 1e6, abs=1e-8)
    assert tags_of(sink, "freq_est") == [(start, step) for start in starts]
    assert [(m["sample"], m["cfo_hz"]) for m in messages] == tags_of(sink, "cfo_hz")
    assert [(m["sample"], m["snr_db"]) for m in messages] == tags_of(sink, "snr_db")
    assert set(messages[0]) == {field.name for field in dataclasses.fields(twrelay.Burst)}


@pytest.mark.parametrize("cfo", [-5e3, 5e3])
def test_sign_of_a_stock_rotation_in_tag_message_and_residual(cfo):
    sent = place(600, [(200, PARTNER.samples)])
    sink, messages = estimate(sent, blocks.rotator_cc(2 * np.pi * cfo / 1e6), own=None)
    assert messages[0]["cfo_hz"] == pytest.approx(cfo, abs=0.1)
    corrected = through(sink.data(), twrelay.cfo_corrector(), tags=sink.tags()).data()
    residual = np.array(corrected[200:296]) / PARTNER.samples
    np.testing.assert_allclose(residual, residual[0], atol=1e-4)


@pytest.mark.parametrize("chunk", [1, 7, 4096])
def test_scheduling_changes_nothing_and_upstream_tags_pass_once(chunk):
    samples = place(1500, [(300, burst(0.002)), (1402, burst(-0.004))]) + noise(1, 1500, 0.05)
    marks = [(0, 1), (300, 2), (300, 3), (1499, 4)]
    tags = [tag(offset, "mark", value) for offset, value in marks]
    sink = through(samples, twrelay.cfo_estimator(OWN, PARTNER), tags=tags, chunk=chunk)
    expected = [(b.sample, b.cfo_hz) for b in support.receive(samples)]
    assert tags_of(sink, "cfo_hz") == expected
    assert len(expected) == 2
    assert sorted(tags_of(sink, "mark")) == marks
    np.testing.assert_array_equal(sink.data(), samples.astype(np.complex64))


def test_sync_tag_is_trusted_and_noise_under_it_is_flagged():
    samples = place(2000, [(300, burst(0.002)), (900, burst(0.002))]) + noise(2, 2000, 0.05)
    tags = [tag(300, "sync", True), tag(1500, "sync", True)]
    _, (first, second) = estimate(samples, tags=tags, sync_tag="sync")
    assert (first["sample"], first["trusted"]) == (300, True)
    assert first["cfo_hz"] == pytest.approx(2000, abs=150)
    assert (second["sample"], second["trusted"]) == (1500, False)
    assert "weak" in second["flags"]


def test_settings_change_between_runs_of_one_block():
    estimator = twrelay.cfo_estimator(OWN, PARTNER)
    pair = twrelay.optimal_pair(32, 4)
    through(place(900, [(100, burst(0.001))]), estimator)
    estimator.set_preambles(*pair)
    estimator.set_samp_rate(1e6)
    sink = through(place(900, [(500, burst(0.001, *pair))]), estimator)
    assert tags_of(sink, "cfo_hz") == [(500, pytest.approx(1000, abs=0.01))]


def stock_link(taps, offset_hz, seed):
    return channels.channel_model(0.005, offset_hz / 1e6, 1.0, taps, seed)


@pytest.mark.parametrize("cfo", [0, 3e3, 9e3])
@pytest.mark.parametrize("relay_freqs", [[500], [2e3, -7e3]])
def test_two_way_relay_over_stock_channels(cfo, relay_freqs):
    flowgraph, pair, freqs = gr.top_block(), (OWN, PARTNER), (1e3, 1e3 + cfo)
    taps = 0.5 * noise(8, (len(relay_freqs), 4, 3)) * [0.5, 0.6, 0.3] + [0.8, 0, 0]
    sources = [twrelay.brp_source(preamble, 500, 20) for preamble in pair]
    antennas, sinks = [blocks.add_cc() for _ in pair], [blocks.vector_sink_c() for _ in pair]
    for r, relay_freq in enumerate(relay_freqs):
        air, relay = blocks.add_cc(), twrelay.af_relay(power=2)
        flowgraph.connect(air, relay)
        for k in (0, 1):
            up = stock_link(taps[r, k], freqs[k] - relay_freq, 1 + 4 * r + k)
            down = stock_link(taps[r, 2 + k], relay_freq - freqs[k], 3 + 4 * r + k)
            flowgraph.connect(sources[k], up, (air, k))
            flowgraph.connect(relay, down, (antennas[k], r))
    for k in (0, 1):
        flowgraph.connect(antennas[k], twrelay.cfo_estimator(pair[k], pair[1 - k], 1e6), sinks[k])
    run(flowgraph)
    for sink, truth in zip(sinks, (cfo, -cfo), strict=True):
        assert [value for _, value in tags_of(sink, "cfo_hz")] == pytest.approx(
            [truth] * 20, abs=60
        )


def test_a_relays_net_shift_is_matched_by_echo_offset():
    samples = place(900, [(300, burst(0.002))])
    relay = twrelay.af_relay(1, freq_offset=25e3, samp_rate=1e6)
    _, messages = estimate(samples, relay, echo_offset=25e3)
    assert [m["cfo_hz"] for m in messages] == pytest.approx([27e3], abs=0.01)


@pytest.mark.parametrize("with_echo", [False, True])
@pytest.mark.parametrize("name", support.WIFI_CAPTURES)
def test_wifi_captures_from_a_file_source(name, with_echo):
    _, packets, echo = support.wifi_capture(name)
    flowgraph, air, sink = gr.top_block(), blocks.add_cc(), blocks.vector_sink_f()
    source = blocks.file_source(gr.sizeof_short, str(support.recording(name)))
    flowgraph.connect(source, blocks.interleaved_short_to_complex(), (air, 0))
    flowgraph.connect(blocks.vector_source_c((echo * with_echo).tolist()), (air, 1))
    own = support.WIFI_OWN if with_echo else None
    flowgraph.connect(
        air, twrelay.cfo_estimator(own, twrelay.wifi_stf(), 20e6), twrelay.cfo_probe(), sink
    )
    run(flowgraph)
    assert sink.data() == pytest.approx([packet["cfo_hz"] for packet in packets], abs=3e3)


def test_a_backlog_gives_the_same_tags_and_samples(tmp_path):
    one = place(20011, [(19000, burst(0.002))]) + noise(3, 20011, 0.05)
    samples = np.tile(one, 150).astype(np.complex64)
    samples.tofile(tmp_path / "in")
    flowgraph, values = gr.top_block(), blocks.vector_sink_f()
    estimator, copy = (
        twrelay.cfo_estimator(OWN, PARTNER),
        blocks.file_sink(8, str(tmp_path / "out")),
    )
    flowgraph.connect(blocks.file_source(8, str(tmp_path / "in")), estimator, copy)
    flowgraph.connect(estimator, twrelay.cfo_probe(), values)
    run(flowgraph)
    assert values.data() == [np.float32(b.cfo_hz) for b in support.receive(samples)]
    assert len(values.data()) == 150
    assert (tmp_path / "out").read_bytes() == samples.tobytes()


def test_a_burst_is_reported_within_the_latency_while_the_stream_stays_open():
    reported = threading.Event()

    class Listener(gr.basic_block):
        def __init__(self):
            gr.basic_block.__init__(self, "listener", [], [])
            self.message_port_register_in(pmt.intern("in"))
            self.set_msg_handler(pmt.intern("in"), self.hear)

        def hear(self, _):
            reported.set()

    gap = twrelay.Receiver(OWN, PARTNER).latency - len(PARTNER)
    source, listener = twrelay.brp_source(PARTNER, gap, triggered=True), Listener()
    flowgraph, estimator = gr.top_block(), twrelay.cfo_estimator(OWN, PARTNER)
    flowgraph.connect(source, estimator, blocks.null_sink(8))
    flowgraph.msg_connect(estimator, "cfo", listener, "in")
    flowgraph.start()
    source.to_basic_block()._post(pmt.intern("trigger"), pmt.PMT_T)
    in_time = reported.wait(30)
    flowgraph.stop()
    support.wait(flowgraph)
    assert in_time


def test_max_offset_widens_the_range_and_is_named_when_it_is_missing(capfd):
    samples = twrelay.simulate(12, 40, 110e3, 1e6, gap=600).samples
    _, messages = estimate(samples, max_offset=150e3)
    assert [m["cfo_hz"] for m in messages if m["trusted"]] == pytest.approx([110e3] * 12, abs=100)
    assert capfd.readouterr().err == ""
    assert not any(m["trusted"] for m in estimate(samples)[1])
    (line,) = capfd.readouterr().err.splitlines()
    assert "raise max_offset" in line


def test_max_offset_has_a_setter_that_refuses_too_much():
    estimator = twrelay.cfo_estimator(OWN, PARTNER)
    with pytest.raises(ValueError, match=r"at most 0\.25"):
        estimator.set_max_offset(0.3)
    estimator.set_max_offset(0.15)
    sink = through(place(900, [(300, burst(-0.11))]) + noise(1, 900, 0.02), estimator)
    assert tags_of(sink, "cfo_hz") == [(300, pytest.approx(-0.11, abs=1e-4))]


def test_a_second_run_forgets_the_radios_of_the_first():
    samples = twrelay.simulate(12, 30, gap=600).samples
    flowgraph, debug = gr.top_block(), blocks.message_debug()
    source, estimator = (
        blocks.vector_source_c(samples.tolist()),
        twrelay.cfo_estimator(OWN, PARTNER),
    )
    flowgraph.connect(source, estimator, blocks.null_sink(8))
    flowgraph.msg_connect(estimator, "cfo", debug, "store")
    for _ in range(2):
        source.rewind()
        run(flowgraph)
    bars = [m["std_hz"] for m in messages_of(debug)]
    assert len(bars) == 24 and bars[:12] == bars[12:]


@pytest.mark.parametrize("lag", [13, 15, 17])
def test_a_sync_tag_that_spoils_only_some_bursts_is_not_blamed_on_the_sender(lag, capfd):
    starts, paths = range(500, 80_000, 1000), noise(6, (80, 2, 3)) * [1, 0.5, 0.3]
    parts = [
        (at + lag, burst(0.003, OWN, PARTNER, *h)) for at, h in zip(starts, paths, strict=True)
    ]
    heard, tags = (
        place(81_000, parts) + noise(5, 81_000, 0.1),
        [tag(at, "mark", 0) for at in starts],
    )
    through(heard, twrelay.cfo_estimator(OWN, PARTNER, sync_tag="mark"), tags=tags, chunk=500)
    (line,) = capfd.readouterr().err.splitlines()
    assert "samples early" in line


def test_a_sync_tag_that_never_comes_is_named(capfd):
    samples = place(900, [(300, burst(0.004))])
    estimate(samples, sync_tag="start", tags=[tag(300, "start", 96)])
    assert capfd.readouterr().err == ""
    estimate(samples, sync_tag="strat", tags=[tag(300, "start", 96)])
    assert capfd.readouterr().err.count("no tag 'strat' has come") == 1


@pytest.mark.parametrize("chunk", [None, 300])
@pytest.mark.parametrize(
    ("lag", "words"),
    [(0, ""), (22, "22 samples early"), (300, "300 samples early"), (-30, "30 samples late")],
)
def test_a_sync_tag_beside_its_burst_is_named_and_nothing_else(lag, words, chunk, capfd):
    starts = range(500, 20_000, 1000)
    samples = place(21_000, [(at + lag, burst(0.003)) for at in starts]) + noise(5, 21_000, 0.05)
    estimator = twrelay.cfo_estimator(OWN, PARTNER, sync_tag="mark")
    sink = through(samples, estimator, tags=[tag(at, "mark", 0) for at in starts], chunk=chunk)
    lines = capfd.readouterr().err.splitlines()
    assert len(lines) == bool(lag) and all(words in line and "sync_tag" in line for line in lines)
    assert [good for _, good in tags_of(sink, "trusted")] == [not lag] * 20
