"""Check the installation, and name the fix for each fault."""

import argparse
import importlib.util
import os
import re
import shutil
import signal
import subprocess
import sys
import textwrap
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from .. import resources, system_packages
from ..radio.usrp import host_setup
from .install_hints import install_command, pip, replace_command

OK, NOTE, FAULT = "ok", "note", "FAULT"
Finding = tuple[str, str]
Outcome = tuple[bool, str]  # whether a program worked, and its output or else its failure

OPTIONAL = {
    "sigmf": "SigMF recordings cannot be read or written",
    "matplotlib": "there are no plots",
    "tqdm": "there are no progress bars",
}
BUILD_RADIO = "from gnuradio.twrelay.radio import virtual_usrp; virtual_usrp.load()"
# Newer releases take the prefix second. Older ones take that for a version, which does no harm.
GRC_PATHS = """
from gnuradio import gr
from gnuradio.grc.core.Config import Config
print(*Config(gr.version(), gr.prefix(), prefs=gr.prefs()).block_paths, sep="\\n")
"""
LOOPBACK = """
from gnuradio import blocks, gr, twrelay
own, partner = twrelay.optimal_pair()
flowgraph, sink = gr.top_block(), blocks.vector_sink_f()
flowgraph.connect(
    twrelay.brp_source(partner, count=3), twrelay.link_channel(tx_freq=0.003),
    twrelay.cfo_estimator(own, partner), twrelay.cfo_probe(), sink)
flowgraph.run()
assert [round(value, 6) for value in sink.data()] == [0.003] * 3, f"it gave {sink.data()}"
"""
LOAD_NUMBA = """
import numba
from gnuradio.twrelay.dsp.kernels import switch
switch.load_compiler()
print(numba.__version__)
"""
RECEIVE = """
import numpy as np
from gnuradio import twrelay
own, partner = twrelay.optimal_pair()
receiver = twrelay.Receiver(own, partner)
turns = np.exp(2j * np.pi * 0.003 * np.arange(len(own.samples)))
bursts = receiver.feed(own.samples + partner.samples * turns) + receiver.flush()
found = [round(burst.cfo_hz, 6) for burst in bursts]
assert found == [0.003], f"it gave {found}"
"""


def configure(parser: argparse.ArgumentParser) -> None:
    pass


def run(args: argparse.Namespace) -> int:
    faults = 0
    for level, text in _findings():
        print(f"{level:5}  {text}", flush=True)
        faults += level == FAULT
    return 1 if faults else 0


def _try_python(code: str, python: str = sys.executable, compiled: bool = False) -> Outcome:
    """Run code in a process of its own, since a broken binding can crash on import."""
    command, limit = [python, "-c", code], 900 if compiled else 60
    variables = {**os.environ, "TWRELAY_NUMBA": "1" if compiled else "0"}
    try:
        done = subprocess.run(command, capture_output=True, text=True, timeout=limit, env=variables)
    except (OSError, subprocess.TimeoutExpired) as error:
        return False, type(error).__name__
    if done.returncode < 0:
        return False, f"it crashed ({signal.strsignal(-done.returncode)})"
    failure = done.stderr.strip() or f"exit status {done.returncode}"
    return (True, done.stdout.strip()) if done.returncode == 0 else (False, failure)


def _cause(failure: str) -> str:
    """The exception that ends a traceback, on one line."""
    after_frames = re.split(r'(?m)^  File ".*\n(?:  .*\n)*', failure)[-1]
    return textwrap.shorten(after_frames, 300).rstrip(".")


def _findings() -> Iterator[Finding]:
    yield OK, f"Python {sys.version.split()[0]} at {sys.executable}, NumPy {np.__version__}"
    imports, said = _try_python("from gnuradio import gr, blocks; print(gr.version())")
    if not imports:
        yield FAULT, _why_no_gnuradio(said)
    elif not said.startswith("3.10"):
        yield FAULT, f"GNU Radio is {said}, but this module needs 3.10. Fix: install 3.10"
    else:
        yield OK, f"GNU Radio {said}"
        works, said = _try_python(LOOPBACK)
        if works:
            yield OK, "a loopback flowgraph finds its bursts"
        elif refusal := re.search(r"(?m)^RuntimeError: (GNU Radio .*)", said):
            yield FAULT, refusal[1]  # the blocks' own words for what GNU Radio lacks
        else:
            yield FAULT, f"a loopback flowgraph failed: {said.splitlines()[-1]}. Fix: reinstall"
        yield from _companion()
        yield from _usrps()
    for module, consequence in OPTIONAL.items():
        imports, said = _try_python(f"import {module}")
        if imports:
            yield OK, module
        else:
            yield NOTE, f"without {module} {consequence}{_cause_and_fix(module, said)}"
    yield from _numba()


def _usrps() -> Iterator[Finding]:
    """What virtual and real radios lack. These are only notes, since all else works with none."""
    if not _try_python("from gnuradio import uhd")[0]:
        yield NOTE, f"without gr-uhd there are no USRPs. {_fix('gnuradio', 'gnuradio-uhd')}"
        return
    builds, said = _try_python(BUILD_RADIO, compiled=True)
    lack = _cause(said).removeprefix("RuntimeError: ")
    yield (OK, "the virtual radio is built") if builds else (NOTE, lack)
    ready = OK, "nothing is missing of UHD's images, udev rules and socket buffers"
    yield from [(NOTE, problem) for problem in host_setup.problems()] or [ready]


def _fix(apt: str, conda: str) -> str:
    return f"Fix: {system_packages.install_command(apt=apt, conda=conda)}"


def _cause_and_fix(module: str, failure: str, *companions: str) -> str:
    if importlib.util.find_spec(module) is None:
        return f": it is not installed. Fix: {install_command(module)}"
    return f": {_cause(failure)}. Fix: {replace_command(module, *companions)}"


def _numba() -> Iterator[Finding]:
    slow = "without numba the receiver is many times slower"
    if os.environ.get("TWRELAY_NUMBA") == "0":
        yield NOTE, f"{slow}: TWRELAY_NUMBA is 0. Fix: unset TWRELAY_NUMBA"
        return
    loads, said = _try_python(LOAD_NUMBA)
    if not loads and "NUMBA_DISABLE_JIT" in _cause(said):
        yield NOTE, f"{slow}: NUMBA_DISABLE_JIT is set. Fix: unset NUMBA_DISABLE_JIT"
    elif not loads:
        yield NOTE, slow + _cause_and_fix("numba", said, "llvmlite")
    else:
        yield OK, f"numba {said}; compiling the receiver, which takes about a minute the first time"
        works, said = _try_python(RECEIVE, compiled=True)
        if works:
            yield OK, "the compiled receiver finds its burst"
        else:
            yield FAULT, "the compiled receiver failed" + _cause_and_fix("numba", said, "llvmlite")


def _why_no_gnuradio(error: str) -> str:
    problem = f"GNU Radio does not import: {error.splitlines()[-1]}. Fix: "
    if "numpy" in error.lower() or "_ARRAY_API" in error:
        # In a conda environment pip overwrites NumPy, so to remove it would leave none.
        fix = replace_command("numpy") if system_packages.in_conda() else pip("uninstall", "numpy")
        return problem + (
            f"NumPy {np.__version__} at {Path(np.__file__).parent} hides the one that GNU Radio "
            f"was built with; run {fix}"
        )
    pmt = importlib.util.find_spec("pmt")
    if pmt and pmt.origin and not list(Path(pmt.origin).parent.glob("pmt_python*")):
        return problem + f"{pmt.origin} is not GNU Radio's pmt; run {pip('uninstall', 'pmt')}"
    for python in filter(None, ("/usr/bin/python3", shutil.which("python3"))):
        if _try_python("from gnuradio import gr", python)[0]:
            return problem + (
                f"{python} has it. Install this module in a venv made by "
                f"`{python} -m venv --system-site-packages`, as scripts/demo does"
            )
    return problem + system_packages.install_command(apt="gnuradio", conda="gnuradio=3.10")


def _companion() -> Iterator[Finding]:
    try:
        blocks = resources.blocks_dir()
        yield OK, f"examples in {resources.examples_dir()}"
    except FileNotFoundError as error:
        yield FAULT, str(error)
        return
    if str(blocks) in map(os.path.realpath, _try_python(GRC_PATHS)[1].splitlines()):
        yield OK, f"GRC searches {blocks}"
    else:
        fix = f"start it with `twrelay grc`, or set GRC_BLOCKS_PATH={blocks}"
        yield NOTE, f"plain gnuradio-companion will not show these blocks. Fix: {fix}"
    if not (shutil.which("gnuradio-companion") and shutil.which("grcc")):
        yield NOTE, f"GRC is not on PATH. {_fix('gnuradio', 'gnuradio-grc')}, or add its folder"
    if not _try_python("import gi; gi.require_version('Gtk', '3.0')")[0]:
        yield NOTE, f"GRC's window needs GTK 3. {_fix('gir1.2-gtk-3.0', 'gtk3 pygobject')}"
