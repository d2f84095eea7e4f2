import ast
import doctest
import graphlib
import importlib
import importlib.util
import pkgutil
import re
import subprocess
import sys
from itertools import chain, combinations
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


def imports():
    """The package's modules, each with those of them that it imports anywhere."""
    root = Path(twrelay.__file__).parent
    paths = {
        ".".join(("twrelay", *p.relative_to(root).with_suffix("").parts)): p
        for p in root.rglob("*.py")
    }
    found = {name: set() for name in paths}
    for name, path in paths.items():
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.level:
                relative = "." * node.level + (node.module or "")
                source = importlib.util.resolve_name(relative, name.rpartition(".")[0])
                for module in (f"{source}.{alias.name}" for alias in node.names):
                    places = module, f"{module}.__init__", source, f"{source}.__init__"
                    found[name].add(next(place for place in places if place in paths))
    return found


def test_imports_point_one_way():
    graph = imports()
    del graph["twrelay.__init__"]  # it only names what loads on first use
    graphlib.TopologicalSorter(graph).prepare()  # raises on a circle


def test_folders_import_only_from_those_listed_below_them():
    listing = (ROOT / "docs/reference/architecture.md").read_text().split("```")[1]
    listed = {"twrelay": []}  # the folders in each folder, in the page's order
    for indent, name in re.findall(r"^( *)(\w+)/", listing, re.MULTILINE):
        parent = listed["twrelay"][-1] if indent else "twrelay"
        listed.setdefault(parent, []).append(f"{parent}.{name}")
    graph = imports()
    folders = {name.removesuffix(".__init__") for name in graph if name.endswith(".__init__")}
    assert sorted(chain(["twrelay"], *listed.values())) == sorted(folders)
    for order in listed.values():
        for above, below in combinations(order, 2):
            used = (graph[name] for name in graph if name.startswith(f"{below}."))
            assert not [name for name in chain(*used) if name.startswith(f"{above}.")], below
    of_dsp = set(chain(*(graph[name] for name in graph if name.startswith("twrelay.dsp."))))
    assert "twrelay.dsp.kernels.least_squares" in of_dsp
    assert all(name.startswith("twrelay.dsp.") for name in of_dsp)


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


def test_the_rounds_state_machines_and_the_canceller_need_no_gnu_radio():
    loaded = modules_after(
        "from gnuradio.twrelay.radio.round import relay_node, source_node\n"
        "from gnuradio.twrelay.dsp.echo import canceller"
    )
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
