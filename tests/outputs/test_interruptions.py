"""Ctrl-C, and a reader that goes away. Ctrl-C goes to the whole process group, as in a terminal."""

import json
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


def test_ctrl_c_before_the_last_round_shows_in_the_status(tmp_path, without_numba):
    process = start(tmp_path, f"{OTA} --rounds 1000000")
    process.stdout.readline()
    os.killpg(process.pid, signal.SIGINT)
    status, err = finish(process)
    assert status == 130 and "source1: " in err and err.endswith("twrelay ota: interrupted\n")
    assert len(json_lines((tmp_path / "log").read_text())) > 1


@pytest.mark.parametrize(
    ("name", "before", "status"),
    [("SIGTERM", "SIG_DFL", 130), ("SIGHUP", "SIG_DFL", 130), ("SIGHUP", "SIG_IGN", 0)],
)
def test_other_signals_act_as_ctrl_c_unless_ignored(tmp_path, name, before, status):
    hook = f"""
signal.signal(signal.{name}, signal.{before})
from gnuradio.twrelay import cli
from gnuradio.twrelay.outputs.files import Path, replacing
def work(_):
    with replacing(Path("file")):
        signal.raise_signal(signal.{name})
    return 0
cli._run = work
"""
    assert finish(start(tmp_path, "", hook))[0] == status
    assert os.listdir(tmp_path) == ([] if status else ["file"])


def test_grcc_ends_with_a_command_that_leaves_at_once(tmp_path):
    (tmp_path / "grcc").write_text(
        "import os, signal\nos.kill(os.getppid(), signal.SIGTERM)\nsignal.alarm(20)\n"
        "signal.signal(signal.SIGALRM, lambda *_: os.write(2, b'lingered'))\nsignal.pause()"
    )
    hook = """
from gnuradio.twrelay.cli import grc, interrupts
grc._program = lambda name: name
interrupts.CANNOT_UNWIND = ("subprocess",)
"""
    process = start(tmp_path, "grc --compile out grcc", hook)
    assert finish(process) == (130, "twrelay grc: interrupted\n")


def test_a_closed_terminal_leaves_a_complete_recording(tmp_path, without_numba):
    screen, terminal = os.openpty()
    hook = """
import fcntl, termios
signal.signal(signal.SIGHUP, signal.SIG_DFL)
fcntl.ioctl(1, termios.TIOCSCTTY, 0)
"""
    args = f"{OTA} --rounds 1000000 --record ."
    process = start(tmp_path, args, hook, stdout=terminal, stderr=terminal)
    os.close(terminal)
    with open(screen) as lines:
        next(line for line in lines if '"source": 1' in line)
    assert finish(process)[0] == 130
    assert json.loads((tmp_path / "source1.sigmf-meta").read_text())["captures"]
    assert not list(tmp_path.glob(".partial*"))


@pytest.mark.parametrize("rounds", [0, 6])
def test_with_no_reader_a_finite_run_completes_its_log_and_an_endless_one_ends(
    tmp_path, rounds, without_numba
):
    reader, writer = os.pipe()
    os.close(reader)
    process = start(tmp_path, f"{OTA} --rounds {rounds}", stdout=writer, stderr=writer)
    os.close(writer)
    assert finish(process)[0] == 0
    roles = [entry.get("role") for entry in json_lines((tmp_path / "log").read_text())]
    assert roles.count("relay") == rounds or not rounds
