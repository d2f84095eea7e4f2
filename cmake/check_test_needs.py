"""Runs first in ctest, to name any package that the tests lack, and how to install it."""

import importlib.util
import sys

from gnuradio.twrelay import system_packages


def refuse(lack, command):
    sys.exit(
        f"The tests need {lack}, which {sys.executable} lacks.\n"
        f"Fix: run `scripts/bootstrap dev` and then cmake again, or: {command}"
    )


tools = "pytest", "pytest-timeout", "hypothesis"
if missing := [name for name in tools if not importlib.util.find_spec(name.replace("-", "_"))]:
    apt = " ".join(f"python3-{name}" for name in missing)
    refuse(", ".join(missing), system_packages.install_command(apt=apt, conda=" ".join(missing)))

try:
    importlib.import_module("gnuradio.twrelay.dsp.kernels.switch").load_compiler()
except Exception as error:
    from gnuradio.twrelay.cli import install_hints

    refuse(f"a working Numba ({error})", install_hints.replace_command("numba", "llvmlite"))
