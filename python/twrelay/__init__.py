"""Two-way amplify-and-forward relaying for GNU Radio.

Builds on Ho, Fung and Sun, "Carrier Frequency Offset Estimation for Two-Way Relaying: Optimal
Preamble and Estimator Design". Everything loads on first use, so all but the blocks imports
without GNU Radio, and the twrelay command is ready for Ctrl-C before NumPy loads.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .dsp.burst import Burst
    from .dsp.estimate import Estimate, estimate_cfo, fit_cfo
    from .dsp.preamble import Preamble, optimal_pair, preamble_pair, wifi_stf
    from .dsp.receiver import Receiver
    from .studies.simulation import simulate

__version__ = "0.2.0"

# Each name that loads on first use, and its module.
_LAZY = {
    "Burst": "dsp.burst",
    **dict.fromkeys(("Estimate", "estimate_cfo", "fit_cfo"), "dsp.estimate"),
    **dict.fromkeys(("Preamble", "optimal_pair", "preamble_pair", "wifi_stf"), "dsp.preamble"),
    "Receiver": "dsp.receiver",
    "simulate": "studies.simulation",
    **{
        name: f"blocks.{name}"
        for name in (
            "af_relay",
            "brp_source",
            "cfo_corrector",
            "cfo_estimator",
            "cfo_probe",
            "cfo_tracker",
            "echo_canceller",
            "frame_rx",
            "frame_tx",
            "link_channel",
            "preamble_inserter",
            "q_filter",
        )
    },
    **dict.fromkeys(("PipelinedPlan", "RoundPlan"), "radio.round.plan"),
    **{name: f"radio.{name}" for name in ("relay_round", "round_monitor", "source_round")},
    "usrp_address": "radio.usrp.opening",
}

__all__ = [
    "Burst",
    "Estimate",
    "Preamble",
    "Receiver",
    "estimate_cfo",
    "fit_cfo",
    "optimal_pair",
    "preamble_pair",
    "simulate",
    "wifi_stf",
]


def __getattr__(name: str) -> Any:
    if name == "dsp":
        return importlib.import_module(".dsp", __name__)
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(f".{_LAZY[name]}", __name__), name)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted({*globals(), *_LAZY})
