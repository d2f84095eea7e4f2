"""The amplify-and-forward relay."""

from __future__ import annotations

from typing import Any

import pmt

from ..dsp import checks
from ..dsp.channel import MAX_DELAY, Link
from ..dsp.checks import Complex
from ..dsp.impairments import saturated
from ..dsp.relay import MAX_BURST, PowerControl
from .stream import BURST_TAG, StreamBlock, tags_named


class af_relay(StreamBlock):
    """Scales by `gain` or, if that is None, to `power`; then delays and shifts in frequency.

    One gain is held from each burst's start to the next's. A burst starts at a `burst_tag`,
    whose value is its length. In a stream without such tags it is the `burst_len` samples
    after a rise in power. The relay's own oscillator cancels between its two sides;
    `freq_offset` is a net shift on top of that, and moves the own echo too. `saturation` is
    the output amplitude that its amplifier tends to (Rapp, p = 2); None is linear.
    """

    def __init__(
        self,
        gain: float | None = None,
        power: float = 2.0,
        delay: int = 0,
        freq_offset: float = 0.0,
        samp_rate: float = 1.0,
        *,
        burst_len: int = 96,
        burst_tag: str = BURST_TAG,
        saturation: float | None = None,
    ) -> None:
        self._samp_rate = checks.positive("samp_rate", samp_rate)
        delay = checks.integer("delay", delay, 0, MAX_DELAY)
        self._control = PowerControl(checks.integer("burst_len", burst_len, 1, MAX_BURST))
        self._link = Link(delay=delay)
        self.set_gain(gain)
        self.set_power(power)
        self.set_freq_offset(freq_offset)
        self.set_saturation(saturation)
        super().__init__("af_relay")
        self.tag_delay, self._burst_tag = delay, burst_tag

    def set_gain(self, gain: float | None) -> None:
        self._control.fixed_gain = None if gain is None else checks.real("gain", gain, 0, 1e30)

    def set_power(self, power: float) -> None:
        self._control.power = checks.real("power", power, 0, 1e60)

    def set_freq_offset(self, freq_offset: float) -> None:
        self._link.rx_freq = -checks.frequency("freq_offset", freq_offset, self._samp_rate)

    def set_saturation(self, saturation: float | None) -> None:
        self._saturation = None if saturation is None else checks.positive("saturation", saturation)

    def _amplified(self, scaled: Complex) -> Complex:
        saturation = self._saturation
        return self._link.process(scaled if saturation is None else saturated(scaled, saturation))

    def process(self, samples: Complex, first: int, tags: list[Any]) -> list[Complex]:
        for tag in tags_named(tags, self._burst_tag):
            length = pmt.to_long(tag.value) if pmt.is_integer(tag.value) else 0
            self._control.announce(tag.offset, length)
        return [self._amplified(self._control.process(samples))]

    def finish(self) -> list[Complex]:
        return [self._amplified(self._control.flush()), self._link.flush()]

    def reset(self) -> None:
        self._control.reset()
        self._link.reset()
