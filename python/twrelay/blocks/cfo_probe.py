"""The block that turns the estimator's tags into a stream, for plots and files."""

from __future__ import annotations

from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from .base import GuardedBlock


class cfo_probe(GuardedBlock):
    """Turns the estimator's tags into a stream of floats, for a plot, a histogram or a file.

    The input is the complex stream from `cfo_estimator`. The output has one float for each burst.

    Args:
        tag: The name of the tag whose values to give: "cfo_hz" (Hz), "freq_est" (rad/sample),
            "snr_db" (dB) or "trusted" (0 or 1).
    """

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
