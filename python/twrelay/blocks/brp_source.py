"""A source of block-rotated preambles."""

from __future__ import annotations

from collections import deque
from typing import Any

import numpy as np
import pmt

from ..dsp import checks
from ..dsp.checks import Complex
from ..dsp.preamble import Preamble, check_preamble
from .base import WORK_DONE, GuardedBlock, drain
from .scheduler import unhandled
from .stream import BURST_TAG

# The longest complex64 array there can be, as views of one zero: no gap takes memory.
_SILENCE = np.broadcast_to(np.complex64(0), np.iinfo(np.intp).max // 8)


class brp_source(GuardedBlock):
    """Sends a block-rotated preamble (BRP) again and again, with silence in between.

    Each burst begins on a multiple of the period, which is the preamble's length plus the gap. So
    two sources that are given the same new settings fall into step again by themselves.

    Args:
        preamble: The `Preamble` to send, such as one of `optimal_pair`.
        gap: The number of zero samples after each preamble.
        count: The number of bursts after which the stream ends. With 0 it never ends.
        amplitude: The preamble's RMS amplitude.
        triggered: If true, the block sends one burst for each message on port `trigger`, and no
            samples in between.
        burst_tag: The name of the tag on each burst's first sample. Its value is the preamble's
            length in samples. `af_relay` and `link_channel` read it, and so does `cfo_estimator` if
            it is given as `sync_tag`.

    Ports:
        out: The complex stream of bursts.
        trigger: A message input. Any message starts a burst, if the block is `triggered`.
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
        self._triggers = self._sent = 0
        self._unsent: deque[Complex] = deque()
        self._listen("trigger")

    def set_preamble(self, preamble: Preamble) -> None:
        """Change the preamble. This takes effect from the next burst, as do the other setters."""
        self._preamble = check_preamble("preamble", preamble)

    def set_gap(self, gap: int) -> None:
        self._gap = checks.integer("gap", gap, 0)

    def set_amplitude(self, amplitude: float) -> None:
        self._amplitude = checks.real("amplitude", amplitude, 0, 1e30)

    def reset(self) -> None:
        self._unsent.clear()
        if not self.resumed:
            self._sent = 0

    def _on_trigger(self, _: Any) -> None:
        self._triggers += 1

    def step(self, inputs: list[Any], outputs: list[Any]) -> int:
        self._triggers += len(list(unhandled(self, "trigger")))
        out = outputs[0]
        written = drain(self._unsent, out)
        while written < len(out):
            if 0 < self._count <= self._sent:
                return written or WORK_DONE
            if self._triggered and not self._triggers:
                break
            self._queue_next(self.nitems_written(0) + written)
            written += drain(self._unsent, out[written:])
        return written

    def _queue_next(self, offset: int) -> None:
        """Queue the burst that begins at this index, or else the silence until one may."""
        preamble, gap = self._preamble, self._gap
        if early := -offset % (len(preamble) + gap):
            self._unsent.append(_SILENCE[:early])
            return
        samples = (self._amplitude * preamble.samples).astype(np.complex64)
        self._unsent.extend((samples, _SILENCE[:gap]))
        self._sent += 1
        self._triggers = max(0, self._triggers - 1)
        self.add_item_tag(0, offset, self._key, pmt.from_long(len(samples)))
