"""`twrelay sweep --methods module:function`. tests/studies/test_sweep.py has the workers."""

import json
import os
import shutil
import sys
from pathlib import Path

import pytest
from gnuradio.twrelay.studies.sweep_plot import plot_sweep

from support import json_lines

SWEEP = "sweep --snr 10,20 --block-len 4 --workers 1 --json --out out --methods"
CONSTANT = "import numpy as np\ndef f(x, own, partner):\n    return np.full(len(x), {})\n"


@pytest.fixture
def sweep(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # Plots take most of the time, and test_studies.py checks them.
    monkeypatch.setattr("gnuradio.twrelay.studies.run_sweep.plot_sweep", lambda *_: None)
    return lambda methods, *args: cli(*SWEEP.split(), methods, "--trials", 50, *args)


def write(name, text):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(text)


def test_it_gets_what_ours_get_and_can_spoil_neither_them_nor_the_json(sweep):
    write(
        "mine.py",
        "from gnuradio import twrelay\n"
        "def f(samples, own, partner):\n"
        "    print('thinking')\n"
        "    offsets = twrelay.estimate_cfo(samples, own, partner, 'ml')\n"
        "    samples[:] = 0\n"
        "    return list(offsets)",
    )
    path = list(sys.path)
    _, out, err = sweep("mine:f,gnuradio.twrelay:estimate_cfo,ml,joint")
    assert len(json_lines(out)) == 2 and "thinking" in err
    for row in json_lines(out):
        assert row["mine:f_mse"] == row["ml_mse"] != row["joint_mse"]
        assert row["gnuradio.twrelay:estimate_cfo_mse"] == row["joint_mse"]
    assert "mine" not in sys.modules and sys.path == path


@pytest.mark.parametrize(
    ("name", "source", "reason"),
    [
        ("other:f", "", "other:f names no module in"),
        ("mine.py:f", "", "leave out the .py"),
        ("mine:g", "f = g = 3", "mine has no function g"),
        ("mine:", "", "module:function"),
        ("=cmd|x:$f$", "", "module:function"),
        ("mine:f", "def f(:", "cannot be imported: SyntaxError"),
        ("mine:f", "import not_there", "No module named 'not_there'"),
        ("mine:f", "raise SystemExit(0)", "cannot be imported: SystemExit"),
        ("mine:f", "def f(x): pass", "(samples, own, partner)"),
        ("mine:f", CONSTANT.format("1 / 0"), "ZeroDivisionError: division by zero"),
        ("mine:f", CONSTANT.format("x.nothing"), "mine.py, line 3)"),
        ("mine:f", "def f(*_): pass", "returned NoneType"),
        ("mine:f", "def f(*_): return 0.0", "in shape (7,), but returned shape ()"),
        ("mine:f", "def f(x, *_): return abs(x[:, :1])", "returned shape (7, 1)"),
        ("mine:f", CONSTANT.format("1j"), "returned complex128"),
        ("mine:f", CONSTANT.format("np.nan"), "NaN or Inf for 7 of 7"),
        ("mine:f", CONSTANT.format("-3000"), "must return cycles/sample"),
    ],
)
def test_a_faulty_estimator_gets_one_line_and_nothing_is_written(sweep, name, source, reason):
    write("mine.py", source)
    status, out, err = sweep(name)
    assert (status, out, err.count("\n")) == (2, "", 1) and reason in err
    assert os.listdir() == ["mine.py"]


def test_a_module_that_would_hide_one_in_use_is_refused(sweep):
    write("json.py", CONSTANT.format(0))
    assert "rename it" in sweep("json:f")[2]


def test_a_later_fault_names_its_point_and_a_sweep_with_no_trials_is_not_in_the_way(sweep):
    write("mine.py", CONSTANT.format("np.nan if len(x) == 50 else 0"))
    status, _, err = sweep("mine:f")
    assert status == 2 and "at snr_db = 10, estimator mine:f returned NaN" in err
    write("mine.py", CONSTANT.format(0))
    assert sweep("mine:f")[0] == 0


@pytest.mark.parametrize(
    ("edited", "reason"),
    [
        ("mine.py", "source has been edited"),
        ("parts/rare.py", "source has been edited"),
        ("weight.txt", "now gives other answers"),
    ],
)
@pytest.mark.parametrize("folder", [".", "elsewhere"])
def test_a_resume_never_mixes_two_versions(sweep, monkeypatch, folder, edited, reason):
    files = {
        "mine.py": "import pathlib\n"
        "def f(x, own, partner):\n"
        "    if len(x) == 50:\n"
        "        from parts import rare\n"
        "    return [float(pathlib.Path(__file__).with_name('weight.txt').read_text())] * len(x)\n"
        "VERSION = 0.00",
        "parts/rare.py": "VERSION = 0.00",
        "weight.txt": "0.00",
    }
    for name, text in files.items():
        write(f"{folder}/{name}", text)
    monkeypatch.syspath_prepend(os.path.abspath("elsewhere"))
    assert sweep("mine:f")[0] == 0
    assert "Resuming after 100" in sweep("mine:f", "--trials", 100)[2]

    before = Path("out/sweep.json").read_bytes()
    write(f"{folder}/{edited}", files[edited].replace("0.00", "0.01"))
    status, _, err = sweep("mine:f", "--trials", 150)
    assert status == 2 and reason in err and Path("out/sweep.json").read_bytes() == before
    status, _, err = sweep("mine:f", "--force")
    assert status == 0 and "Resuming" not in err


def test_a_random_estimator_is_warned_of_and_still_resumes(sweep):
    write("mine.py", CONSTANT.format("rng.random() / 100") + "rng = np.random.default_rng(1)")
    assert "cannot be repeated exactly" in sweep("mine:f")[2]
    assert "Resuming" in sweep("mine:f", "--trials", 100)[2]


def test_a_stored_sweep_is_redrawn_without_the_code_that_it_names(sweep, cli, monkeypatch):
    write("mine.py", CONSTANT.format(0))
    rows = json_lines(sweep("mine:f")[1])
    monkeypatch.setattr("gnuradio.twrelay.studies.run_sweep.plot_sweep", plot_sweep)
    write("mine.py", "open('was run', 'w').close()")
    stored = json.loads(Path("out/sweep.json").read_text())
    shutil.rmtree("out")

    stored["points"][1] = {"done": 0, "sums": {}}
    write("out/sweep.json", text := json.dumps(stored))
    status, out, err = cli("sweep", "--redraw", "--json", "--out", "out")
    assert (status, json_lines(out)) == (0, rows[:1]) and "50 of 100 trials" in err
    assert Path("out/sweep.png").exists() and Path("out/sweep.json").read_text() == text
    assert "other settings" in sweep("ml")[2]
    assert not Path("was run").exists()

    write("out/sweep.json", text.replace("mine:f", "=1+1"))
    assert "damaged" in cli("sweep", "--redraw", "--out", "out")[2]
