"""Standard output holds a command's results, and nothing of GNU Radio's."""

import os
import subprocess
import sys

import pytest

from support import json_lines

SETTING = "GR_CONF_LOG_LOG_FILE"
# GNU Radio's threads can log at any time, even after the command has returned.
THEN_LOG = """
import sys
from gnuradio.twrelay.cli import main
status = main(sys.argv[1:])
from gnuradio import gr
gr.logger("straggler").error("a late line")
sys.exit(status)
"""


def python(*args, **settings):
    environment = {name: value for name, value in os.environ.items() if name != SETTING}
    done = subprocess.run(
        [sys.executable, *args],
        env=environment | settings,
        capture_output=True,
        text=True,
        timeout=150,
    )
    assert done.returncode == 0, done.stderr
    return done


@pytest.mark.parametrize("args", ["demo --bursts 2", "ota --virtual --freq 915M --rounds 2"])
def test_gnu_radios_log_stays_out_of_the_json(args, without_numba):
    done = python("-c", THEN_LOG, *args.split(), "--json")
    assert "a late line" in done.stderr
    assert {line["source"] for line in json_lines(done.stdout)} == {1, 2}


def test_a_log_file_named_in_the_environment_is_used(tmp_path):
    python("-c", THEN_LOG, "examples", **{SETTING: str(tmp_path / "log")})
    assert "a late line" in (tmp_path / "log").read_text()


def test_grc_leaves_the_log_of_the_users_flowgraphs_alone(tmp_path):
    (grcc := tmp_path / "grcc").write_text(f"import os; print(os.getenv({SETTING!r}))")
    grcc.chmod(0o755)
    args = "grc", "--compile", str(tmp_path), "wifi_recording"
    assert python("-m", "gnuradio.twrelay", *args, PATH=str(tmp_path)).stdout == "None\n"
