import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, twrelay
from gnuradio.twrelay.link.own_waveform import burst_with
from gnuradio.twrelay.link.station import Station
from gnuradio.twrelay.radio import virtual_usrp
from gnuradio.twrelay.radio.experiment import Experiment
from gnuradio.twrelay.radio.usrp.opening import Frontend
from lifecycle import Recorder, halt, lock_and_unlock, stop_and_start

from support import burst, messages_of, noise, place, run, tag, tags_of, through, tone, wait

PLAN = twrelay.RoundPlan(payload_len=0)


def test_a_lone_burst_leaves_whole_with_the_tags_that_uhd_needs():
    seconds = 1_800_000_000  # a clock set to Unix time must not cost precision
    time = pmt.make_tuple(pmt.from_uint64(seconds), pmt.from_double(0.99))
    tags = [gr.tag_utils.python_to_tag((0, pmt.intern("rx_time"), time, pmt.PMT_F))]
    sink = through(
        place(3000, [(700, PLAN.beacon.samples(5))]), twrelay.source_round(PLAN, 2), tags=tags
    )
    np.testing.assert_allclose(sink.data(), np.pad(0.7 * PLAN.pair[1].samples, 100), atol=1e-6)
    assert tags_of(sink, "packet_len") == [(0, 360)]
    due = pytest.approx(0.99 + (700 + PLAN.answer_at - 100) / 1e6 - 1, abs=1e-12)
    assert tags_of(sink, "tx_time") == [(0, (seconds + 1, due))]
    values = {str(t.key): t.value for t in sink.tags()}
    assert pmt.is_integer(values["packet_len"]) and pmt.is_tuple(values["tx_time"])
    assert pmt.is_uint64(pmt.tuple_ref(values["tx_time"], 0))


@pytest.mark.parametrize(
    ("tags", "reason"),
    [
        ([], "no rx_time tag"),
        ([tag(0, "rx_rate", 2e6)], "runs at 2000000"),
        ([tag(0, "rx_freq", 914e6)], "it got 914000000"),
    ],
)
def test_wrong_wiring_ends_the_run_with_the_reason(tags, reason):
    relay = twrelay.relay_round(PLAN)
    through(np.zeros(100), relay, tags=tags)
    assert reason in str(relay.error)


@pytest.mark.parametrize(("partner", "advice"), [(1, None), (0, "the other source 2")])
def test_two_sources_with_one_number_are_told_so(partner, advice, capfd):
    plan = twrelay.RoundPlan(turnaround=0.002, payload_len=100)
    slot = burst(0.004, plan.pair[0], plan.pair[partner])
    parts = [(500, plan.beacon.samples(0)), (650 + plan.forward_at, slot)]
    time = tag(0, "rx_time", None)
    time.value = pmt.make_tuple(pmt.from_uint64(0), pmt.from_double(0))
    air = place(2 * plan.period, parts) + noise(1, 2 * plan.period, 0.01)
    through(air, node := twrelay.source_round(plan, 1), tags=[time])
    said = capfd.readouterr().err
    assert node.counts.ok == partner
    assert advice in said if advice else said == ""


@pytest.mark.parametrize("pause", [stop_and_start, lock_and_unlock])
def test_rounds_go_on_after_a_pause_on_the_virtual_radios(pause):
    ppms = {"relay": 0, "source1": 1, "source2": -1}
    devices = {r: virtual_usrp.address(f"{pause.__name__}-{r}", ppm=ppm) for r, ppm in ppms.items()}
    top, inbox = Experiment(devices, twrelay.RoundPlan(freq=1e9), Frontend()), Recorder(None)
    top.msg_connect(top.nodes["source1"], "cfo", inbox, "in")
    top.start()
    try:
        inbox.wait_for(0, messages=2)
        pause(top)
        inbox.wait_for(1, messages=3)
    finally:
        halt(top)
    offsets = [message["cfo_hz"] for message in inbox.stretches[1].messages]
    assert offsets == pytest.approx([-2000] * len(offsets), abs=200)


def time_tag(offset, seconds, fraction=0.0):
    made = tag(offset, "rx_time", None)
    made.value = pmt.make_tuple(pmt.from_uint64(seconds), pmt.from_double(fraction))
    return made


def test_a_burst_is_timed_at_the_radios_own_rate():
    # At the planned rate this would be 5 ns out, and so would every later 0.05 s.
    rate = 1e6 * (1 + 9e-8)
    tags = [time_tag(0, 7), tag(0, "rx_rate", rate)]
    heard = place(3000, [(700, PLAN.beacon.samples(5))])
    sink = through(heard, twrelay.source_round(PLAN, 1), tags=tags)
    due = pytest.approx((700 + PLAN.answer_at - 100) / rate, abs=1e-12)
    assert tags_of(sink, "tx_time") == [(0, (7, due))]


def test_a_day_of_samples_at_a_rounded_rate_does_not_slip():
    rate, count = 1e6 * (1 + 9e-8), 86_400_000_000
    relay, sent = twrelay.relay_round(PLAN), []
    relay.add_item_tag = lambda port, offset, key, value: sent.append(pmt.to_python(value))
    relay._clock.rate = rate
    relay._anchor(7, 0.0)
    relay._clock.advance(count)  # no new tag comes while no sample is lost
    relay._feed(np.zeros(10, np.complex64))
    seconds, fraction = sent[1]
    assert (seconds - 7 + fraction) * rate == pytest.approx(count + PLAN.period - 100, abs=0.01)


def test_estimates_carry_the_time_of_the_run_across_a_clock_that_is_set_back():
    plan = twrelay.RoundPlan(turnaround=0.002, payload_len=100)
    parts = [(500, plan.beacon.samples(0)), (650 + plan.forward_at, burst(0.004, *plan.pair))]
    air = np.tile(place(plan.period, parts), 2) + noise(1, 2 * plan.period, 0.01)
    tags = [time_tag(0, 900, 0.25), time_tag(plan.period, 3)]
    top, node = gr.top_block(), twrelay.source_round(plan, 1)
    radio = blocks.vector_source_c(np.pad(air, (0, 1000)).tolist(), False, 1, tags)
    top.connect(radio, node, blocks.null_sink(8))
    top.msg_connect(node, "cfo", estimates := blocks.message_debug(), "store")
    top.msg_connect(node, "status", statuses := blocks.message_debug(), "store")
    run(top)
    first = (500 + plan.forward_at - 64) / 1e6
    found = messages_of(estimates)
    assert [e["time_s"] for e in found] == pytest.approx(
        [first, first + plan.period / 1e6], abs=2e-6
    )
    assert len(found[0]["partner_channel"]) and "partner_first_tap" in found[0]
    peak = np.abs(air[500 + plan.forward_at : plan.period].view(air.real.dtype)).max()
    assert messages_of(statuses)[0]["level_db"] == pytest.approx(20 * np.log10(peak), abs=0.01)


def one_round(plan, slot, *changes):
    """Source 1's messages on `pdus` and `samples`. Each antenna makes its change to the air."""
    parts = [(500, plan.beacon.samples(0)), (650 + plan.forward_at, slot)]
    air = 0.1 * place(2 * plan.period, parts) + noise(1, 2 * plan.period, 0.002)
    top, node = gr.top_block(), twrelay.source_round(plan, 1, antennas=len(changes))
    for k, change in enumerate(changes):
        radio = blocks.vector_source_c(change(air).tolist(), False, 1, [time_tag(0, 0)])
        top.connect(radio, (node, k))
    top.connect(node, blocks.null_sink(8))
    inboxes = {port: blocks.message_debug() for port in ("pdus", "samples")}
    for port, inbox in inboxes.items():
        top.msg_connect(node, port, inbox, "store")
    run(top)
    return [[data for _, data in messages_of(inbox)] for inbox in inboxes.values()]


@pytest.mark.parametrize("order", [1, -1])
def test_packets_come_from_the_clean_antenna_and_not_the_loud_one(order):
    plan, packet = twrelay.RoundPlan(turnaround=0.004), bytes(range(200))
    frame = Station(plan.pair, 2, "16qam").build(packet)
    changes = [lambda x: x, lambda x: 2 * x + noise(2, len(x), 0.12)][::order]
    packets, _ = one_round(plan, frame * tone(0.002, len(frame)), *changes)
    assert list(map(bytes, packets)) == [packet]


def test_the_samples_port_is_free_of_the_receivers_dc():
    plan = twrelay.RoundPlan(turnaround=0.004, payload_len=1000)
    slot = burst_with(plan.pair[1], noise(3, 1000) + 0.5)  # the partner's own DC must stay
    (clean,), (offset,) = (
        one_round(plan, slot * tone(1e-4, len(slot)), lambda x, dc=dc: x + dc)[1]
        for dc in (0, 0.2j)
    )
    np.testing.assert_allclose(offset, clean, atol=1e-3)
    assert abs(clean.mean()) == pytest.approx(0.05, abs=0.008)


def test_two_relays_are_named_once(capfd):
    plan = twrelay.RoundPlan(turnaround=0.002, payload_len=100)
    beacons = place(plan.period, [(500, plan.beacon.samples(0)), (2000, plan.beacon.samples(9))])
    air = np.tile(beacons, 4) + noise(1, 4 * plan.period, 0.01)
    through(air, twrelay.source_round(plan, 1), tags=[time_tag(0, 0)], chunk=500)
    assert capfd.readouterr().err.count("two relays") == 1


@pytest.mark.parametrize(
    ("make", "kept"),
    [
        (lambda: twrelay.source_round(twrelay.RoundPlan(), 1), 8192),
        (lambda: twrelay.source_round(twrelay.PipelinedPlan(), 1), 8 * 15),
        (lambda: twrelay.frame_tx(PLAN.pair, 1), 8192),
    ],
)
def test_a_flood_of_packets_is_bounded_counted_and_named_once(make, kept, capsys):
    block = make()
    outbox = block.outbox if hasattr(block, "outbox") else block._outbox
    for size in [100] * 9000 + [5000] * 3:
        outbox.put(bytes(size))
    dropped = block.traffic.dropped if hasattr(block, "traffic") else 0
    assert getattr(block, "link_counts", block.counts).refused + dropped == 9003 - kept
    full, too_long = capsys.readouterr().err.splitlines()
    assert "queue is full" in full and "5000 bytes" in too_long


def test_a_sink_that_is_retuned_during_the_run_sends_no_more():
    top = Experiment({"relay": virtual_usrp.address("retuned")}, PLAN, Frontend())
    top.nodes["relay"].listeners.append(
        lambda _: top.radios["relay"].uhd_sink.set_center_freq(92e7)
    )
    top.start()
    wait(top)
    assert "was retuned from 915000000 Hz" in str(top.nodes["relay"].error)
    # The first round's listeners are called once the second beacon is on its way.
    assert len(virtual_usrp.sent_at("retuned")) == 2
