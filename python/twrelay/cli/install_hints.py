"""How to install what is missing without replacing GNU Radio's NumPy."""

import importlib.metadata
import importlib.util
import shlex
import shutil
import sys
import sysconfig
from pathlib import Path

import numpy as np

from .. import system_packages

_IN_VENV = sys.prefix != sys.base_prefix
_REQUIREMENTS = {
    "dask": "dask[distributed]",
    "distributed": "dask[distributed]",
    "numba": "numba>=0.57,!=0.58.0",  # as in pyproject.toml
}


def install_command(module: str, *, again: bool = False) -> str:
    """A shell command that installs a module for this Python, `again` if it is there but broken."""
    requirement = _REQUIREMENTS.get(module, module)
    if system_packages.in_conda() and module != "sigmf":  # environment.yml has that from pip too
        name = shlex.quote(requirement.partition("[")[0])
        return system_packages.install_command(apt="", conda="--force-reinstall " * again + name)
    command = pip("install", *["--upgrade"] * again, requirement, f"numpy=={np.__version__}")
    if importlib.util.find_spec("pip"):
        return command
    if not _IN_VENV and shutil.which("apt-get"):
        return f"{system_packages.install_command(apt='python3-pip', conda='pip')} && {command}"
    return f"{shlex.quote(sys.executable)} -m ensurepip && {command}"


def replace_command(module: str, *companions: str) -> str:
    """A shell command that replaces a broken module, or hides one that is the system's."""
    install = install_command(module, again=True)
    from_pip = [name for name in (module, *companions) if _from_pip(name)]
    return f"{pip('uninstall', '-y', *from_pip)} && {install}" if from_pip else install


def pip(action: str, *arguments: str) -> str:
    options = []
    if not _IN_VENV and Path(sysconfig.get_path("stdlib"), "EXTERNALLY-MANAGED").exists():
        # pip wants this flag even for the user's own folder, where no system file is touched.
        options = ["--user"] * (action == "install") + ["--break-system-packages"]
    return shlex.join([sys.executable, "-m", "pip", action, *options, *arguments])


def _from_pip(package: str) -> bool:
    found = next(iter(importlib.metadata.distributions(name=package)), None)
    return found is not None and (found.read_text("INSTALLER") or "").strip() == "pip"


def missing_module_advice(error: ImportError) -> str:
    module = (error.name or "").partition(".")[0]
    if module in ("gnuradio", "pmt", ""):
        return f"GNU Radio does not import ({error}); `twrelay doctor` says how to fix that"
    return f"this needs the Python package {module}; install it with: {install_command(module)}"
