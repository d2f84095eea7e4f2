"""The block that takes the own echo out of a stream, for anyone's modem."""

from __future__ import annotations

from ..dsp.burst import Burst
from ..dsp.checks import Complex
from ..dsp.echo.canceller import Canceller
from ..dsp.echo.model import compile_now
from ..dsp.echo.pairing import HORIZON
from ..dsp.preamble import Preamble, check_pair
from ..dsp.stream.advice import canceller_terms
from .burst_output import publish
from .echo_block import EchoBlock


class echo_canceller(EchoBlock):
    """Takes this source's own echo out of what it hears, whatever the packets hold.

    The echo's channel is measured on each own burst, whether or not the partner sends, and is
    followed as it moves. The block also measures the partner's offset, and gives the same tags as
    `cfo_estimator`. So `cfo_corrector` and then your own receiver can follow it. For those tags,
    the two sources' bursts must begin together.

    Args:
        own: This source's `Preamble`.
        partner: The other source's `Preamble`.
        samp_rate: The sample rate in Hz.
        delay: The relay's least delay in samples. It matters only when that is over 64 bursts.
        max_offset: The largest offset to look for, in Hz either side of 0. None means
            samp_rate / (2 L).

    Ports:
        input 0: The complex stream that this source hears.
        input 1: The output of this source's own `preamble_inserter`, with its `burst_start` and
            `burst_len` tags.
        out: Input 0 less the echo, sample for sample.
        cfo: A message output with one dict for each of the partner's bursts, which has the fields
            of `Burst`.
    """

    def __init__(
        self,
        own: Preamble,
        partner: Preamble,
        samp_rate: float = 1.0,
        *,
        delay: int = 0,
        max_offset: float | None = None,
    ) -> None:
        if own is None:
            raise ValueError("own must be a Preamble; with none there is no echo to cancel")
        check_pair(own, partner)
        compile_now()
        self._pair = own, partner
        settings: dict[str, object] = {"own": own, "partner": partner, "samp_rate": samp_rate}
        settings |= {"max_offset": max_offset}
        super().__init__("echo_canceller", ("cfo",), settings, canceller_terms(), delay, HORIZON)

    def set_max_offset(self, max_offset: float | None) -> None:
        self._set(max_offset=max_offset)

    def reset(self) -> None:
        super().reset()
        self._canceller = Canceller(*self._pair, self._heard, self._own, self._adviser)

    def _heard_needed(self) -> int:
        return self._canceller.heard_needed

    def _own_needed(self) -> int:
        return min(super()._own_needed(), self._canceller.own_needed)

    def _search(self, samples: Complex) -> None:
        super()._search(samples)
        self._canceller.search(samples)

    def _found(self, bursts: list[Burst]) -> None:
        samp_rate = self._live.receiver.samp_rate
        publish(self.core.gateway, bursts, samp_rate)
        for burst in bursts:
            self._adviser.note(burst.flags)
            self._canceller.look_under(burst, samp_rate)

    def _output(self) -> list[Complex]:
        return [self._canceller.output(self._live.settled)]
