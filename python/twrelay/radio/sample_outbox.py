"""A user's payloads of complex samples, while they wait for their rounds."""

from __future__ import annotations

from collections import deque
from typing import Any

import numpy as np
import pmt

from ..blocks.base import GuardedBlock
from ..dsp.checks import Complex
from ..link.station import LinkCounts

MOST_PAYLOADS, MOST_SAMPLES = 1024, 1 << 23
LOUD = 10.0  # times the preamble's amplitude; a burst is scaled as a whole, so that then fades


class SampleOutbox:
    """Takes PDUs of up to `room` samples. Each refusal is counted, and each cause said once."""

    def __init__(self, block: GuardedBlock, counts: LinkCounts, room: int) -> None:
        self._block, self._counts, self._room = block, counts, room
        self._most = min(MOST_PAYLOADS, MOST_SAMPLES // max(room, 1))
        self._payloads: deque[Complex] = deque()
        self._said: set[str] = set()
        self.used = False

    def __len__(self) -> int:
        return len(self._payloads)

    def offer(self, message: Any) -> None:
        vector = pmt.cdr(message) if pmt.is_pair(message) else pmt.PMT_NIL
        if not (pmt.is_c32vector(vector) or pmt.is_c64vector(vector)):
            self._refuse("type", "a message that is not a PDU of complex samples")
        elif (size := pmt.length(vector)) > self._room:
            self._refuse(
                "size",
                f"a payload of {size} samples, which is too long: the plan's payload_len has "
                f"room for {self._room}",
            )
        elif len(self) >= self._most:
            self._refuse(
                "full",
                f"a payload because the queue is full: {self._most} wait, and a round takes one",
            )
        else:
            with np.errstate(over="ignore"):
                self._keep(np.array(pmt.to_python(vector), np.complex64))

    def take(self) -> Complex:
        return self._payloads.popleft()

    def _keep(self, payload: Complex) -> None:
        if not np.isfinite(payload).all():
            self._refuse("finite", "a payload that holds NaN or Inf")
            return
        if (peak := np.abs(payload).max(initial=0)) > LOUD:
            self._say(
                "loud",
                f"has a payload that peaks at {peak:.3g}, where the preamble has a power of 1. "
                "The preamble may be too weak to find, so scale the payload to about that power",
            )
        self._payloads.append(payload)
        self.used = True

    def _refuse(self, cause: str, what: str) -> None:
        self._counts.refused += 1
        self._say(cause, f"dropped {what}. Any more are counted in link_counts.refused")

    def _say(self, cause: str, text: str) -> None:
        if cause not in self._said:
            self._said.add(cause)
            self._block.warn(text)
