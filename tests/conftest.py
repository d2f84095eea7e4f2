import gc
import os
import sys
import tempfile
import threading
import weakref

import pytest
from hypothesis import HealthCheck, settings
from hypothesis.internal.conjecture import providers

os.environ.setdefault("TWRELAY_NUMBA", "1")  # no plain form stands in for a compiled one
# For commands that a shared fixture runs, before `own_ledger` has given the test a ledger.
_shared_ledger = tempfile.TemporaryDirectory(prefix="twrelay-ledger-")
os.environ["XDG_STATE_HOME"] = _shared_ledger.name

settings.register_profile(
    "seeded",
    derandomize=True,
    max_examples=40,
    database=None,
    # Both go by the wall clock, so they would fail on a busy machine.
    deadline=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")
# Hypothesis also draws numbers that it finds in whichever of our modules are loaded, so its
# examples would depend on the tests that ran before in the same worker.
if hasattr(providers, "_get_local_constants"):
    providers._get_local_constants = lambda: providers._local_constants


@pytest.hookimpl(hookwrapper=True)
def pytest_collection():
    """Import the tests with the garbage collector off, since what they make is kept anyway."""
    gc.disable()
    yield
    gc.enable()


def pytest_collection_modifyitems(items):
    """Begin with the installs, which are the longest, so that no worker ends alone on one."""
    items.sort(key=lambda item: item.path.name != "test_install.py")


@pytest.fixture(scope="session")
def ledgers(tmp_path_factory):
    return tmp_path_factory.mktemp("ledgers")


@pytest.fixture(autouse=True)
def own_ledger(ledgers, monkeypatch):
    """Each test starts as a user who has run no command, and leaves the real ledger alone."""
    # Not pytest's mktemp, which lists all of the earlier tests' folders each time.
    monkeypatch.setenv("XDG_STATE_HOME", tempfile.mkdtemp(dir=ledgers))


@pytest.fixture
def cli(capsys):
    """Run `twrelay` in this process, which is quicker: gives (status, stdout, stderr)."""
    from gnuradio.twrelay.cli import main

    def call(*args):
        try:
            status = main(list(map(str, args)))
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return call


@pytest.fixture
def radio_cli(cli, monkeypatch):
    """`cli` for a command that opens virtual radios. They get an air and a clock of their own."""
    # As in a process of its own, an error in any thread shows on standard error.
    monkeypatch.setattr(threading, "excepthook", threading.__excepthook__)
    monkeypatch.setattr(sys, "unraisablehook", sys.__unraisablehook__)

    def call(*args):
        gc.collect()  # true time starts again only once every earlier radio has closed
        status, out, said = cli(*args)
        assert "Traceback" not in said, said
        return status, out, said

    yield call
    gc.collect()


@pytest.fixture
def unrendered(monkeypatch):
    """Figures are built, but their files get no picture. Rendering takes most of their time."""
    monkeypatch.setattr(
        "matplotlib.figure.Figure.savefig", lambda _, path, **__: path.write_text("a figure")
    )


@pytest.fixture
def without_numba(monkeypatch):
    """For a new process that handles few bursts. Loading Numba would take half of its time."""
    monkeypatch.setenv("TWRELAY_NUMBA", "0")


@pytest.fixture
def frees_all():
    """Fails a test that leaves anything taken, or one of the blocks that it has named."""
    from lifecycle import taken

    gc.collect(1)
    gc.freeze()  # so that a collection is quick, and frees nothing of earlier tests
    before, named = taken(), []
    try:
        yield lambda block: named.append(weakref.ref(block)) or block
        for thread in taken()[2] - before[2]:
            thread.join(10)
        gc.collect()
        mappings, files, threads = taken()
    finally:
        gc.unfreeze()
    assert mappings <= before[0] and files <= before[1] and threads <= before[2]
    assert not any(ref() for ref in named)
