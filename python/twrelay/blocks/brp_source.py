"""A source of block-rotated preambles."""

from __future__ import annotations

from typing import Any

import numpy as np
import pmt

from ..dsp import checks
from ..dsp.preamble import Preamble, check_preamble
from .base import WORK_DONE, GuardedBlock
from .stream import BURST_TAG


class brp_source(GuardedBlock):
    """Sends `count` bursts of the preamble, each followed by `gap` zeros; 0 is endless.

    With `triggered`, it sends one burst for each message on port `trigger`, and nothing in
    between. A burst's first sample carries the tag `burst_tag`, whose value is the preamble's
    length.
    """

    def __init__(
        self,
        preamble: Preamble,
        gap: int = 904,
        count: int = 0,
        *,
        amplitude: float = 1.0,
        triggered: bool = False,
        burst_tag: str = BURST_TAG,
    ) -> None:
        self.set_preamble(preamble)
        self.set_gap(gap)
        self.set_amplitude(amplitude)
        self._count = checks.integer("count", count, 0)
        super().__init__("brp_source", [], [np.complex64])
        self._triggered, self._key = triggered, pmt.intern(burst_tag)
        self._triggers = self._sent = self._zeros = 0
        self._unsent = np.zeros(0, np.complex64)
        self.message_port_register_in(pmt.intern("trigger"))
        self.set_msg_handler(pmt.intern("trigger"), self._on_trigger)

    def set_preamble(self, preamble: Preamble) -> None:
        """Takes effect from the next burst, as do the other setters."""
        self._preamble = check_preamble("preamble", preamble)

    def set_gap(self, gap: int) -> None:
        self._gap = checks.integer("gap", gap, 0)

    def set_amplitude(self, amplitude: float) -> None:
        self._amplitude = checks.real("amplitude", amplitude, 0, 1e30)

    def start(self) -> bool:
        if self.nitems_written(0) == 0:
            self._sent, self._zeros, self._unsent = 0, 0, self._unsent[:0]
        return True

    def _on_trigger(self, _: Any) -> None:
        self._triggers += 1

    def step(self, inputs: list[Any], outputs: list[Any]) -> int:
        out, written = outputs[0], 0
        while written < len(out):
            room = len(out) - written
            if len(self._unsent):
                count = min(room, len(self._unsent))
                out[written : written + count] = self._unsent[:count]
                self._unsent = self._unsent[count:]
            elif self._zeros:
                count = min(room, self._zeros)
                out[written : written + count] = 0
                self._zeros -= count
            elif self._count and self._sent == self._count:
                return written or WORK_DONE
            elif self._triggered and not self._triggers:
                break
            else:
                self._begin_burst(self.nitems_written(0) + written)
                continue
            written += count
        return written

    def _begin_burst(self, offset: int) -> None:
        self._unsent = (self._amplitude * self._preamble.samples).astype(np.complex64)
        self._zeros = self._gap
        self._sent += 1
        self._triggers = max(0, self._triggers - 1)
        self.add_item_tag(0, offset, self._key, pmt.from_long(len(self._unsent)))
