"""The amplify-and-forward relay."""

from __future__ import annotations

from typing import Any

import pmt

from ..dsp import checks
from ..dsp.channel import MAX_DELAY, Link
from ..dsp.checks import Complex
from ..dsp.impairments import saturated
from ..dsp.relay import MAX_BURST, PowerControl
from .settings import RatedBlock, Settings
from .stream import BURST_TAG, tags_named


def _shift(freq_offset: float, samp_rate: float) -> float:
    return checks.frequency("freq_offset", freq_offset, checks.positive("samp_rate", samp_rate))


class af_relay(RatedBlock):
    """A simulated amplify-and-forward relay: it scales its input, delays it and sends it on.

    The block has one complex input and one complex output. It holds one gain from each burst's
    start to the next burst's, so that the gain does not distort a burst.

    Args:
        gain: A fixed amplitude gain, as a factor. With None, each burst is scaled to `power`.
        power: The mean output power over each burst. The paper uses 2, the sum of the two sources'
            powers.
        delay: The delay in samples. Tags move with their samples.
        freq_offset: A net frequency shift in Hz. A relay's own oscillator cancels between its
            receiver and its transmitter, so this is normally 0. It moves the own echo too, so give
            `cfo_estimator` the same value as `echo_offset`.
        samp_rate: The sample rate in Hz.
        burst_len: In a stream without burst tags, a burst is this many samples after a 6 dB rise in
            power.
        burst_tag: The name of the input tag that marks a burst's first sample. Its value is the
            number of samples over which the power is measured.
        saturation: The output amplitude that the amplifier tends to (Rapp's model with p = 2). With
            None the amplifier is linear.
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
        self._settings = Settings(_shift, freq_offset=freq_offset, samp_rate=samp_rate)
        delay = checks.integer("delay", delay, 0, MAX_DELAY)
        self._control = PowerControl(checks.integer("burst_len", burst_len, 1, MAX_BURST))
        self._link = Link(delay=delay)
        self.set_gain(gain)
        self.set_power(power)
        self.set_saturation(saturation)
        super().__init__("af_relay")
        self.tag_delay, self._burst_tag = delay, burst_tag

    def set_gain(self, gain: float | None) -> None:
        self._control.fixed_gain = None if gain is None else checks.real("gain", gain, 0, 1e30)

    def set_power(self, power: float) -> None:
        self._control.power = checks.real("power", power, 0, 1e60)

    def set_freq_offset(self, freq_offset: float) -> None:
        self._set(freq_offset=freq_offset)

    def set_saturation(self, saturation: float | None) -> None:
        self._saturation = None if saturation is None else checks.positive("saturation", saturation)

    def _amplified(self, scaled: Complex) -> Complex:
        saturation, self._link.rx_freq = self._saturation, -self._settings.current()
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
