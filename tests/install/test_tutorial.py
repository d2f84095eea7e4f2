"""Follow the guide's tutorial: its tables make the flowgraph, and its code and commands are run."""

import itertools
import json
import os
import re
import runpy
import subprocess
import sys
import types
from pathlib import Path

import canvas
import pytest

from support import ROOT, wait


def section(page, heading):
    return (ROOT / page).read_text().split(f"\n## {heading}\n")[1].split("\n## ")[0]


PAGE = section("docs/guide/simulate.md", "Build a flowgraph")
PAGE += section("docs/guide/headless.md", "Test a GRC flowgraph")


def fenced(language):
    (text,) = re.findall(rf"```{language}\n(.*?)```", PAGE, re.DOTALL)
    return text


def fill_in(block, settings):
    """The page names parameters and choices as GRC's dialog does, less what is in brackets."""
    for label, text in re.findall(r"(\w[\w ]*): `(.*?)`", settings):
        (param,) = (p for p in block.params.values() if p.name.split(" (")[0] == label)
        param.set_value({shown: key for key, shown in param.options.items()}.get(text, text))


def build():
    flowgraph, library = canvas.load(), canvas.platform().blocks.values()
    rows = re.findall(r"^\| (?!Block \|)(.*?) \|(.*?)\|", PAGE, re.MULTILINE)
    given = {block.label: block for block in flowgraph.blocks}
    dropped = []
    for label, settings in rows:
        if (block := given.get(label)) is None:
            (key,) = (kind.key for kind in library if kind.label == label)
            number = sum(other.key == key for other in dropped)
            dropped.append(block := flowgraph.new_block(key))
            block.params["id"].set_value(f"{key}_{number}")
        fill_in(block, settings)
    flowgraph.rewrite()
    first, second, link, add, *rest, _snippet = dropped
    wires = [(first, add, 0), (second, link, 0), (link, add, 1)]
    wires += [(source, sink, 0) for source, sink in itertools.pairwise([add, *rest])]
    for source, sink, port in wires:
        flowgraph.connect(source.sources[0], sink.sinks[port])
    return flowgraph


def generated(flowgraph, folder):
    """The module that GRC writes at F6."""
    assert canvas.errors(flowgraph) == []
    canvas.platform().Generator(flowgraph, str(folder)).write()
    return types.SimpleNamespace(**runpy.run_path(str(folder / "first_estimate.py")))


def test_the_flowgraph_prints_what_the_page_shows(tmp_path, capsys):
    module = generated(build(), tmp_path)
    (top := module.first_estimate()).start()
    wait(top)
    capsys.readouterr()
    module.snippets_main_after_start(top)
    assert json.loads(capsys.readouterr().out) == pytest.approx(json.loads(fenced("text")), abs=1)


def test_the_pages_commands_pass_its_unit_test(tmp_path):
    generated(flowgraph := build(), tmp_path)
    canvas.platform().save_flow_graph(tmp_path / "first_estimate.grc", flowgraph)
    (tmp_path / "test_first_estimate.py").write_text(fenced("python"))
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    done = subprocess.run(
        ["sh", "-ec", fenced("sh")],
        cwd=tmp_path,
        env={**os.environ, "PATH": path},
        capture_output=True,
        text=True,
        timeout=150,
    )
    assert done.returncode == 0 and re.search(r"Ran 1 test.*\s+OK", done.stderr), done.stderr


def test_its_unit_test_fails_at_the_wrong_sample_rate(tmp_path, monkeypatch):
    flowgraph, page = build(), {}
    fill_in(flowgraph.get_block("twrelay_cfo_estimator_0"), "Sample Rate: `2e6`")
    monkeypatch.setitem(sys.modules, "first_estimate", generated(flowgraph, tmp_path))
    exec(fenced("python"), page)
    with pytest.raises(AssertionError, match="not less than"):
        page["FirstEstimate"]().test_every_burst_is_measured_near_the_bound()
