"""While one process compiles a function, its plain form stands in."""

import fcntl
import multiprocessing
import os
import subprocess
import sys
import tempfile
import threading

import pytest
from gnuradio.twrelay.dsp.kernels import switch

numba = pytest.importorskip("numba")
caching, compiler = numba.core.caching, switch.load_compiler()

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


def halved(n):
    return n // 2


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


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_cache_file_is_written_again(tmp_path, monkeypatch, suffix):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))

    def was_cached():
        form = compiler.entry_point.__wrapped__(halved)
        assert form(4) == 2
        return bool(form.stats.cache_hits)

    assert not was_cached()
    (path,) = tmp_path.rglob(f"*.{suffix}")
    whole = path.read_bytes()
    half = len(whole) // 2
    for damaged in b"", whole[:half], b"garbage", whole[:half] + bytes(64) + whole[half + 64 :]:
        path.write_bytes(damaged)
        assert [was_cached(), was_cached()] == [False, True]


def test_with_no_usual_cache_folder_it_takes_a_private_one_or_stays_plain(
    tmp_path, monkeypatch, capsys
):
    monkeypatch.setattr(
        caching.CacheImpl, "_locator_classes", caching.CacheImpl._locator_classes[:1]
    )
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr(compiler, "entry_point", compiler.entry_point.__wrapped__)
    compiler.entry_point(halved)(4)
    (spare,) = tmp_path.iterdir()
    assert list(spare.rglob("*.nbc")) and numba.config.CACHE_DIR == ""

    spare.chmod(0o777)
    monkeypatch.setattr(compiler._gate, "_said", False)
    assert compiler.Meanwhile(halved, None)(1 << 70) == 1 << 69  # too large for compiled code
    assert "NUMBA_CACHE_DIR" in capsys.readouterr().err


@pytest.mark.parametrize("owner", ["_cache", "_cache_file"])
def test_a_numba_with_another_cache_costs_only_speed(tmp_path, monkeypatch, capsys, owner):
    def renamed(jit):
        dispatcher = jit(cache=True)
        delattr(dispatcher if owner == "_cache" else dispatcher._cache, owner)
        return dispatcher

    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(compiler, "_with_cache", renamed)
    monkeypatch.setattr(compiler, "entry_point", compiler.entry_point.__wrapped__)
    monkeypatch.setattr(compiler._gate, "_said", False)
    assert compiler.Meanwhile(halved, None)(1 << 70) == 1 << 69  # too large for compiled code
    assert f"slower, since the cache of Numba {numba.__version__}" in capsys.readouterr().err
    form = compiler.entry_point(halved)
    assert form(4) == 2 and form.signatures and not list(tmp_path.rglob("*.nbc"))


def test_a_fork_leaves_the_child_no_lock_that_another_thread_held():
    switch.fastest(halved)
    held, forking = threading.Event(), threading.Event()

    def compile_something():
        with compiler.global_compiler_lock:
            held.set()
            forking.wait(20)

    os.register_at_fork(before=forking.set)
    threading.Thread(target=compile_something, daemon=True).start()
    assert held.wait(20)
    child = multiprocessing.get_context("fork").Process(target=switch.fastest(halved), args=(4,))
    child.start()
    child.join(20)
    child.kill()
    assert child.exitcode == 0
