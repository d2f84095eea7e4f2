"""The virtual radio's imperfections, as the stock gr-uhd blocks show them."""

import itertools
import math
import threading

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, pdu, uhd
from gnuradio.twrelay.radio import virtual_usrp

from support import messages_of, tag, wait

RATE, FREQ = 1e6, 1e9
serials = (f"hardware-{k}" for k in itertools.count())
subscribers = []  # a sink publishes until it is destroyed, and aborts if its subscriber went first


class Radio:
    def __init__(self, serial=None, **arguments):
        virtual_usrp.load()
        self.serial = serial or next(serials)
        clean = {"snr": 200, "multipath": 0, "latency": 0, "speed": 0}
        address = virtual_usrp.address(self.serial, **clean | arguments)
        stream = uhd.stream_args("fc32", channels=[0])
        self.source = uhd.usrp_source(address, stream)
        self.sink = uhd.usrp_sink(address, stream, "length")
        for block in (self.source, self.sink):
            block.set_center_freq(FREQ, 0)
            block.set_gain(20, 0)
            block.set_time_now(uhd.time_spec(1.0))
        self.opened = virtual_usrp.true_time(self.serial, 1.0)


class Faults(gr.basic_block):
    """gr-uhd naps between its polls, so a report can come after all has been heard."""

    def __init__(self):
        gr.basic_block.__init__(self, "faults", [], [])
        self.reported = threading.Semaphore(0)
        self.message_port_register_in(pmt.intern("in"))
        self.set_msg_handler(pmt.intern("in"), self.hear)

    def hear(self, message):
        if "burst_ack" not in str(message):
            self.reported.release()


def exchange(sender, listener, samples, at=1.01, seconds=0.1, length=None, also=(), faults=0):
    """Send a burst at `at` on the sender's clock. Gives all that is heard, and the events."""
    tags = [tag(0, "length", length or len(samples))]
    tags.append(tag(0, "tx_time", None))
    tags[1].value = pmt.make_tuple(pmt.from_uint64(int(at)), pmt.from_double(at % 1))
    burst = blocks.vector_source_c(np.asarray(samples, complex).tolist(), False, 1, tags)
    # A sink whose input has ended passes on no messages, so an idle input follows the burst.
    idle = pdu.pdu_to_tagged_stream(gr.types.complex_t, "length")
    joined = blocks.stream_mux(gr.sizeof_gr_complex, [len(samples), 1])
    heard, events = blocks.vector_sink_c(), blocks.message_debug()
    subscribers.append(events)
    hearing, sending = gr.top_block(), gr.top_block()
    sending.connect(burst, joined, sender.sink)
    sending.connect(idle, (joined, 1))
    sending.msg_connect(sender.sink, "async_msgs", events, "store")
    subscribers.append(waiter := Faults())
    sending.msg_connect(sender.sink, "async_msgs", waiter, "in")
    for source, sink in also:
        sending.connect(source, sink)
    listener.source.set_start_time(uhd.time_spec(1.0))
    hearing.connect(listener.source, blocks.head(8, round(seconds * RATE)), heard)
    sending.start()
    hearing.start()
    try:
        wait(hearing, 30)
        assert all(waiter.reported.acquire(timeout=30) for _ in range(faults))
    finally:
        sending.stop()
        wait(sending, 30)
    codes = [fields["event_code"] for _, fields in messages_of(events)]
    return np.array(heard.data()), [code for code, _ in codes]


def tone(count, cycles=0.0):
    return 0.5 * np.exp(2j * np.pi * cycles * np.arange(count))


def on_air(heard):
    return np.flatnonzero(abs(heard) > 0.05)


@pytest.mark.parametrize(("sending", "hearing"), [(200, 0), (0, 200), (200, 600)])
def test_linewidth_gives_a_wiener_walk(sending, hearing):
    heard, _ = exchange(Radio(linewidth=sending), Radio(linewidth=hearing), tone(90_000))
    phase = np.unwrap(np.angle(heard[11_000:99_000]))
    for lag in (10, 100):
        expected = 2 * np.pi * (sending + hearing) * lag / RATE
        assert np.var(phase[lag:] - phase[:-lag]) == pytest.approx(expected, rel=0.15)


def test_bits_round_what_is_received_and_bury_a_faint_signal():
    samples = np.r_[np.linspace(0.1, 0.9, 500), np.full(500, 0.01)]
    exact, rounded = (
        exchange(Radio("sender"), Radio("listener", **bits), samples)[0]
        for bits in ({}, {"bits": 6})
    )
    assert np.abs(exact).max() > 0.1 and np.count_nonzero(rounded) <= 500 + 32
    np.testing.assert_array_equal(rounded, np.round(32 * exact) / 32)


def test_phase_noise_does_not_depend_on_packet_sizes():
    other, pieces = Radio(), blocks.vector_sink_c()
    other.source.set_start_time(uhd.time_spec(1.0))
    other.source.set_max_noutput_items(333)
    whole, _ = exchange(Radio(linewidth=200), Radio(), tone(9000), also=[(other.source, pieces)])
    ratio = np.array(pieces.data())[11_000:18_000] / whole[11_000:18_000]
    assert ratio == pytest.approx(ratio[0], abs=1e-4)


@pytest.mark.parametrize("side", [0, 1])
def test_the_image_has_the_stated_level(side):
    radios = [Radio(**({"image": -35} if k == side else {})) for k in (0, 1)]
    heard, _ = exchange(*radios, tone(12_000, 0.1), seconds=0.03)
    spectrum = abs(np.fft.fft(heard[11_000:21_000]))
    assert 20 * np.log10(spectrum[-1000] / spectrum[1000]) == pytest.approx(-35, abs=0.01)


@pytest.mark.parametrize(("sending", "hearing"), [(60, 0), (0, 60)])
def test_drift_moves_the_carrier(sending, hearing):
    sender, listener = Radio(ppm=2, drift=sending), Radio(drift=hearing)
    heard, _ = exchange(sender, listener, tone(90_000))
    times = listener.opened + np.arange(11_000, 99_000) / RATE
    cycles = np.unwrap(np.angle(heard[11_000:99_000])) / (2 * np.pi)
    curve, hz, _ = np.polyfit(times, cycles, 2)
    assert (hz, 2 * curve) == pytest.approx((2000, 1000 * (sending - hearing) / 60), abs=0.1)


def test_drift_moves_the_clock_and_the_truth_is_told():
    radio = Radio(ppm=-3, drift=6)
    assert virtual_usrp.ppm_at(radio.serial, 100) == pytest.approx(7)
    start, end = radio.opened, radio.opened + 100
    gained = 1e-6 * (-3 * 100 + 0.05 * (end**2 - start**2))
    assert virtual_usrp.true_time(radio.serial, 101 + gained) == pytest.approx(end, abs=1e-9)
    with pytest.raises(LookupError, match="serial=nobody"):
        virtual_usrp.ppm_at("nobody", 0)


def test_a_drifting_clock_times_the_bursts():
    sender, listener = Radio(drift=100), Radio()
    heard, _ = exchange(sender, listener, tone(1000), at=3.0, seconds=2.01)
    gained = 100 / 60 * ((sender.opened + 2) ** 2 - sender.opened**2) / 2  # us, so samples
    assert on_air(heard)[0] == pytest.approx(2e6 - gained, abs=0.6)


def test_an_unplugged_radio_falls_silent_while_the_others_carry_on():
    listener = Radio()
    gone, last_heard = Radio(unplug=listener.opened + 0.03), blocks.vector_sink_c()
    gone.source.set_start_time(uhd.time_spec(1.0))
    also = [(gone.source, last_heard)]
    heard, events = exchange(gone, listener, tone(50_000), seconds=0.5, also=also)
    assert len(heard) == 500_000 and events == []
    assert on_air(heard)[[0, -1]] == pytest.approx([10_000, 30_000], abs=2)
    assert len(last_heard.data()) == pytest.approx(30_000, abs=1)


def test_a_lone_unplugged_radio_times_out_as_time_moves_on():
    radio = Radio(unplug=0)
    assert len(radio.source.finite_acquisition(100)) == 0
    assert radio.source.get_time_now().get_real_secs() > 1.05


@pytest.mark.parametrize(
    ("arguments", "errors", "sent"),
    [({}, 2, 0), ({"model": "b200"}, 1, 1960), ({"model": "n210"}, 3, 4000 - 3 * 363)],
)
def test_each_late_packet_is_reported(arguments, errors, sent):
    late = {"at": 0.999, "seconds": 0.02, "faults": errors}
    heard, events = exchange(Radio(**arguments), Radio(), tone(4000), **late)
    assert events.count("time_error") == errors
    assert len(on_air(heard)) == pytest.approx(sent, abs=1)


def test_a_burst_that_runs_dry_underflows_once():
    heard, events = exchange(Radio(), Radio(), tone(2000), length=4000, faults=1)
    assert events == ["underflow"] and len(on_air(heard)) == 2000


@pytest.mark.parametrize(
    ("model", "rx_gains", "tx_gains", "band", "tuning_step", "rates"),
    [
        ("b200", (20, 76), (20.25, 89.75), (50e6, 6e9), 0.01, {2.3e6: 2.3e6 - 54 / 3600}),
        ("n210", (20.3, 38), (20, 31.5), (4e8, 4.4e9), 0.024, {2.3e6: 1e8 / 43, 1: 1e8 / 512}),
        ("x310", (20, 37.5), (20, 31.5), (10e6, 6e9), 12, {2.3e6: 2e8 / 87, 1: 2e8 / 1020}),
    ],
)
def test_models_clip_and_round(model, rx_gains, tx_gains, band, tuning_step, rates):
    radio = Radio(model=model)
    for block, gains in ((radio.source, rx_gains), (radio.sink, tx_gains)):
        for wanted, made in zip((20.32, 100), gains, strict=True):
            block.set_gain(wanted, 0)
            assert block.get_gain(0) == pytest.approx(made)
        tuned = block.set_center_freq(uhd.tune_request(915.1e6, 1e6), 0)
        assert tuned.actual_rf_freq != 916.1e6
        assert 0 < abs(block.get_center_freq(0) - 915.1e6) <= tuning_step / 2
        for wanted, edge in zip((1e3, 9e9), band, strict=True):
            assert block.set_center_freq(wanted, 0).actual_rf_freq == pytest.approx(edge, abs=2e4)
        for wanted, made in rates.items():
            block.set_samp_rate(wanted)
            assert block.get_samp_rate() == pytest.approx(made, abs=1e-3)
        for exact in (1e6, 2e6, 2.5e6, 4e6, 5e6):
            block.set_samp_rate(exact)
            assert block.get_samp_rate() == exact


def test_uhds_own_keys_pass():
    radio = Radio(model="b200", master_clock_rate=32e6, num_recv_frames=64, send_buff_size=1e6)
    radio.source.set_samp_rate(3e6)
    assert radio.source.get_samp_rate() == pytest.approx(32e6 / 11)


@pytest.mark.parametrize("already_open", [False, True])
@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        ({"linewith": 8}, "no argument 'linewith'. It takes .*linewidth"),
        ({"ppm2": 8}, "no argument 'ppm2'"),
        ({"model": "b100"}, "model must be b200, n210 or x310, got b100"),
        ({"image": 35}, "image must be a number from -200 to 0, got 35"),
        ({"linewidth": -1}, "linewidth must be a number from 0 to"),
        ({"drift": math.nan}, "drift must be a number from -100 to 100, got nan"),
        ({"unplug": "1s"}, "unplug must be a number .* got 1s"),
        ({"late": 3}, "late must be START:LENGTH"),
    ],
)
def test_bad_arguments_are_named(arguments, reason, already_open):
    first = Radio() if already_open else None
    with pytest.raises(RuntimeError, match=reason):
        Radio(first and first.serial, **arguments)
