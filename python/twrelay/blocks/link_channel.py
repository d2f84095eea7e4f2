"""One simulated radio hop."""

from __future__ import annotations

from typing import Any

import pmt
from numpy.typing import ArrayLike

from ..dsp import checks
from ..dsp.channel import Link
from ..dsp.checks import Complex
from ..dsp.impairments import image_level
from .settings import RatedBlock, Settings
from .stream import BURST_TAG, tags_named


def _in_cycles(
    tx_freq: float, rx_freq: float, linewidth: float, samp_rate: float
) -> tuple[float, float, float]:
    rate = checks.positive("samp_rate", samp_rate)
    return (
        checks.frequency("tx_freq", tx_freq, rate),
        checks.frequency("rx_freq", rx_freq, rate),
        checks.real("linewidth (Hz)", linewidth, 0, rate) / rate,
    )


class link_channel(RatedBlock):
    """One simulated radio hop, with oscillator errors, multipath, delay and noise.

    The block has one complex input and one complex output. It up-converts, filters, delays,
    down-converts and adds noise, so the signal moves up in frequency by tx_freq - rx_freq. A finite
    stream grows by the delay and the channel's tail.

    Args:
        taps: The channel's complex impulse response, with one tap for each sample.
        fading_taps: If above 0, this many Rayleigh taps replace `taps`, and they are drawn again at
            each burst. The paper uses 8.
        decay: The decay constant of the fading taps in samples. Their mean powers fall as exp(-n /
            decay), and sum to 1.
        delay: The delay in samples, which may be fractional. Tags move by its whole part.
        tx_freq: The error of the transmitter's oscillator in Hz.
        rx_freq: The error of the receiver's oscillator in Hz.
        noise_voltage: The noise's RMS amplitude, as in the stock Channel Model. For a signal of
            unit power it is ``10 ** (-snr_db / 20)``.
        samp_rate: The sample rate in Hz.
        seed: The seed of the fading and the noise. Give each link its own, or they fade alike.
        burst_tag: The name of the input tag that marks a burst's first sample.
        linewidth: The phase noise of both oscillators together, in Hz. The phase takes a random
            walk with a variance of 2 pi linewidth / samp_rate for each sample.
        image_db: The level of each mixer's IQ image in dB, such as -35. The seed decides the
            images' phases. With None the mixers are perfect.
    """

    def __init__(
        self,
        taps: ArrayLike = (1.0,),
        fading_taps: int = 0,
        decay: float = 1.0,
        delay: float = 0.0,
        tx_freq: float = 0.0,
        rx_freq: float = 0.0,
        noise_voltage: float = 0.0,
        samp_rate: float = 1.0,
        seed: int = 0,
        *,
        burst_tag: str = BURST_TAG,
        linewidth: float = 0.0,
        image_db: float | None = None,
    ) -> None:
        self._settings = Settings(
            _in_cycles, tx_freq=tx_freq, rx_freq=rx_freq, linewidth=linewidth, samp_rate=samp_rate
        )
        self._link = Link(taps, fading_taps, decay, delay, seed)
        self.set_noise_voltage(noise_voltage)
        self.set_image_db(image_db)
        super().__init__("link_channel")
        self.tag_delay, self._burst_tag = int(delay), burst_tag
        self._burst_end = 0

    def set_taps(self, taps: ArrayLike) -> None:
        self._link.set_taps(taps)

    def set_tx_freq(self, tx_freq: float) -> None:
        self._set(tx_freq=tx_freq)

    def set_rx_freq(self, rx_freq: float) -> None:
        self._set(rx_freq=rx_freq)

    def set_noise_voltage(self, noise_voltage: float) -> None:
        self._link.noise_voltage = checks.real("noise_voltage", noise_voltage, 0, 1e30)

    def set_linewidth(self, linewidth: float) -> None:
        self._set(linewidth=linewidth)

    def set_image_db(self, image_db: float | None) -> None:
        self._link.image = image_level(image_db)

    def process(self, samples: Complex, first: int, tags: list[Any]) -> list[Complex]:
        link, redraws = self._link, []
        link.tx_freq, link.rx_freq, link.linewidth = self._settings.current()
        for tag in tags_named(tags, self._burst_tag):
            if tag.offset >= self._burst_end:  # else it is the other source's tag on this burst
                length = pmt.to_long(tag.value) if pmt.is_integer(tag.value) else 1
                self._burst_end = tag.offset + max(1, length)
                redraws.append(tag.offset - first)
        return [link.process(samples, redraws)]

    def finish(self) -> list[Complex]:
        return [self._link.flush()]

    def reset(self) -> None:
        self._link.reset()
        self._burst_end = 0
