"""`twrelay ota` through UHD's own N210 driver, on three emulated radios."""

import json
import subprocess
import sys

import pytest
import sigmf
from namespaces import obstacle

from rigs import n210
from support import json_lines

TRUE_HZ = {1: 3660, 2: -3660}


@pytest.fixture
def bench():
    if reason := obstacle(tun=False):
        pytest.skip(reason)
    with n210.bench() as both:
        yield both


def start_ota(space, folder, roles, *options):
    radios = [word for role in roles for word in (f"--{role}", n210.address_of(role))]
    words = ["ota", "--freq", "915M", "--json", "--log", "log", "--record", ".", *radios, *options]
    program = [sys.executable, "-m", "gnuradio.twrelay", *words]
    return space.start(*program, cwd=folder, stderr=subprocess.PIPE)


def await_rounds(ota, count, until=lambda estimate: True):
    """Read source 1's estimates until so many have met a condition, and return the last."""
    for line in ota.stdout:
        estimate = json.loads(line)
        assert estimate["cfo_hz"] == pytest.approx(TRUE_HZ[estimate["source"]], abs=200)
        if not (count := count - (estimate["source"] == 1 and until(estimate))):
            return estimate
    pytest.fail(ota.stderr.read())


def test_three_nodes_outlast_lost_replies_and_samples_and_name_a_vanished_radio(bench, tmp_path):
    space, cause = bench
    ota = start_ota(space, tmp_path, n210.ADDRESSES, "--rx-gain", "20,auto,20", "--tx-gain", 20)
    before = await_rounds(ota, 1)
    for role in n210.ADDRESSES:
        cause(role, "lose_replies", 1000)
    after = await_rounds(ota, 3)
    assert after["round"] - before["round"] <= 5 and after["overflows"] == 0
    cause("source1", "lose_samples", 160)  # the packets' counter wraps, so UHD sees no gap
    last = await_rounds(ota, 1, lambda estimate: estimate["overflows"] == 1)
    assert last["round"] - after["round"] <= 4
    cause("source2", "vanish")
    said = ota.communicate(timeout=60)[1]
    assert ota.returncode == 1 and "Traceback" not in said
    assert f"ota: source2's radio ({n210.address_of('source2')}) stopped answering" in said
    logged = [row for row in json_lines((tmp_path / "log").read_text()) if row.get("source") == 1]
    (recording := sigmf.fromfile(tmp_path / "source1")).validate()
    assert len(recording.get_annotations()) == len(logged) >= 5
    assert -17 < logged[-1]["level_db"] < -7 and logged[-1]["rx_gain"] > 20


def test_a_network_that_goes_down_ends_the_command_and_does_not_abort_it(bench, tmp_path):
    """UHD then throws as it stops its streams, where C++ allows no exception."""
    space, _ = bench
    ota = start_ota(space, tmp_path, ["relay"], "--turnaround", "10ms")
    while not (tmp_path / "log").exists() or (tmp_path / "log").read_text().count("\n") < 2:
        with pytest.raises(subprocess.TimeoutExpired):
            ota.wait(0.05)
    space.run("ip", "address", "flush", "dev", "lo")
    said = ota.communicate(timeout=60)[1]
    assert ota.returncode == 1 and "relay: 0 of" in said and "terminate" not in said
    assert "ota: relay's radio" in said and "stopped answering" in said
