"""Two-way amplify-and-forward relaying for GNU Radio.

Two sources send at the same time, and a relay amplifies the sum and sends it back. Each source
then hears its partner under its own echo. This package measures the partner's carrier frequency
offset (CFO) in that mixture, and cancels the echo. It builds on Ho, Fung and Sun, "Carrier
Frequency Offset Estimation for Two-Way Relaying: Optimal Preamble and Estimator Design".

Where to start:

- `optimal_pair` makes the two sources' preambles.
- `simulate`, `Receiver` and `estimate_cfo` work on NumPy arrays, and need no GNU Radio.
- `brp_source`, `link_channel`, `af_relay` and `cfo_estimator` make a simulated flowgraph.
- `preamble_inserter` and `echo_canceller` take your own modem through the relay.
- A `RoundPlan` and three of `usrp_node` run the experiment on USRPs.
- `sweep`, `run_rounds` and `measure` each run a whole study, with your own preambles and estimator.
- The subpackage `theory` has the paper's bounds, and `recordings` reads IQ files.

Frequencies are in Hz wherever there is a `samp_rate`. That is 1 by default, which makes them
cycles/sample. An offset is the partner's carrier frequency minus the own.
"""

from __future__ import annotations

import importlib.util
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .blocks.af_relay import af_relay
    from .blocks.brp_source import brp_source
    from .blocks.cfo_corrector import cfo_corrector
    from .blocks.cfo_estimator import cfo_estimator
    from .blocks.cfo_probe import cfo_probe
    from .blocks.cfo_tracker import cfo_tracker
    from .blocks.echo_canceller import echo_canceller
    from .blocks.frame_rx import frame_rx
    from .blocks.frame_tx import frame_tx
    from .blocks.link_channel import link_channel
    from .blocks.preamble_inserter import preamble_inserter
    from .blocks.q_filter import q_filter
    from .dsp.burst import Burst
    from .dsp.estimate import Estimate, estimate_cfo, fit_cfo
    from .dsp.preamble import Preamble, optimal_pair, preamble_pair, wifi_stf
    from .dsp.receiver import Receiver
    from .experiments.rounds import run_rounds
    from .measurement.run import measure
    from .radio.relay_round import relay_round
    from .radio.round.plan import PipelinedPlan, RoundPlan
    from .radio.round_monitor import round_monitor
    from .radio.source_round import source_round
    from .radio.usrp.opening import usrp_address
    from .radio.usrp_node import usrp_node
    from .studies.run_sweep import sweep
    from .studies.simulation import simulate

__version__ = "0.3.0"

# Each name loads from its module on first use. So all but the blocks work without GNU Radio, and
# the twrelay command is ready for Ctrl-C before NumPy loads.
_EXPORTS = {
    "dsp.burst": "Burst",
    "dsp.estimate": "Estimate estimate_cfo fit_cfo",
    "dsp.preamble": "Preamble optimal_pair preamble_pair wifi_stf",
    "dsp.receiver": "Receiver",
    "studies.simulation": "simulate",
    "studies.run_sweep": "sweep",
    "experiments.rounds": "run_rounds",
    "measurement.run": "measure",
    "radio.round.plan": "PipelinedPlan RoundPlan",
    "radio.usrp.opening": "usrp_address",
    "radio.{name}": "relay_round round_monitor source_round usrp_node",
    "blocks.{name}": "af_relay brp_source cfo_corrector cfo_estimator cfo_probe cfo_tracker "
    "echo_canceller frame_rx frame_tx link_channel preamble_inserter q_filter",
}
_LAZY = {name: path.format(name=name) for path, names in _EXPORTS.items() for name in names.split()}

__all__ = [
    "Burst",
    "Estimate",
    "PipelinedPlan",
    "Preamble",
    "Receiver",
    "RoundPlan",
    "af_relay",
    "brp_source",
    "cfo_corrector",
    "cfo_estimator",
    "cfo_probe",
    "cfo_tracker",
    "echo_canceller",
    "estimate_cfo",
    "fit_cfo",
    "frame_rx",
    "frame_tx",
    "link_channel",
    "measure",
    "optimal_pair",
    "preamble_inserter",
    "preamble_pair",
    "q_filter",
    "relay_round",
    "round_monitor",
    "run_rounds",
    "simulate",
    "source_round",
    "sweep",
    "usrp_address",
    "usrp_node",
    "wifi_stf",
]
if not TYPE_CHECKING and importlib.util.find_spec("pmt") is None:
    # Without GNU Radio, `help` and `import *` would fail on a block: a module of its own name.
    __all__ = [name for name in __all__ if not _LAZY[name].endswith(f".{name}")]


def __getattr__(name: str) -> Any:
    if name == "dsp":
        return importlib.import_module(".dsp", __name__)
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(f".{_LAZY[name]}", __name__), name)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
