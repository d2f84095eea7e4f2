"""Ctrl-C, and a reader that goes away. Ctrl-C goes to the whole process group, as in a terminal."""

import os
import signal
import subprocess
import sys

import pytest

from support import json_lines

OTA = "ota --virtual --freq 915M --json --log log"
# The command, with a hook that presses Ctrl-C at a chosen moment.
PROGRAM = """
import ctypes, os, signal, sys
def ctrl_c():
    os.killpg(0, signal.SIGINT)
    while True:
        pass
def after(owner, name):
    usual = getattr(owner, name)
    setattr(owner, name, lambda *args: (usual(*args), ctrl_c())[0])
{}
from gnuradio.twrelay.cli import main
sys.exit(main())
"""
ON_IMPORT = "sys.addaudithook(lambda event, a: event == 'import' and a[0] == {!r} and ctrl_c())"
MOMENTS = {
    "importing NumPy": (ON_IMPORT.format("numpy"), "demo"),
    "importing GNU Radio": (ON_IMPORT.format("pmt"), "demo --save ."),
    "in a callback from C, as Numba's compiler makes": (
        "from gnuradio.twrelay.cli import exchange\n"
        "exchange._transfer = lambda *_: ctypes.CFUNCTYPE(None)(ctrl_c)()",
        f"exchange {__file__} {os.__file__} --out .",
    ),
    "in a flowgraph": (
        "from gnuradio import gr\n"
        "gr.top_block.stop = None  # stopping would wait for a thread that compiles\n"
        "after(sys.modules['gnuradio.gr.top_block']._top_block_waiter, 'start')",
        "demo --bursts 100000 --save .",
    ),
}


def start(folder, args, hook="", **streams):
    return subprocess.Popen(
        [sys.executable, "-c", PROGRAM.format(hook), *args.split()],
        cwd=folder,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        **{"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | streams,
    )


def finish(process):
    try:
        err = process.communicate(timeout=150)[1]
    finally:
        process.kill()
    return process.returncode, err


@pytest.mark.parametrize("moment", MOMENTS)
def test_ctrl_c_leaves_one_line_and_no_file(tmp_path, moment):
    hook, args = MOMENTS[moment]
    status, err = finish(start(tmp_path, args, hook))
    assert status == 130 and err.endswith(": interrupted\n") and err.count("\n") == 1, err
    assert not list(tmp_path.iterdir())


def test_ctrl_c_while_a_worker_starts(tmp_path):
    (tmp_path / "sitecustomize.py").write_text(
        "import os, signal, sys\n"
        "if '--multiprocessing-fork' in sys.argv: os.killpg(0, signal.SIGINT)"
    )
    hook = f"os.environ['PYTHONPATH'] = {str(tmp_path)!r}"
    process = start(tmp_path, "sweep --trials 1e6 --workers 2 --out out", hook)
    status, err = finish(process)
    assert status == 130 and "Traceback" not in err and "leaked" not in err, err
    assert [path.name for path in (tmp_path / "out").iterdir()] == ["sweep.json"]


def test_ctrl_c_before_the_last_round_shows_in_the_status(tmp_path):
    process = start(tmp_path, f"{OTA} --rounds 1000000")
    process.stdout.readline()
    os.killpg(process.pid, signal.SIGINT)
    status, err = finish(process)
    assert status == 130 and "source1: " in err and err.endswith("twrelay ota: interrupted\n")
    assert len(json_lines((tmp_path / "log").read_text())) > 1


@pytest.mark.parametrize("rounds", [0, 6])
def test_with_no_reader_a_finite_run_completes_its_log_and_an_endless_one_ends(tmp_path, rounds):
    reader, writer = os.pipe()
    os.close(reader)
    process = start(tmp_path, f"{OTA} --rounds {rounds}", stdout=writer, stderr=writer)
    os.close(writer)
    assert finish(process)[0] == 0
    roles = [entry.get("role") for entry in json_lines((tmp_path / "log").read_text())]
    assert roles.count("relay") == rounds or not rounds
