"""Virtual radios that wait for nobody, in one process and in three."""

import contextlib
import json
import signal
import subprocess
import sys
import threading

import pytest
from gnuradio import twrelay
from gnuradio.twrelay.radio import virtual_usrp
from gnuradio.twrelay.radio.experiment import Experiment
from gnuradio.twrelay.radio.round.plan import ROLES
from gnuradio.twrelay.radio.usrp.opening import Frontend

from support import json_lines

OTA = ("ota", "--virtual", "--freq", "915M", "--ppm", "1,-2,2")


def test_a_host_that_stalls_is_late_and_overflows():
    devices = {role: virtual_usrp.address(f"wall-{role}", real_time=1) for role in ROLES}
    experiment = Experiment(devices, twrelay.RoundPlan(), Frontend())
    node, good = experiment.nodes["source1"], []

    def stall_once():
        if node.counts.ok:
            good.append(node.counts.overflows)
            threading.Event().wait(0.6 * (len(good) == 1))  # this is the fault, and no wait

    node._tend_radio = stall_once
    experiment.run_until(lambda: len(good) > 1 and good[-1] > good[0] and node.counts.ok > 2)
    assert node.counts.late_bursts >= 1 and node.deadlines.least_ms < -100
    assert node.deadlines.turnaround_ms > 150


def test_three_processes_share_the_air_and_a_killed_one_rejoins(radio_cli, tmp_path):
    air = tmp_path / "the air, 100%=odd"
    with contextlib.ExitStack() as stack:

        def start(role):
            words = [sys.executable, "-m", "gnuradio.twrelay", *OTA, "--air", air, "--role", role]
            options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
            process = stack.enter_context(subprocess.Popen([*words, "--json"], **options))
            stack.callback(process.kill)
            return process

        def offset_at(process):
            return json.loads(process.stdout.readline())["cfo_hz"]

        two, relay, one = map(start, ("source2", "relay", "source1"))
        assert (offset_at(one), offset_at(two)) == pytest.approx((3660, -3660), abs=150)
        one.kill(), relay.kill()
        one.wait(), relay.wait()
        one, relay = start("source1"), start("relay")
        assert offset_at(one) == pytest.approx(3660, abs=150)
        status, _, said = radio_cli(*OTA, "--air", air, "--role", "source2")
        assert status == 1 and "already runs source2" in said
        for process in (one, two, relay):
            process.send_signal(signal.SIGINT)
        for process in (one, two, relay):
            assert "this host can keep --turnaround" in process.communicate(timeout=30)[1]
            assert process.returncode == 0
    assert list(air.iterdir()) == []


def test_the_stepped_clock_keeps_a_short_turnaround_and_advises_nothing(radio_cli):
    _, out, said = radio_cli(*OTA, "--turnaround", "5ms", "--rounds", 10, "--json")
    lines = json_lines(out)
    assert len(lines) == 20 and all(0 < line["spare_ms"] < 5 for line in lines)
    assert "can keep" not in said


@pytest.mark.parametrize(
    ("words", "reason"),
    [
        (["--virtual", "--role", "relay"], "--air DIR"),
        (["--virtual", "--air", ""], "--air DIR"),
        (["--virtual", "--air", __file__], "a folder is needed"),
        (["--relay", "type=twrelay_virtual,serial=a", "--real-time"], "go with --virtual"),
    ],
)
def test_options_that_do_not_go_together_are_refused(cli, words, reason):
    status, _, said = cli("ota", "--freq", "915M", *words)
    assert status and reason in said
