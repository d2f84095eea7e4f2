import gc
import os
import weakref

import pytest
from hypothesis import HealthCheck, settings
from hypothesis.internal.conjecture import providers

os.environ.setdefault("TWRELAY_NUMBA", "1")  # no plain form stands in for a compiled one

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


@pytest.fixture(autouse=True)
def own_ledger(tmp_path_factory, monkeypatch):
    """Each test starts as a user who has run no command, and leaves the real ledger alone."""
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path_factory.mktemp("state")))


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
