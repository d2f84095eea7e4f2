"""A radio's clock that is set, before a run or in the middle of one."""

import math

import numpy as np
import pytest
from gnuradio import twrelay, uhd
from gnuradio.twrelay.radio import virtual_usrp
from gnuradio.twrelay.radio.experiment import Experiment
from gnuradio.twrelay.radio.usrp.opening import Frontend

from support import run


@pytest.mark.parametrize("seconds", [0.0, 1.7e9])
@pytest.mark.parametrize("role", ["relay", "source1"])
def test_rounds_go_on_with_the_runs_own_time(role, seconds, capfd):
    ppms, plan = {"relay": 0, "source1": 1, "source2": -1}, twrelay.RoundPlan(turnaround=0.02)
    devices = {r: virtual_usrp.address(f"set-{r}", ppm=ppm) for r, ppm in ppms.items()}
    top, found = Experiment(devices, plan, Frontend(), 12), []
    node, radio = top.nodes["source1"], top.radios[role].uhd_source
    radio.set_time_now(uhd.time_spec(500.0))
    top.nodes["relay"].node._limit = 16  # it outlasts the rounds that a source has to make up

    def note(outcome):
        found.extend([node.estimate(outcome)] if outcome.burst else [])
        if node.counts.rounds == 4:
            radio.set_time_now(uhd.time_spec(seconds))

    node.listeners.append(note)
    run(top)
    node.listeners.clear()  # or `note` keeps the radio open, and true time goes on in later tests
    assert len(found) >= 9 and node.counts.missed_beacons <= 2
    assert [e["cfo_hz"] for e in found] == pytest.approx([-1830] * len(found), abs=100)
    steps = np.diff([e["time_s"] for e in found]) * plan.samp_rate / plan.period
    assert steps.min() > 0.9 and steps.max() < 4
    assert capfd.readouterr().err.count("clock was set") == 1


def test_the_default_sync_of_a_uhd_block_starts_the_clock_at_a_pulse():
    virtual_usrp.load()
    radio = uhd.usrp_source(virtual_usrp.address("pulsed"), uhd.stream_args("fc32", channels=[0]))
    radio.set_time_unknown_pps(uhd.time_spec(1_700_000_000, 0.0))
    assert radio.get_time_now().get_real_secs() == pytest.approx(1.7e9, abs=1e-6)
    assert radio.get_time_last_pps().get_real_secs() == pytest.approx(1.7e9, abs=1e-6)
    assert math.remainder(virtual_usrp.true_time("pulsed", 1.7e9), 1) == pytest.approx(0, abs=1e-6)
