import numpy as np
import pmt
import pytest
from gnuradio import gr, twrelay
from gnuradio.twrelay.radio import virtual_usrp
from gnuradio.twrelay.radio.devices import Frontend
from gnuradio.twrelay.radio.experiment import Experiment
from lifecycle import Recorder, halt, lock_and_unlock, stop_and_start

from support import burst, noise, place, tag, tags_of, through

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
    ("tags", "reason"), [([], "no rx_time tag"), ([tag(0, "rx_rate", 2e6)], "runs at 2000000")]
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
