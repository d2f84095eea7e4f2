"""Signal processing for two-way relaying. Nothing here imports GNU Radio.

For the paper's method, read `preamble`, `qfilter`, `block_estimators` and `estimate`, in that
order. They need nothing of the streaming `receiver`.
"""

import importlib.util
from types import ModuleType


def __getattr__(name: str) -> ModuleType:
    """Lets `twrelay.dsp.channel` and its like be used with no import of their own."""
    if name.startswith("_") or not importlib.util.find_spec(f"{__name__}.{name}"):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return importlib.import_module(f"{__name__}.{name}")
