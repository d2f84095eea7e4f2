"""The block that finds the partner's bursts and estimates their carrier offset."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pmt
from numpy.typing import ArrayLike

from ..dsp.burst import Burst
from ..dsp.checks import Complex
from ..dsp.preamble import Preamble
from ..dsp.receiver import Receiver
from .messages import has_listeners, symbol, to_dict
from .stream import StreamBlock, tags_named


class cfo_estimator(StreamBlock):
    """A `Receiver` in a flowgraph. Output sample n is input sample n.

    A burst's first sample gets the tags `freq_est` (rad/sample), `cfo_hz`, `snr_db` and
    `trusted`, and port `cfo` gives a dict with the fields of `Burst`. With a `sync_tag` there
    is no search, and that tag is trusted for timing, as the paper assumes.
    """

    buffer_items, only_tags = 1 << 21, True
    _blank = np.zeros(buffer_items, np.uint8)  # a new array each call would cost page faults

    def __init__(
        self,
        own: Preamble | None,
        partner: Preamble,
        samp_rate: float = 1.0,
        method: str = "joint",
        *,
        sync_tag: str | None = None,
        echo_offset: float = 0.0,
        noise_cov: ArrayLike | None = None,
    ) -> None:
        self._sync_tag = sync_tag
        self._settings: dict[str, Any] = {"noise_cov": noise_cov, "timed": bool(sync_tag)}
        self._change(
            own=own, partner=partner, samp_rate=samp_rate, method=method, echo_offset=echo_offset
        )
        self._receiver = self._next_receiver
        super().__init__("cfo_estimator", out_ports=("cfo",))
        self.reset()

    def set_preambles(self, own: Preamble | None, partner: Preamble) -> None:
        """A burst in progress may be lost at the change, here and in the other setters."""
        self._change(own=own, partner=partner)

    def set_method(self, method: str) -> None:
        self._change(method=method)

    def set_samp_rate(self, samp_rate: float) -> None:
        self._change(samp_rate=samp_rate)

    def set_echo_offset(self, echo_offset: float) -> None:
        self._change(echo_offset=echo_offset)

    def _change(self, **changes: Any) -> None:
        # GRC calls every setter whose expression mentions a changed variable.
        if any(self._settings.get(name, ...) != value for name, value in changes.items()):
            self._next_receiver = Receiver(**{**self._settings, **changes})
            self._settings.update(changes)

    def reset(self) -> None:
        self._receiver.flush()
        self._origin = 0  # stream index of the receiver's sample 0
        self._released = 0

    def process(self, samples: Complex, first: int, tags: list[Any]) -> list[Any]:
        if self._next_receiver is not self._receiver:
            self._report(self._receiver.flush())
            self._receiver, self._origin = self._next_receiver, first
        marks = tags_named(tags, self._sync_tag) if self._sync_tag else []
        self._report(self._receiver.feed(samples, [tag.offset - self._origin for tag in marks]))

        # A sample may go out only once it is certain that no tag belongs on it.
        return self._release(self._origin + self._receiver.settled)

    def finish(self) -> list[Any]:
        self._report(self._receiver.flush())
        return self._release(self.core.nitems_read(1))

    def _release(self, until: int) -> list[Any]:
        count, self._released = until - self._released, until
        return [self._blank[:count] if count <= len(self._blank) else np.zeros(count, np.uint8)]

    def _report(self, bursts: list[Burst]) -> None:
        if not bursts:
            return
        gateway = self.core.gateway
        add_tag, number, nobody = gateway.add_item_tag, pmt.from_double, pmt.PMT_F
        freq_est, cfo_hz, snr_db, trusted = map(symbol, ("freq_est", "cfo_hz", "snr_db", "trusted"))
        to_step = 2 * math.pi / self._receiver.samp_rate
        for burst in bursts:
            at = burst.sample = burst.sample + self._origin
            add_tag(0, at, freq_est, number(burst.cfo_hz * to_step), nobody)
            add_tag(0, at, cfo_hz, number(burst.cfo_hz), nobody)
            add_tag(0, at, snr_db, number(burst.snr_db), nobody)
            add_tag(0, at, trusted, pmt.PMT_T if burst.trusted else pmt.PMT_F, nobody)
        if has_listeners(gateway, "cfo"):
            # Built first and sent together, so that the listener's thread is woken once.
            for message in [to_dict(vars(burst)) for burst in bursts]:
                gateway.message_port_pub(symbol("cfo"), message)
