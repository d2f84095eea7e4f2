"""Install as users do, away from the checkout, and use only what was installed."""

import json
import os
import re
import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
import yaml
from gnuradio import twrelay
from namespaces import Namespace, join, obstacle, round_trips

from support import ROOT, noise, place, tone

# A test here runs up to twenty programs, and each has a timeout of its own.
pytestmark = pytest.mark.timeout(1200)

BASE_PYTHON = os.path.realpath(sys._base_executable)  # in Python 3.10 that is the venv's link
NOT_PASSED_ON = "PYTHONPATH", "GRC_BLOCKS_PATH", "PYTHONDONTWRITEBYTECODE"
ENVIRONMENT = {k: v for k, v in os.environ.items() if k not in NOT_PASSED_ON}
ENVIRONMENT |= {"QT_QPA_PLATFORM": "offscreen", "OPENBLAS_NUM_THREADS": "1"}
if next(Path(sys.base_prefix).glob("lib/python3*/*-packages/numba"), None):
    ENVIRONMENT["TWRELAY_NUMBA"] = "0"  # or each new install would spend minutes on compiling
# What the scripts that drive a Qt example share. It is the module `view`, and its window is `top`.
WINDOW = """
import importlib, json, re, sys
import numpy as np
from PyQt5 import Qt
from gnuradio import blocks
application = Qt.QApplication([])
view = importlib.import_module(sys.argv[1])
top = getattr(view, sys.argv[1])(**json.loads(sys.argv[2]))
view.snippets_main_after_init(top)
def until(condition, may_fail=False):
    while not condition():
        application.processEvents(Qt.QEventLoop.WaitForMoreEvents)
        held = (getattr(part, "error", None) for part in vars(top).values())
        errors = [error for error in held if isinstance(error, Exception)]  # not top.logger.error
        assert may_fail or not errors, errors  # or else the wait would never end
def plain(label):
    return re.sub("(<.*?>|&ensp;| )+", " ", label.text())
def report(**facts):
    whole = top.top_scroll.viewport().rect().contains(top.top_widget.rect())
    print(json.dumps({"size": [top.width(), top.height()], "whole": whole, **facts}))
"""


def call(*args, cwd, status=0, **extra):
    done = subprocess.run(
        list(map(str, args)),
        cwd=cwd,
        env=ENVIRONMENT | extra,
        capture_output=True,
        text=True,
        timeout=180,
    )
    assert done.returncode == status, done.stdout + done.stderr
    # Unless a script spoils the gains, all is well, so no block may give advice.
    advice = [line for line in done.stderr.splitlines() if " finds that " in line]
    assert all("gain by about" in line and "_gain_source1(" in str(args) for line in advice)
    assert "UserWarning" not in done.stderr
    return done.stderr if status else done.stdout


def copy_of_sources(folder):
    ignored = shutil.ignore_patterns(".*", "__pycache__", "build", "*.egg-info")
    return shutil.copytree(ROOT, folder / "source", ignore=ignored)


def package_files(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder) for path in files if "__pycache__" not in path.parts}


class Installed:
    """A CMake install with no venv, so on Debian also with none of the optional packages."""

    def __init__(self, folder):
        self.folder, self.prefix = folder, folder / "prefix"
        source = copy_of_sources(folder)
        options = "-S", source, "-B", "build", f"-DCMAKE_INSTALL_PREFIX={self.prefix}"
        call("cmake", *options, cwd=folder, CC="/no/compiler", CXX="/no/compiler")
        call("cmake", "--install", "build", cwd=folder)
        shutil.rmtree(source)
        self.packages = next(self.prefix.rglob("gnuradio/twrelay")).parents[1]

    def twrelay(self, *args, **extra):
        command = self.prefix / "bin" / "twrelay"
        return call(command, *args, cwd=self.folder, **{"HOME": str(self.folder), **extra})

    def python(self, *args, status=0):
        # Qt would otherwise give a window the size that it last had on this machine.
        places = {"PYTHONPATH": str(self.packages), "XDG_CONFIG_HOME": str(self.folder)}
        return call(BASE_PYTHON, *args, cwd=self.folder, status=status, **places)

    def window(self, example, script, **settings):
        """What the script reports. Each time, all of the window must fit 1366 x 768."""
        program = f"{WINDOW}{script}\ntop.stop(); top.wait()"
        out = self.python("-c", program, example, json.dumps(settings))
        reports = [json.loads(line) for line in out.splitlines() if line.startswith("{")]
        for report in reports:
            (width, height), room = report["size"], 768 - 70  # less a title bar and a panel
            assert report["whole"] and width <= 1366 and height <= room, (width, height)
        return reports


def estimates_printed(text):
    lines = re.findall(r"(\d+) bursts, true (\S+) Hz, mean (\S+) Hz, RMS error (\S+) Hz", text)
    return [tuple(map(float, line)) for line in lines]


def check_headless(installed):
    out = installed.python("two_way_relay_headless.py", "--bursts", 60, "--freq-2", 5000)
    for (count, truth, mean, rms), expected in zip(
        estimates_printed(out), (4e3, -4e3), strict=True
    ):
        assert (count, truth) == (60, expected)
        assert abs(mean - expected) < 50 and rms < 150


def check_embedded(installed):
    out = call(BASE_PYTHON, "two_way_relay_embedded.py", cwd=installed.folder)
    assert [line[0] for line in estimates_printed(out)] == [200, 200]
    # Stock GNU Radio alone runs it; the module then estimates from the same samples.
    script = """
import importlib.util, numpy as np
from gnuradio import blocks
from two_way_relay_embedded import two_way_relay_embedded
top = two_way_relay_embedded(bursts=40)
heard = [blocks.vector_sink_c() for _ in (1, 2)]
top.connect(top.head_1, heard[0])
top.connect(top.head_2, heard[1])
top.run()
hz = [top.estimates_1.data(), top.estimates_2.data()]
np.savez("embedded", heard=[sink.data() for sink in heard], hz=hz)
"""
    call(BASE_PYTHON, "-c", script, cwd=installed.folder)
    saved, pair = np.load(installed.folder / "embedded.npz"), twrelay.optimal_pair()
    for k, truth in enumerate((-3000, 3000)):
        ours = twrelay.estimate_cfo(
            saved["heard"][k].reshape(40, -1), pair[k], pair[1 - k], "correlator"
        )
        np.testing.assert_allclose(saved["hz"][k], 1e6 * ours, atol=1e-3)
        assert np.mean(saved["hz"][k]) == pytest.approx(truth, abs=80)


def check_gui(installed):
    script = r"""
top.set_freq_2(4000); top.set_snr_db(30)
top.set_rotated(0); top.set_rotated(1)
lines = "error_paper error_joint emcb_above emcb_below whole_burst_above whole_burst_below"
sinks = [blocks.vector_sink_f() for _ in lines.split()]
for name, sink in zip(lines.split(), sinks):
    top.connect(getattr(top, name), sink)
top.start(); top.show()
until(lambda: re.search(r"(last ([3-9]\d|\d{3,}) bursts.*){2}", plain(top.readout)))
until(lambda: all(any(sink.data()) for sink in sinks) and "..." not in plain(top.readout))
top.stop(); top.wait()
report(text=plain(top.readout), plotted=[sink.data() for sink in sinks])
top.set_method("ml")
until(lambda: "last 0 bursts" in plain(top.readout))
"""
    (seen,) = installed.window("two_way_relay_gui", script)
    paper, emcb, joint, whole_burst, *means = map(float, re.findall(r"(\S+) Hz", seen["text"]))
    assert means == pytest.approx([3000, -3000], abs=40)
    # docs/results.md: at 30 dB the EMCB is 1.37e-5 rad^2 a block, and joint's bound 0.56 of it.
    assert emcb == pytest.approx(np.sqrt(1.37e-5) / (2 * np.pi * 16) * 1e6, rel=0.1)
    assert whole_burst == pytest.approx(np.sqrt(0.56) * emcb, rel=0.05)
    drawn = [line[-1] for line in seen["plotted"][2:]]
    assert drawn == pytest.approx([emcb, -emcb, whole_burst, -whole_burst], abs=0.06)
    counts = map(int, re.findall(r"last (\d+)", seen["text"]))
    for shown, bound, count, errors in zip(
        (paper, joint), (emcb, whole_burst), counts, seen["plotted"], strict=False
    ):
        # Those are `count` estimates in a row, but just which depends on when it stopped.
        mse = np.convolve(np.square(errors), np.ones(count) / count, "valid")
        assert min(abs(np.sqrt(mse) / shown - 1)) < 0.1 and 0.3 < shown / bound < 3


def check_wifi(installed):
    (installed.folder / "empty").touch()
    for path, fault in ("capture.ci16", "is not a file"), ("empty", "holds no samples"):
        said = installed.python("wifi_recording.py", "--path", path, status=1)
        assert f"{path} {fault}" in said and "jhshi/openofdm" in said and "Traceback" not in said
    packet = np.r_[twrelay.wifi_stf().samples, noise(1, 400)] * tone(-35e3 / 20e6, 560)
    samples = place(3000, [(100, packet), (1500, packet)]) + noise(2, 3000, 0.003)
    np.round(3000 * samples).view(float).astype("<i2").tofile(installed.folder / "capture.ci16")
    count, median = re.search(
        r"(\d+) packets, median (\S+)", installed.python("wifi_recording.py")
    ).groups()
    assert (int(count), float(median)) == (2, pytest.approx(-35e3, abs=200))


def write_default_blocks(folder):
    """A flowgraph of blocks that were dropped in with their defaults."""
    chain = [
        "brp_source",
        "link_channel",
        "af_relay",
        "cfo_estimator",
        "cfo_corrector",
        "q_filter",
        "cfo_probe",
    ]
    states = {"states": {"coordinate": [0, 0], "rotation": 0, "state": "enabled"}}
    parts = [{"name": name, "id": f"twrelay_{name}", "parameters": {}, **states} for name in chain]
    parts[0]["parameters"] = {"count": "3", "preamble": "pair[1]"}
    parts += [
        {"name": "pair", "id": "variable_twrelay_preamble_pair", "parameters": {}, **states},
        {"name": "samp_rate", "id": "variable", "parameters": {"value": "32000"}, **states},
        {"name": "sink", "id": "blocks_vector_sink_x", "parameters": {"type": "float"}, **states},
    ]
    flowgraph = {
        "options": {"parameters": {"id": "defaults", "generate_options": "no_gui"}, **states},
        "blocks": parts,
        "connections": [[a, "0", b, "0"] for a, b in zip(chain, [*chain[1:], "sink"], strict=True)],
        "metadata": {"file_format": 1},
    }
    (folder / "defaults.grc").write_text(yaml.safe_dump(flowgraph))


def check_default_blocks(installed):
    script = "from defaults import defaults; t = defaults(); t.run(); print(*t.sink.data())"
    assert list(map(float, installed.python("-c", script).split())) == pytest.approx(
        [0] * 3, abs=1e-3
    )


def virtual_estimates(text):
    """(source, Hz) of each estimate that a Message Debug printed."""
    return re.findall(r"\(source \. (\d)\).*?\(cfo_hz \. (\S+?)\)", text)


def assert_both_sources_measured(text, rounds):
    for source, truth in (("1", 3934.5), ("2", -3934.5)):
        offsets = [float(hz) for who, hz in virtual_estimates(text) if who == source]
        assert offsets == pytest.approx([truth] * rounds, abs=60)


def check_three_nodes(installed):
    assert_both_sources_measured(installed.python("usrp_three_nodes.py", "--rounds", 5), 5)


def check_separate_nodes(installed):
    # The virtual air is inside one process, so the three flowgraphs share one.
    script = """
from usrp_relay_node import usrp_relay_node
from usrp_source_node import usrp_source_node
radio = "type=twrelay_virtual,serial="
nodes = [
    usrp_source_node(args=radio + "a,ppm=-1.7", freq=915e6, source=1, rounds=5, tx_gain=15),
    usrp_source_node(args=radio + "b,ppm=2.6", freq=915e6, source=2, rounds=5, lo_offset=0),
    usrp_relay_node(args=radio + "c,ppm=3.1", freq=915e6),
]
for node in nodes:
    node.start()
for node in nodes[:2]:
    node.wait()
nodes[2].stop(); nodes[2].wait()
"""
    assert_both_sources_measured(installed.python("-c", script), 5)


def check_tunnel_node(installed):
    if reason := obstacle():
        warnings.warn(f"usrp_tunnel_node was compiled but not run: {reason}", stacklevel=1)
        return
    # The relay has the plan of twrelay tunnel, which the example must match.
    script = """
from usrp_tunnel_node import twrelay, usrp_tunnel_node
from gnuradio.twrelay.radio.experiment import Experiment, Frontend
radio = "type=twrelay_virtual,speed=1,serial="
nodes = [usrp_tunnel_node(args=f"{radio}s{k},ppm={k}", freq=915e6, source=k) for k in (1, 2)]
nodes.append(Experiment({"relay": radio + "r"}, twrelay.PipelinedPlan(), Frontend()))
for node in nodes:
    node.start()
print("running", flush=True)
nodes[0].wait()
"""
    with Namespace() as home, Namespace() as near, Namespace() as far:
        environment = ENVIRONMENT | {"PYTHONPATH": str(installed.packages)}
        process = home.start(BASE_PYTHON, "-c", script, cwd=installed.folder, env=environment)
        assert "running\n" in process.stdout
        join(home, near, far)
        assert len(round_trips(near, 3, 1500, interval=0.1)) == 3


def check_link(installed):
    script = r"""
import pmt
stores = {port: blocks.message_debug() for port in ("received", "cancelled", "corrected", "pdus")}
for port, store in stores.items():
    top.msg_connect(top.rx, port, store, "store")
def drawn():
    plots = [w for w in top.findChildren(Qt.QWidget) if w.inherits("QwtPlotCanvas")]
    images = [plot.grab().toImage().convertToFormat(Qt.QImage.Format_RGB32) for plot in plots]
    pixels = [np.frombuffer(i.bits().asstring(i.byteCount()), np.uint32) for i in images]
    return [bool(np.any(p % 256 > (p >> 16) % 256 + 60)) for p in pixels]  # more blue than red
top.start(); top.show()
until(lambda: min(store.num_messages() for store in stores.values()) > 1)
until(lambda: "receiving" in plain(top.counters) and drawn() == [True] * 3)
*stages, packet = (pmt.to_python(store.get_message(1))[1] for store in stores.values())
report(bytes=len(packet), qpsk=[float(abs(np.mean(x**4)) / np.mean(abs(x) ** 4)) for x in stages])
top.set_snr_db(-20)
# The count on the screen and the store of packets each lag behind the receiver.
def counts(): return [*map(int, re.findall(r"source \d (\d+)", plain(top.counters)))]
until(lambda: "NO FRAMES" in plain(top.counters) and drawn() == [False] * 3
    and stores["pdus"].num_messages() == counts()[1])
report(text=plain(top.counters))
"""
    live, dead = installed.window("two_way_link_gui", script)
    received, cancelled, corrected = live["qpsk"]
    assert live["bytes"] == 200 and max(received, cancelled) < 0.3 and corrected > 0.8
    sent, delivered = map(int, re.findall(r"source \d (\d+)", dead["text"]))
    assert sent > delivered > 1


LIVE_VIEW = """
import inspect
# Copy what each plot is given.
wire = r"self.monitor, (\\d+)\\), \\(self.(\\w+), (\\d+)"
lines = {}
for port, plot, line in re.findall(wire, inspect.getsource(view)):
    lines[plot + line] = probe = blocks.probe_signal_vf(getattr(top, plot).vlen())
    top.connect((top.monitor, int(port)), probe)
def see(pattern):
    until(lambda: re.search(pattern, top.table.text(), re.DOTALL), may_fail="STOPPED" in pattern)
    report(text=plain(top.table), **{name: list(probe.level()) for name, probe in lines.items()})
top.start(); top.show()
"""


def check_live_view(installed):
    steps = r"see(r'source2.*;\d\d+ of'); top.set_rx_gain_source1(60); see('CLIPPING.*15, 60')"
    good, loud = installed.window("usrp_live_view", LIVE_VIEW + steps)
    assert good["text"].count("running") == 3 and good["text"].count(" 15, 20 ") == 3
    for k, truth in enumerate((3934.5, -3934.5)):
        assert np.mean(good[f"plot_offset{k + 1}0"][-8:]) == pytest.approx(truth, abs=60)
        assert good[f"plot_offset{k + 1}1"][-1] == pytest.approx(truth, abs=100)
        assert 18 < np.mean(good[f"plot_snr{k}"][-8:]) < 35
        assert 7 <= np.argmax(good[f"plot_channel{k}"]) <= 10  # delay 0 is item 8
    assert 0 < np.std(good["plot_mismatch0"][-8:]) < 150
    assert all(-30 < good[f"plot_level{k}"][-1] < -6 for k in range(3))
    assert re.search("source1 +CLIPPING.* 15, 60 ", loud["text"])

    # On the model with the least gain, a slider goes past the end, and then a cable comes out.
    steps = "top.set_tx_gain_source1(40); see('15, 20.*31.5, 20'); see('STOPPED.*NO ROUNDS')"
    serials = {"relay": "r,speed=1,unplug=2", "source1": "a,pos=-200", "source2": "b,pos=45"}
    radios = {
        f"{k}_args": f"type=twrelay_virtual,model=n210,serial={v}" for k, v in serials.items()
    }
    _, dead = installed.window("usrp_live_view", LIVE_VIEW + steps, **radios)
    assert re.search("STOPPED: relay.*stopped answering", dead["text"])


def check_first_run(installed):
    script = """
top.connect(top.source1, offsets := blocks.vector_sink_f())
top.start(); top.show()
Qt.QTimer(top, interval=20).start()
until(lambda: len(offsets.data()) > 1)
top.set_tx_gain(10)
report(offsets=offsets.data()[:2], gain=top.source2.uhd_sink.get_gain(0))
"""
    (seen,) = installed.window("usrp_first_run", script)
    assert seen["offsets"] == pytest.approx([3934.5] * 2, abs=100) and seen["gain"] == 10


def check_ofdm(installed):
    for cancel, allowed in (1, (19, 20)), (0, (0,)):
        out = installed.python("two_way_ofdm.py", "--packets", 20, "--cancel", cancel)
        counts = re.findall(r"source \d: (\d+) of the partner's 20 packets", out)
        assert len(counts) == 2 and all(int(count) in allowed for count in counts)


def check_usrp_ofdm(installed):
    out = installed.python("usrp_ofdm.py", "--packets", 20)
    counts = re.findall(r"source \d: (\d+) of the partner's 20 packets arrived intact", out)
    assert len(counts) == 2 and all(int(count) >= 19 for count in counts)


def check_antennas(installed):
    out = installed.python("two_relays_two_antennas.py", "--bursts", 100, "--offset", 5000)
    one, two = estimates_printed(out)
    assert one[:2] == two[:2] == (100, 5000)
    assert abs(two[2] - 5000) < 30 and two[3] < 0.9 * one[3]


EXAMPLES = {
    "two_way_ofdm": check_ofdm,
    "usrp_first_run": check_first_run,
    "usrp_ofdm": check_usrp_ofdm,
    "two_relays_two_antennas": check_antennas,
    "usrp_live_view": check_live_view,
    "two_way_link_gui": check_link,
    "usrp_three_nodes": check_three_nodes,
    "usrp_source_node": check_separate_nodes,
    "usrp_relay_node": check_separate_nodes,
    "usrp_tunnel_node": check_tunnel_node,
    "two_way_relay_headless": check_headless,
    "two_way_relay_embedded": check_embedded,
    "two_way_relay_gui": check_gui,
    "wifi_recording": check_wifi,
}


def test_cmake_install_compiles_and_runs_every_example(tmp_path):
    installed = Installed(tmp_path)
    listed = [Path(line) for line in installed.twrelay("examples").splitlines()]
    assert {path.stem for path in listed} == set(EXAMPLES)
    assert all(installed.prefix in path.parents for path in listed)
    write_default_blocks(tmp_path)
    installed.twrelay("grc", "--compile", ".", *EXAMPLES, "defaults.grc")
    for check in (*dict.fromkeys(EXAMPLES.values()), check_default_blocks):
        check(installed)
    manifest = f"share/gnuradio/manifests/twrelay/MANIFEST-{twrelay.__version__}.yml"
    assert yaml.safe_load((installed.prefix / manifest).read_text())["title"] == "gr-twrelay"
    blocks = installed.prefix / "share/gnuradio/grc/blocks"
    # The usual cache has the plug-in already, under the digest of these same sources.
    cache = os.getenv("XDG_CACHE_HOME") or str(Path.home() / ".cache")
    findings = installed.twrelay("doctor", GRC_BLOCKS_PATH=str(blocks), XDG_CACHE_HOME=cache)
    assert "FAULT" not in findings and f"GRC searches {blocks}" in findings
    assert "the virtual radio is built" in findings


def test_pip_install_from_a_git_url_runs_the_demo(tmp_path):
    source = copy_of_sources(tmp_path)
    identity = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for step in (["init"], ["add", "."], [*identity, "commit", "-m", "test"]):
        call("git", *step, cwd=source)
    call(BASE_PYTHON, "-m", "venv", "--system-site-packages", "--without-pip", "venv", cwd=tmp_path)
    # pip builds a wheel and installs that. Ours does it, which saves installing another.
    pip = sys.executable, "-m", "pip", "--python", tmp_path / "venv/bin/python"
    options = "--no-deps", "--no-compile", "--ignore-installed"  # conda's Python may have a copy
    call(*pip, "install", *options, f"git+file://{source}", cwd=tmp_path)
    shutil.rmtree(source)
    installed = next(tmp_path.glob("venv/lib/*/site-packages/gnuradio"))
    assert package_files(installed) == package_files(ROOT / "python")
    assert re.search(
        r"joint +1 +-3000 Hz +-[23]\d\d\d Hz",
        call("venv/bin/twrelay", "demo", "--bursts", 5, cwd=tmp_path),
    )
    call("venv/bin/twrelay", "grc", "--compile", ".", "two_way_relay_headless", cwd=tmp_path)
    assert "twrelay.cfo_estimator(" in (tmp_path / "two_way_relay_headless.py").read_text()


def test_ctest_runs_block_tests_on_the_source_tree_or_says_what_they_lack(tmp_path):
    def configure(*options):
        call("cmake", "-S", ROOT, "-B", ".", *options, cwd=tmp_path)

    configure(f"-DQA_PYTHON_EXECUTABLE={sys.executable}")
    call("cmake", "--build", ".", cwd=tmp_path)
    listed = re.findall(r"#\d+: qa_(\w+)", call("ctest", "-N", cwd=tmp_path))
    assert sorted(listed) == sorted(p.stem[5:] for p in ROOT.glob("tests/blocks/test_*.py"))
    assert re.search(r"\d+ passed", call("ctest", "-V", "-R", "qa_q_filter", cwd=tmp_path))

    # This Python has no packages at all, so our advice can have come only from the source tree.
    call(BASE_PYTHON, "-m", "venv", "--without-pip", "bare", cwd=tmp_path)
    next(tmp_path.glob("bare/lib/*/site-packages")).joinpath("gnuradio").mkdir()
    configure(f"-DQA_PYTHON_EXECUTABLE={tmp_path}/bare/bin/python")
    done = subprocess.run(["ctest"], cwd=tmp_path, capture_output=True, text=True, timeout=60)
    assert done.returncode and "The tests need pytest, " in done.stdout + done.stderr
    assert "qa_" not in done.stdout


def test_the_venv_has_this_clone_even_where_a_copy_is_installed(tmp_path):
    (tmp_path / "gnuradio/twrelay").mkdir(parents=True)
    (tmp_path / "gnuradio/twrelay/__init__.py").touch()
    code = "from gnuradio import twrelay; print(twrelay.__file__)"
    found = call(sys.executable, "-c", code, cwd=tmp_path, PYTHONPATH=str(tmp_path))
    assert found.strip() == twrelay.__file__


def test_gr_modtool_refuses_before_it_edits_anything(tmp_path):
    package = shutil.copytree(ROOT / "python/twrelay/theory", tmp_path / "python/twrelay")
    shutil.copy(ROOT / "CMakeLists.txt", tmp_path)
    before = package_files(tmp_path), (package / "__init__.py").read_text()
    options = "-tsync", "-lpython", "--argument-list=a", "--copyright=me", "--add-python-qa", "mine"
    said = call("gr_modtool", "add", *options, cwd=tmp_path, status=1)
    assert "No GNU Radio module found" in said
    assert (package_files(tmp_path), (package / "__init__.py").read_text()) == before


def test_the_venv_left_numpy_alone():
    assert (
        call(BASE_PYTHON, "-c", "import numpy; print(numpy.__file__)", cwd=ROOT).strip()
        == np.__file__
    )
