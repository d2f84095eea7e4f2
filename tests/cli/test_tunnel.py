import json
import re
import subprocess
import sys

import pytest
from namespaces import Namespace, obstacle, round_trips, tunnel

VIRTUAL = ("tunnel", "--virtual", "--freq", "915M")


@pytest.fixture(scope="module")
def allowed():
    if reason := obstacle("setpriv"):
        pytest.skip(reason)


def test_full_size_pings_return_until_a_device_is_deleted(allowed):
    # In QPSK so short a slot would not hold them.
    options = "--modulation", "16qam", "--payload-len", "10k", "--snr", 40, "--duration", 100
    with tunnel(*options, stderr=subprocess.PIPE) as ((process,), near, far):
        assert len(round_trips(near, 5, 1500, interval=0.1)) == 5
        assert "twr2" in far.run("ip", "link")
        near.run("ip", "link", "delete", "twr1")
        assert process.wait(20) == 1
        assert process.stderr.read().endswith("the device twr1 was deleted\n")
        *_, last = map(json.loads, process.stdout)
        assert last["device"] == "twr2" and last["received"] >= 5 and last["bad_frames"] == 0
        assert last["shed_frames"] == last["shed_rounds"] == 0
        assert "twr2" not in far.run("ip", "link")


def test_packets_that_are_too_long_or_meet_a_device_that_is_down_are_shown(allowed):
    with Namespace() as home:
        words = ["-m", "gnuradio.twrelay", *VIRTUAL, "--duration", 100, "--interval", 0.2]
        words += ["--modulation", "bpsk"]
        process = home.start(sys.executable, *words, stderr=subprocess.PIPE)
        assert process.stdout.readline()
        home.run("ip", "address", "add", "192.0.2.1/30", "dev", "twr1")
        home.run("ip", "link", "set", "twr1", "mtu", 9000, "up")
        for size in (3000, 56):
            home.run("ping", "-c", 3, "-i", 0.01, "-W", 0.01, "-s", size, "192.0.2.2")
        assert any("source1" in line and "refused 3," in line for line in process.stdout)
        assert any(re.search("source2.* unwritten [3-9]", line) for line in process.stdout)
        process.terminate()
        said = process.communicate(timeout=30)[1]
        assert said.count("3028 bytes") == said.count("twr2 did not take a packet: it is down") == 1
        assert "`ip link set twr1 mtu 803`, or give every host --payload-len 38640 or" in said


@pytest.mark.parametrize(
    ("prefix", "reason"),
    [
        (["setpriv", "--bounding-set=-net_admin", "--inh-caps=-net_admin"], "CAP_NET_ADMIN"),
        ([], "twr2: one of that name exists"),
    ],
)
def test_a_device_that_cannot_be_made_is_explained_and_none_is_left(allowed, prefix, reason):
    with Namespace() as home:
        home.run("ip", "tuntap", "add", "twr2", "mode", "tun")
        words = [*prefix, sys.executable, "-m", "gnuradio.twrelay", *VIRTUAL, "--duration", 1]
        process = home.start(*words, stderr=subprocess.PIPE)
        out, said = process.communicate(timeout=30)
        assert (process.returncode, out, said.count("\n")) == (1, "", 1) and reason in said
        assert "twr1" not in home.run("ip", "link")


@pytest.mark.parametrize(
    ("words", "reason"),
    [
        ((*VIRTUAL, "--tun1", "twr2"), "must differ"),
        ((*VIRTUAL, "--tun1", "sixteen-letters-"), "1 to 15"),
        ((*VIRTUAL, "--tun2", ""), "1 to 15"),
        ((*VIRTUAL, "--payload-len", 500), "in qpsk, must be"),
        ((*VIRTUAL, "--payload-len", 10**7), "1048576"),
        ((*VIRTUAL, "--modulation", "8psk"), "16qam"),
        ((*VIRTUAL, "--duration", 0), "--duration"),
        ((*VIRTUAL, "--interval", 0), "--interval"),
        (("tunnel", "--freq", "1G", "--relay", "type=twrelay_virtual", "--tun1", "a"), "--source1"),
        (("tunnel", "--virtual"), "--freq"),
    ],
)
def test_bad_options_are_refused(cli, words, reason):
    status, out, said = cli(*words)
    assert (status, out) == (2, "") and reason in said
