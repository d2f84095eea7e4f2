import os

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
