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

from support import ROOT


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

    assert "twrelay.dsp.kernels.least_squares" in used_by("twrelay.dsp.search")
    assert not [name for name in used_by("twrelay.dsp.search") if ".fit." in name]
    layers = ["cli", "measurement report", "experiments", "studies radio recordings", "blocks"]
    layers += ["link theory own", "dsp outputs"]
    for depth, layer in enumerate(layers):
        above = tuple(f"twrelay.{name}" for name in " ".join(layers[:depth]).split())
        for folder in layer.split():
            assert not [name for name in used_by(f"twrelay.{folder}") if name.startswith(above)]
    assert not [name for name in used_by("twrelay.dsp") if not name.startswith("twrelay.dsp")]


def modules_after(code):
    program = f"import sys\nfrom gnuradio import twrelay\n{code}\nprint(*sys.modules)"
    return subprocess.check_output([sys.executable, "-c", program], text=True, timeout=60).split()


def test_the_papers_method_needs_nothing_of_the_receiver():
    loaded = modules_after(
        "own, partner = twrelay.optimal_pair()\n"
        "assert abs(twrelay.estimate_cfo(partner.samples, own, partner, 'correlator')) < 1e-9"
    )
    used = {name.split("dsp.")[1] for name in loaded if "twrelay.dsp." in name}
    assert used == {"checks", "preamble", "qfilter", "block_estimators", "estimate"}


def test_the_rounds_state_machines_need_no_gnu_radio():
    loaded = modules_after("from gnuradio.twrelay.radio.round import relay_node, source_node")
    assert not {"gnuradio.gr", "gnuradio.uhd", "pmt"} & set(loaded)


def test_dsp_modules_need_no_import_of_their_own():
    assert "gnuradio.twrelay.dsp.channel" in modules_after("twrelay.dsp.channel.Link")
    assert not hasattr(twrelay.dsp, "no_such_module")


def test_every_folder_is_packaged_and_short():
    root, listed = Path(twrelay.__file__).parent, (ROOT / "pyproject.toml").read_text()
    for folder in (path.parent for path in root.rglob("__init__.py")):
        assert f'"gnuradio.{".".join(folder.relative_to(root.parent).parts)}",' in listed
        files = [path for path in folder.iterdir() if path.is_file()]
        assert len(files) <= 16 or folder.name in ("blocks", "cli"), folder
