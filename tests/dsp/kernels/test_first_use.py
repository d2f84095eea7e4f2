"""While one process compiles a function, its plain form stands in."""

import fcntl
import os
import subprocess
import sys

import pytest

pytest.importorskip("numba")

# Compiled, the sum wraps around, so the result shows which form ran.
MODULE = """
from gnuradio.twrelay.dsp.kernels.switch import portable

@portable
def doubled(n):
    return n + n
"""
PROGRAM = """
import fcntl, pathlib, sample
from gnuradio.twrelay.dsp.kernels import switch
{}
form = switch.fastest(sample.doubled)
print("plain" if form(1 << 62) > 0 else "compiled", flush=True)
input()
for path in pathlib.Path().rglob("*.lock"):
    with path.open() as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
while form(1 << 62) > 0:  # for as long as the compiler takes to exit
    pass
"""


@pytest.fixture
def start(tmp_path):
    (tmp_path / "sample.py").write_text(MODULE)
    started = []

    def run(first=""):
        process = subprocess.Popen(
            [sys.executable, "-c", PROGRAM.format(first)],
            cwd=tmp_path,
            env={name: value for name, value in os.environ.items() if "NUMBA" not in name},
            text=True,
            **dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE),
        )
        started.append(process)
        return process, process.stdout.readline().strip()

    yield run
    for process in started:
        process.kill()
        process.communicate()


def finish(process):
    said = process.communicate("\n", timeout=100)[1]
    assert process.returncode == 0, said
    return said


def test_the_first_call_does_not_wait_and_later_ones_are_compiled(start):
    process, form = start()
    assert form == "plain"
    assert "in the background" in finish(process)


def test_the_compiler_outlives_a_short_program(start, tmp_path):
    process, _ = start()
    process.kill()
    with next(tmp_path.rglob("*.lock")).open() as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
    process, form = start()
    assert (form, finish(process)) == ("compiled", "")


@pytest.mark.parametrize(
    "first", ["switch.wait_for_compiler()", "import sys; sys.executable = '/no/such/python'"]
)
def test_it_compiles_in_place_when_asked_to_or_when_it_must(start, first):
    process, form = start(first)
    assert form == "compiled"
    assert "compiling" in finish(process)
