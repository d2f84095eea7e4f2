"""The blocks and examples as GNU Radio Companion (GRC) shows and runs them."""

import functools
import os
import pty
import shlex
import subprocess

import canvas
import pytest
import yaml
from gnuradio.twrelay import resources

from support import command

BLOCKS = sorted(resources.blocks_dir().glob("*.block.yml"))
EXAMPLES = sorted(resources.examples_dir().glob("*.grc"))
example = functools.cache(canvas.load)


@pytest.mark.parametrize("path", BLOCKS, ids=lambda path: path.name.split(".")[0])
def test_a_block_dropped_on_a_new_canvas_needs_only_wires(path):
    flowgraph = canvas.load()
    flowgraph.options_block.params["id"].set_value("mine")
    flowgraph.new_block(yaml.safe_load(path.read_text())["id"]).params["id"].set_value("dropped")
    errors = [message for _, message in canvas.errors(flowgraph)]
    assert [message for message in errors if message != "Port is not connected."] == []


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_an_example_is_valid_and_lies_on_the_canvas_with_no_overlap(path):
    assert canvas.errors(example(path)) == []
    assert list(canvas.layout_faults(example(path))) == []


def test_faults_of_layout_are_found():
    flowgraph = canvas.load()
    flowgraph.get_block("samp_rate").states["coordinate"] = (40, 40)
    flowgraph.new_block("variable").states["coordinate"] = (canvas.WIDTH - 20, 0)
    canvas.errors(flowgraph)
    off, overlap = canvas.layout_faults(flowgraph)
    assert off.endswith("is off the canvas") and overlap.endswith("overlaps samp_rate")


def test_an_example_with_no_gui_holds_a_terminal_open_and_no_console(tmp_path):
    script = tmp_path / "a flowgraph.py"
    script.write_text("import sys\nif __name__ == '__main__': sys.exit(f'result {sys.argv[1:]}')")
    no_gui = [example(path) for path in EXAMPLES if "generate_options: no_gui" in path.read_text()]
    (line,) = {flowgraph.get_run_command(str(script)) for flowgraph in no_gui}
    run = functools.partial(subprocess.run, shlex.split(line), timeout=60)

    done = run(stdin=subprocess.DEVNULL, capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (1, "", "result []\n")

    ours, theirs = pty.openpty()
    with open(ours, "r+b", 0) as user, open(theirs, "r+b", 0) as terminal:
        user.write(b"\n")
        run(stdin=terminal, stdout=terminal, stderr=terminal)
        terminal.write(b"closed")
        shown = b""
        while not shown.endswith(b"closed"):
            shown += user.read(1000)
    assert shown.split() == b"result [] Press Enter to close. closed".split()


@pytest.mark.parametrize("installed", [True, False])
def test_twrelay_grc_gives_no_cause_for_the_missing_terminal_dialog(tmp_path, installed):
    # GRC warns of a terminal whose path does not exist, and uses one that it can run.
    stand_in = """
import os, shutil
from gnuradio import gr
name = gr.prefs().get_string("grc", "xterm_executable", "xterm")
print(os.path.exists(name), shutil.which(name))
"""
    for name in ["gnuradio-companion"] + ["my-terminal"] * installed:
        (tmp_path / name).write_text(stand_in)
        (tmp_path / name).chmod(0o755)
    chosen = {"PATH": str(tmp_path), "GR_CONF_GRC_XTERM_EXECUTABLE": "my-terminal"}
    said = command("grc", env={**os.environ, **chosen, "DISPLAY": "none"}).stdout
    assert said == f"True {tmp_path / 'my-terminal' if installed else None}\n"
