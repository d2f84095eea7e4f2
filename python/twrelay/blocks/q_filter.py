"""The paper's Q filter as a block."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..dsp import checks
from ..dsp.checks import Complex
from ..dsp.preamble import Preamble, check_preamble
from ..dsp.qfilter import apply_q
from .settings import RatedBlock, Settings


def _echo_of(preamble: Preamble, echo_offset: float, samp_rate: float) -> Preamble:
    shift = checks.frequency("echo_offset", echo_offset, checks.positive("samp_rate", samp_rate))
    return check_preamble("preamble", preamble).shifted(shift)


class q_filter(RatedBlock):
    """The paper's Q filter, which cancels the echo of the own preamble, whatever its channel.

    The block has one complex input and one complex output. With the preamble's angle and its block
    length L::

        out[n] = exp(j angle) in[n - L] - in[n]

    The echo vanishes from its second block to its last. `cfo_estimator` has this filter inside, so
    do not put one in front of it.

    Args:
        preamble: This source's own `Preamble`.
        echo_offset: The frequency offset in Hz at which the echo returns, normally 0.
        samp_rate: The sample rate in Hz.
    """

    def __init__(
        self, preamble: Preamble, *, echo_offset: float = 0.0, samp_rate: float = 1.0
    ) -> None:
        self._settings = Settings(
            _echo_of, preamble=preamble, echo_offset=echo_offset, samp_rate=samp_rate
        )
        super().__init__("q_filter")
        self.reset()

    def set_preamble(self, preamble: Preamble) -> None:
        self._set(preamble=preamble)

    def set_echo_offset(self, echo_offset: float) -> None:
        self._set(echo_offset=echo_offset)

    def reset(self) -> None:
        self._history: Complex = np.zeros(0, np.complex64)

    def process(self, samples: Complex, first: int, tags: list[Any]) -> list[Complex]:
        echo = self._settings.current()
        block_len, rotation = echo.block_len, echo.rotation
        missing = np.zeros(max(0, block_len - len(self._history)), np.complex64)
        joined = np.concatenate([missing, self._history[-block_len:], samples])
        self._history = joined[-block_len:]
        with np.errstate(invalid="ignore", over="ignore"):
            return [apply_q(joined, block_len, rotation)]
