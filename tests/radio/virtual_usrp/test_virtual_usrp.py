"""The round through the real gr-uhd blocks. Each test has an air of its own."""

import json
import signal
import subprocess
import sys

import numpy as np
import pytest
import sigmf

from support import command, json_lines

PERIOD = 0.1234  # s; round k's beacon leaves at (k + 1) PERIOD


@pytest.fixture
def ota(radio_cli):
    def call(*args, freq=915e6, ppm=(3.1, -1.7, 2.6), rounds=12):
        radios = "--virtual", "--freq", freq, "--ppm", ",".join(map(str, ppm))
        status, out, said = radio_cli("ota", *radios, "--rounds", rounds, "--json", *args)
        assert status == 0, said
        lines = json_lines(out)
        truth = {1: (ppm[2] - ppm[1]) * freq / 1e6, 2: (ppm[1] - ppm[2]) * freq / 1e6}
        for line in lines:
            line["error"] = line["cfo_hz"] - truth[line["source"]]
        return [[line for line in lines if line["source"] == source] for source in (1, 2)], said

    return call


@pytest.mark.parametrize(
    ("freq", "ppm"), [(915e6, (3.1, -1.7, 2.6)), (2.45e9, (-5, 5, -5)), (915e6, (0, 0, 0))]
)
def test_estimates_match_the_oscillators(ota, freq, ppm):
    sources, said = ota(freq=freq, ppm=ppm, rounds=20)
    for lines in sources:
        assert [line["round"] for line in lines] == list(range(20))
        assert abs(np.median([line["error"] for line in lines])) < 40
    assert "mismatch between the sources" in said


def during(number, start, length):
    return f"{(number + 1) * PERIOD + start}:{length}"


@pytest.mark.parametrize(
    ("role", "fault", "counter", "last_hit"),
    [
        ("source1", "overflow=" + during(3, 0.1, 0.015), "overflows", 3),
        ("relay", "overflow=" + during(3, 0.045, 0.015), "overflows", 3),
        ("source2", "late=" + during(3, 0, 0.1), "late_bursts", 3),
        ("relay", "late=" + during(3, 0.09, 0.025), "late_bursts", 3),
        ("source1", "deaf=" + during(3, -0.01, 0.02), "missed_beacons", 3),
        ("source2", "pause=" + during(2, 0.02, 0.3), "overflows", 4),
        ("relay", "pause=" + during(2, 0.02, 0.3), "overflows", 4),
        ("source1", "pause=0:0.5", "rounds", 3),
    ],
)
def test_the_link_recovers_within_two_rounds(ota, tmp_path, role, fault, counter, last_hit):
    sources, _ = ota(f"--{role}", fault, "--log", tmp_path / "log", rounds=9)
    heard = [{line["round"] for line in lines} for lines in sources]
    assert heard[0] & heard[1] >= set(range(last_hit + 2, 9))
    assert not heard[0] & heard[1] >= set(range(9))
    assert all(abs(line["error"]) < 100 for lines in sources for line in lines)
    header, *entries = json_lines((tmp_path / "log").read_text())
    assert (header["format"], header["version"]) == ("gr-twrelay ota log", 1)
    assert [entry for entry in entries if entry["role"] == role][-1][counter] >= 1


def test_ctrl_c_leaves_complete_files(cli, tmp_path):
    args = ["ota", "--virtual", "--freq", "915M", "--json", "--log", "log", "--record", "."]
    with subprocess.Popen(
        [sys.executable, "-m", "gnuradio.twrelay", *args],
        cwd=tmp_path,
        stdout=subprocess.PIPE,
        text=True,
    ) as process:
        live = [json.loads(process.stdout.readline()) for _ in range(6)]
        process.send_signal(signal.SIGINT)
        live += json_lines(process.stdout.read())
        assert process.wait(30) == 0
    expected = [line["cfo_hz"] for line in live if line["source"] == 2]
    logged = json_lines((tmp_path / "log").read_text())
    assert [entry["cfo_hz"] for entry in logged if entry.get("source") == 2] == expected
    sigmf.fromfile(tmp_path / "source2").validate()
    again = json_lines(cli("estimate", tmp_path / "source2", "--json")[1])
    assert [line["cfo_hz"] for line in again] == pytest.approx(expected, abs=5)


def test_a_failed_start_leaves_no_log(cli, tmp_path):
    files = ["--record", __file__, "--log", tmp_path / "log"]
    assert "a folder is needed" in cli("ota", "--virtual", "--freq", "915M", *files)[2]
    assert not (tmp_path / "log").exists()


def test_a_missing_device_gets_a_clear_message():
    done = command("ota", "--freq", "915M", "--relay", "type=twrelay_virtual")
    assert done.returncode == 1 and "no USRP answers to type=twrelay_virtual" in done.stderr


def test_a_frequency_that_the_radio_cannot_reach_is_refused(radio_cli):
    said = radio_cli("ota", "--virtual", "--freq", "915", "--lo-offset", 0)[2]
    assert "cannot tune to 915 Hz" in said


@pytest.mark.parametrize(
    ("args", "reason"),
    [
        (["--virtual"], "give the carrier"),
        (["--freq", "915M"], "name a device"),
        (["--freq", "915M", "--relay", ""], "name a device"),
        (["--freq", "5.8G", "--virtual", "--tolerance", "60"], "Raise the sample rate"),
        (["--freq", "2.45G", "--virtual", "--ppm", "-60,0,60"], "120 ppm"),
        (["--freq", "915M", "--virtual", "--ppm", "1,2"], "three values"),
        (["--freq", "915M", "--virtual", "--log", __file__], "exists"),
    ],
)
def test_refusals_come_before_any_radio_is_opened(cli, monkeypatch, args, reason):
    monkeypatch.setattr("gnuradio.twrelay.radio.usrp_node.Radio", lambda *_: pytest.fail("opened"))
    status, _, err = cli("ota", *args)
    assert status == 2 and reason in err
