"""How to install what is missing without replacing GNU Radio's NumPy."""

from __future__ import annotations

import sys

import numpy as np

_PIP_NAMES = {"dask": "dask[distributed]", "distributed": "dask[distributed]"}


def pip_command(module: str) -> str:
    package = _PIP_NAMES.get(module, module)
    return f"{sys.executable} -m pip install '{package}' numpy=={np.__version__}"


def missing_module_advice(error: ImportError) -> str:
    module = (error.name or "").partition(".")[0]
    if module in ("gnuradio", "pmt", ""):
        return f"GNU Radio does not import ({error}); `twrelay doctor` says how to fix that"
    return f"this needs the Python package {module}; install it with: {pip_command(module)}"
