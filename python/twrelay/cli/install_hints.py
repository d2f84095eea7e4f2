"""How to install what is missing without replacing GNU Radio's NumPy."""

from __future__ import annotations

import importlib.metadata
import importlib.util
import shlex
import shutil
import sys
import sysconfig
from pathlib import Path

import numpy as np

_REQUIREMENTS = {
    "dask": "dask[distributed]",
    "distributed": "dask[distributed]",
    "numba": "numba>=0.57,!=0.58.0",  # as in pyproject.toml
}


def pip_command(module: str, *options: str) -> str:
    """A shell command that installs a module for this Python."""
    command = pip(
        "install", *options, _REQUIREMENTS.get(module, module), f"numpy=={np.__version__}"
    )
    if importlib.util.find_spec("pip"):
        return command
    if not _in_venv() and shutil.which("apt-get"):
        return f"sudo apt install python3-pip && {command}"
    return f"{shlex.quote(sys.executable)} -m ensurepip && {command}"


def replace_command(module: str, *companions: str) -> str:
    """A shell command that replaces a broken module, or hides one that is the system's."""
    install = pip_command(module, "--upgrade")
    from_pip = [name for name in (module, *companions) if _installer(name) == "pip"]
    return f"{pip('uninstall', '-y', *from_pip)} && {install}" if from_pip else install


def pip(action: str, *arguments: str) -> str:
    options = []
    if not _in_venv() and Path(sysconfig.get_path("stdlib"), "EXTERNALLY-MANAGED").exists():
        # pip wants this flag even for the user's own folder, where no system file is touched.
        options = ["--user"] * (action == "install") + ["--break-system-packages"]
    return shlex.join([sys.executable, "-m", "pip", action, *options, *arguments])


def _in_venv() -> bool:
    return sys.prefix != sys.base_prefix


def _installer(package: str) -> str:
    try:
        return (importlib.metadata.distribution(package).read_text("INSTALLER") or "").strip()
    except importlib.metadata.PackageNotFoundError:
        return ""


def missing_module_advice(error: ImportError) -> str:
    module = (error.name or "").partition(".")[0]
    if module in ("gnuradio", "pmt", ""):
        return f"GNU Radio does not import ({error}); `twrelay doctor` says how to fix that"
    return f"this needs the Python package {module}; install it with: {pip_command(module)}"
