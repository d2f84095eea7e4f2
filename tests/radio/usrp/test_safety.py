"""Radios that change a setting, take two roles or go away: in `ota`, and in GRC's flowgraphs."""

import subprocess
import sys
from types import SimpleNamespace

import pytest
import sigmf
from gnuradio.twrelay.radio.usrp.read_back import Usrp, check_distinct

from support import command, json_lines

VIRTUAL = "type=twrelay_virtual,serial="
OTA = ("ota", "--virtual", "--freq", "915M")
# The generated program as it stands, but for one step before the start and a count after the end.
DRIVER = """
import sys, usrp_three_nodes as example
from gnuradio.twrelay.radio import supervision, virtual_usrp
supervision.SILENCE = 1.5
class Top(example.usrp_three_nodes):
    def start(self):
        {before}
        super().start()
    def wait(self):
        super().wait()
        print("sent", sum(len(virtual_usrp.sent_at(r)) for r in ("relay", "source1", "source2")))
example.main(Top)
"""


@pytest.fixture(scope="module")
def three_nodes(tmp_path_factory):
    folder = tmp_path_factory.mktemp("grc")
    assert command("grc", "--compile", folder, "usrp_three_nodes").returncode == 0

    def run(*args, before="pass"):
        program = [sys.executable, "-c", DRIVER.format(before=before), *args]
        done = subprocess.run(program, cwd=folder, capture_output=True, text=True, timeout=120)
        assert "Traceback" not in done.stderr, done.stderr
        return done

    return run


@pytest.mark.parametrize(
    ("args", "before", "reason"),
    [
        (["--freq", "10M"], "pass", "cannot tune to 10000000 Hz"),
        ([], "self.tx_source2.set_center_freq(916e6)", "TX side of source2's radio"),
        ([], "self.tx_source1.set_samp_rate(2e6)", "it runs at 2000000"),
        (["--source2-args", "serial=source1, type=twrelay_virtual"], "pass", "radio of its own"),
    ],
)
def test_a_flowgraph_with_a_wrong_radio_sends_nothing(
    three_nodes, without_numba, args, before, reason
):
    done = three_nodes(*args, before=before)
    assert done.returncode == 1 and done.stderr.count(reason) == 1
    assert "sent 0\n" in done.stdout


def test_a_flowgraph_reports_a_clipped_gain_and_ends_with_its_radio(three_nodes, without_numba):
    radio = VIRTUAL + "source2,model=n210,unplug=0.3"
    done = three_nodes("--source2-args", radio, "--source2-tx-gain", "50")
    assert done.returncode == 1
    assert f"source2's radio ({radio}) stopped answering" in done.stderr
    assert done.stderr.count("clipped the") == 1 and "TX gain from 50 to 31.5 dB" in done.stderr


def test_ota_ends_with_complete_files_when_a_radio_goes_away(tmp_path):
    files = "--log", "log", "--record", "."
    done = command(*OTA, "--source1", "unplug=0.55", "--json", *files, cwd=tmp_path)
    assert done.returncode == 1
    assert "source1's radio" in (last := done.stderr.splitlines()[-1]) and "stopped answ" in last
    logged = [e for e in json_lines((tmp_path / "log").read_text()) if e.get("source") == 1]
    assert [entry["round"] for entry in logged] == [0, 1, 2]
    (recording := sigmf.fromfile(tmp_path / "source1")).validate()
    assert len(recording.get_annotations()) == 3


def test_ota_gives_each_role_its_gain_and_logs_what_the_radio_made(radio_cli, tmp_path):
    options = "--relay", "model=n210", "--tx-gain", "40,21,19", "--rx-gain", 10, "--lead", "1ms"
    status, _, said = radio_cli(*OTA, *options, "--rounds", 2, "--log", tmp_path / "log")
    assert status == 0 and "from 40 to 31.5 dB" in said
    header = json_lines((tmp_path / "log").read_text())[0]
    assert [gains["tx_gain"] for gains in header["gains"].values()] == [31.5, 21, 19]
    assert (header["rx_gain"], header["lead"]) == (10, 1e-3) and "tx_gain" not in header


def test_ota_refuses_a_rounded_rate_before_it_begins_a_file(radio_cli, tmp_path):
    options = "--source2", "model=n210", "--rate", "3M"
    status, _, said = radio_cli(*OTA, *options, "--log", tmp_path / "log")
    assert status == 2 and f"it runs at {100e6 / 33:.10g}" in said
    assert not (tmp_path / "log").exists()


@pytest.mark.parametrize(
    ("args", "reason"),
    [
        (["--relay", VIRTUAL + "a", "--source1", f"ppm=1, {VIRTUAL}a"], "radio of its own"),
        (["--virtual", "--tx-gain", "20,20,-1"], "tx_gain"),
        (["--virtual", "--lead", "1"], "lead"),
    ],
)
def test_ota_refuses_before_it_opens_a_radio(cli, monkeypatch, args, reason):
    monkeypatch.setattr("gnuradio.twrelay.radio.usrp_node.Radio", lambda *_: pytest.fail("opened"))
    status, _, err = cli("ota", "--freq", "915M", *args)
    assert status == 2 and reason in err


def test_a_radio_named_in_two_ways_is_known_by_its_own_serial():
    def opened(role, address, serial):
        usrp = Usrp(role, address)
        usrp.attach({"RX": SimpleNamespace(get_usrp_info=lambda _: {"mboard_serial": serial})})
        return usrp

    relay = opened("relay", "name=left", "31A")
    check_distinct([relay, opened("source1", "type=b200", "31B")])
    with pytest.raises(ValueError, match=r"relay's radio \(name=left\) is also source1's"):
        check_distinct([relay, opened("source1", "type=b200", "31A")])


def test_each_dropped_burst_counts_once(radio_cli, tmp_path):
    # The span holds a slot of several packets and three beacons, whose rounds have no slot to send.
    fault = "model=x310,late=0.3:0.37"
    radio_cli(*OTA, "--relay", fault, "--rounds", 7, "--log", tmp_path / "log")
    relay = [e for e in json_lines((tmp_path / "log").read_text()) if e.get("role") == "relay"]
    assert [entry["round"] for entry in relay if entry["status"] == "silent"] == [2, 3, 4]
    assert relay[-1]["late_bursts"] == 4
