import ast
import doctest
import graphlib
import importlib
import importlib.util
import pkgutil
import subprocess
import sys
from pathlib import Path

from gnuradio import twrelay


def test_docstring_examples_run():
    names = [module.name for module in pkgutil.walk_packages(twrelay.__path__, "gnuradio.twrelay.")]
    results = [doctest.testmod(importlib.import_module(name)) for name in names]
    assert sum(result.failed for result in results) == 0
    assert sum(result.attempted for result in results) > 10


def test_core_needs_only_numpy():
    code = """
import sys
for name in "gnuradio.gr", "pmt", "numba", "scipy", "matplotlib", "sigmf", "tqdm":
    sys.modules[name] = None
import numpy as np
from gnuradio import twrelay
from gnuradio.twrelay import theory
from gnuradio.twrelay.studies import paper
assert twrelay.simulate(2).emcb_hz > 0
own, partner = twrelay.optimal_pair()
receiver = twrelay.Receiver(own, partner)
heard = own.samples + partner.samples * np.exp(2j * np.pi * 0.004 * np.arange(96))
print(round((receiver.feed(heard) + receiver.flush())[0].cfo_hz, 7))
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=60)
    assert done.stdout.strip() == "0.004", done.stderr


def test_imports_point_one_way():
    root = Path(twrelay.__file__).parent
    paths = {
        ".".join(("twrelay", *p.relative_to(root).with_suffix("").parts)): p
        for p in root.rglob("*.py")
    }
    imports = {name: set() for name in paths}
    for name, path in paths.items():
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.level:
                relative = "." * node.level + (node.module or "")
                source = importlib.util.resolve_name(relative, name.rpartition(".")[0])
                imports[name] |= {source, *(f"{source}.{a.name}" for a in node.names)} & set(paths)
    graphlib.TopologicalSorter(imports).prepare()  # raises on a circle

    def used_by(folder):
        return {used for name in paths if name.startswith(folder) for used in imports[name]}

    assert "twrelay.dsp.least_squares" in used_by("twrelay.dsp.search")
    assert not [name for name in used_by("twrelay.dsp.search") if ".fit." in name]
    assert not [name for name in used_by("twrelay.dsp") if not name.startswith("twrelay.dsp")]
