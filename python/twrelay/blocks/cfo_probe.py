"""The block that turns the estimator's tags into a stream, for plots and files."""

from __future__ import annotations

from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from .base import GuardedBlock


class cfo_probe(GuardedBlock):
    """Gives one float for each `tag` on its input: the tag's value."""

    def __init__(self, tag: str = "cfo_hz") -> None:
        super().__init__("cfo_probe", [np.complex64], [np.float32])
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self._key = pmt.intern(tag)

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [1]

    def step(self, inputs: list[Any], outputs: list[Any]) -> int:
        first, count, out = self.nitems_read(0), len(inputs[0]), outputs[0]
        tags = self.get_tags_in_range(0, first, first + count, self._key)
        tags.sort(key=lambda tag: tag.offset)
        if len(tags) > len(out):
            count = max(1, tags[len(out)].offset - first)
            tags = [tag for tag in tags[: len(out)] if tag.offset < first + count]
        out[: len(tags)] = [pmt.to_python(tag.value) for tag in tags]
        self.consume_each(count)
        return len(tags)
