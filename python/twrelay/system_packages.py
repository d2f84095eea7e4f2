"""How to install packages where this Python came from: conda-forge, or else Debian."""

import os
import shlex
import sys
from pathlib import Path


def in_conda() -> bool:
    """Whether this Python is a conda environment's, active or not, or a venv made from one."""
    return Path(sys.base_prefix, "conda-meta").is_dir()


def install_command(*, apt: str, conda: str) -> str:
    if not in_conda():
        return f"sudo apt install {apt}"
    tool = Path(os.getenv("CONDA_EXE") or os.getenv("MAMBA_EXE") or "conda").stem
    return f"{tool} install -p {shlex.quote(sys.base_prefix)} -c conda-forge {conda}"
