"""What a computer needs for real radios, on made-up trees. No radio is sought or opened."""

import functools
import os
import sys

import pytest
from gnuradio import uhd
from gnuradio.twrelay import RoundPlan
from gnuradio.twrelay.cli import doctor
from gnuradio.twrelay.experiments import radios
from gnuradio.twrelay.radio.usrp import host_setup, opening

IMAGES = "usr/share/uhd/images"
RULES = "lib/udev/rules.d/60-uhd-host.rules"
B200_RULE = 'SUBSYSTEMS=="usb", ATTRS{idVendor}=="2500", ATTRS{idProduct}=="0020", MODE:="0666"'
RULE = f"{B200_RULE}\n{B200_RULE.replace('0020', '0022')}"
READY = {
    f"{IMAGES}/usrp_b200_fw.hex": "",
    f"{IMAGES}/usrp_b210_fpga.bin": "",
    "usr/bin/uhd_images_downloader": "",
    RULES: RULE,
    "proc/sys/net/core/rmem_max": "50000000\n",
    "proc/sys/net/core/wmem_max": "33554432\n",
}
DOWNLOAD = "/usr/bin/uhd_images_downloader -t b2xx -i "
NO_FIRMWARE = {f"{IMAGES}/usrp_b200_fw.hex": None}


@pytest.fixture
def computer(tmp_path, monkeypatch):
    """Makes a ready computer's tree with some changes, where None leaves a file out."""
    monkeypatch.delenv("UHD_IMAGES_DIR", raising=False)
    monkeypatch.delenv("UHD_PKG_PATH", raising=False)
    monkeypatch.setattr(sys, "base_prefix", "/home/me/conda")

    def make(changes):
        for name, text in (READY | changes).items():
            if text is not None:
                (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
                (tmp_path / name).write_text(text)
        return tmp_path

    return make


@pytest.mark.parametrize(
    ("changes", "fix"),
    [
        (NO_FIRMWARE, f"sudo {DOWNLOAD}/{IMAGES}"),
        ({f"{IMAGES}/usrp_b210_fpga.bin": None}, f"sudo {DOWNLOAD}/{IMAGES}"),
        (NO_FIRMWARE | {"usr/bin/uhd_images_downloader": None}, "sudo apt install uhd-host && "),
        ({"usr/local/lib/libuhd.so": ""}, "sudo /usr/local/bin/uhd_images_downloader"),
        ({"home/me/conda/lib/libuhd.so": ""}, "/home/me/conda/bin/uhd_images_downloader"),
        ({RULES: None}, "sudo apt install uhd-host, or copy"),
        ({RULES: f"# {B200_RULE}"}, "sudo apt install uhd-host, or copy"),
        ({RULES: B200_RULE}, f"echo '{RULE.splitlines()[1]}' | sudo tee"),
        ({"proc/sys/net/core/rmem_max": "212992\n"}, "sudo sysctl -w net.core.rmem_max=50000000"),
        ({"proc/sys/net/core/wmem_max": "1048576\n"}, "sudo sysctl -w net.core.wmem_max=33554432"),
    ],
)
def test_each_lack_is_named_with_its_fix(computer, changes, fix):
    (problem,) = host_setup.problems(computer(changes))
    assert f"Fix: {fix}" in problem


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {RULES: None, "etc/udev/rules.d/uhd-usrp.rules": RULE},
        {RULES: 'ATTRS{idVendor}=="2500", MODE:="0666"'},
        {"proc/sys/net/core/rmem_max": None},
        {name: None for name in READY if not name.startswith("usr")},
    ],
    ids=["ready", "copied rules", "any model", "container", "not Linux"],
)
def test_nothing_is_said_without_cause(computer, changes):
    assert host_setup.problems(computer(changes)) == []


def test_condas_uhd_brings_its_own_rules(computer):
    _, problem = host_setup.problems(computer({RULES: None, "home/me/conda/lib/libuhd.so": ""}))
    assert "Fix: sudo cp /home/me/conda/lib/uhd/utils/uhd-usrp.rules /etc/udev/" in problem


def test_only_the_first_images_folder_that_exists_counts(computer, monkeypatch):
    root = computer({"my images/other": ""})
    monkeypatch.setenv("UHD_IMAGES_DIR", "/absent")
    assert host_setup.problems(root) == []
    monkeypatch.setenv("UHD_IMAGES_DIR", f"/absent::/my images:/{IMAGES}")
    (problem,) = host_setup.problems(root)
    assert problem.endswith(f"Fix: {DOWNLOAD}'/my images'")


def test_doctor_gives_notes_and_no_faults(computer, monkeypatch):
    root = computer(NO_FIRMWARE | {RULES: None})
    monkeypatch.setattr(host_setup, "problems", functools.partial(host_setup.problems, root))
    monkeypatch.setattr(doctor, "_try_python", lambda code, **_: (True, ""))
    assert list(doctor._usrps())[-2:] == [(doctor.NOTE, text) for text in host_setup.problems()]


@pytest.mark.parametrize(
    ("args", "on_usb"),
    [("serial=A", True), ("type=b200", True), ("addr=made-up", False), ("type=x300", False)],
)
def test_no_answer_names_images_and_rules_only_for_usb(computer, monkeypatch, args, on_usb):
    def nothing_found(*_):
        raise LookupError("No devices found for ----->")

    found = host_setup.usb_problems(computer(NO_FIRMWARE | {RULES: None}))
    monkeypatch.setattr(host_setup, "usb_problems", lambda: found)
    monkeypatch.setattr(uhd, "usrp_source", nothing_found)
    monkeypatch.setattr(uhd, "usrp_sink", nothing_found)
    with pytest.raises(RuntimeError, match=f"no USRP answers to {args}") as raised:
        opening.Radio(args, RoundPlan(freq=915e6), opening.Frontend())
    assert [problem in str(raised.value) for problem in found] == [on_usb] * 2


@pytest.mark.parametrize(
    ("second", "level"), [("type=twrelay_virtual", "warning"), ("serial=A", "info")]
)
def test_uhd_may_say_what_it_is_loading_into_a_real_radio(monkeypatch, second, level):
    def stop(*_):
        raise InterruptedError

    monkeypatch.setattr(os, "environ", {})
    monkeypatch.setattr(radios, "usrp_address", stop)  # before anything is opened
    with pytest.raises(InterruptedError):
        radios.open_experiment(
            RoundPlan(), {"relay": "type=twrelay_virtual", "source1": second}, {}
        )
    assert os.environ["UHD_LOG_CONSOLE_LEVEL"] == level
