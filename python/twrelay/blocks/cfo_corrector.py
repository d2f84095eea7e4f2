"""The block that removes the offset that `cfo_estimator` has tagged."""

from __future__ import annotations

import math
from typing import Any

import pmt

from ..dsp.channel import Link
from ..dsp.checks import Complex
from .stream import StreamBlock, tags_named


class cfo_corrector(StreamBlock):
    """Removes the frequency offset that `cfo_estimator` or `echo_canceller` has tagged.

    The block has one complex input and one complex output. If the latest tag lies on sample n0 and
    has the value w, then::

        out[n] = in[n] exp(-j w (n - n0))

    Samples before the first tag pass unchanged. The phase starts from 0 at each tag, which matches
    the channels that `cfo_estimator` reports.

    Args:
        tag: The name of the tag that holds the offset, in rad/sample.
    """

    def __init__(self, tag: str = "freq_est") -> None:
        super().__init__("cfo_corrector")
        self._tag, self._mixer = tag, Link()

    def process(self, samples: Complex, first: int, tags: list[Any]) -> list[Complex]:
        pieces, done = [], 0
        for tag in tags_named(tags, self._tag):
            usable = pmt.is_real(tag.value) or pmt.is_integer(tag.value)
            if not usable or not math.isfinite(step := pmt.to_double(tag.value)):
                raise ValueError(
                    f"tag {self._tag} on sample {tag.offset} must be a finite number of "
                    f"rad/sample, got {tag.value}"
                )
            pieces.append(self._mixer.process(samples[done : tag.offset - first]))
            done = tag.offset - first
            self._mixer.reset()
            self._mixer.rx_freq = step / (2 * math.pi)
        return [*pieces, self._mixer.process(samples[done:])]

    def reset(self) -> None:
        self._mixer = Link()
