"""The block that finds the partner's bursts and estimates their carrier offset."""

from __future__ import annotations

import math
from concurrent import futures
from typing import Any

import numpy as np
import pmt
from numpy.typing import ArrayLike

from ..dsp.burst import Burst
from ..dsp.checks import Complex
from ..dsp.preamble import Preamble
from ..dsp.receiver import Receiver
from .messages import symbol, to_dict
from .stream import StreamBlock, tags_named

_PIECE = 1 << 18


class cfo_estimator(StreamBlock):
    """A `Receiver` in a flowgraph. Output sample n is input sample n.

    A burst's first sample gets the tags `freq_est` (rad/sample), `cfo_hz`, `snr_db` and
    `trusted`, and port `cfo` gives a dict with the fields of `Burst`. With a `sync_tag` there
    is no search, and that tag is trusted for timing, as the paper assumes.
    """

    buffer_items = 4 * _PIECE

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
        self._receiver, self._helper = self._next_receiver, futures.ThreadPoolExecutor(1)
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
        self._ahead: tuple[int, futures.Future[list[Burst]]] | None = (
            None  # samples, and their bursts
        )
        self._origin = 0  # stream index of the receiver's sample 0
        self._held: Complex = np.zeros(0, np.complex64)

    def next_size(self, room: int) -> int:
        return self._ahead[0] if self._ahead else min(room, _PIECE)

    def pause(self) -> None:
        if self._ahead:
            futures.wait([self._ahead[1]])

    def process(self, samples: Complex, first: int, tags: list[Any]) -> list[Complex]:
        if self._ahead:
            bursts, self._ahead = self._ahead[1].result(), None
        else:
            if self._next_receiver is not self._receiver:
                self._report(self._receiver.flush())
                self._receiver, self._origin = self._next_receiver, first
            marks = tags_named(tags, self._sync_tag) if self._sync_tag else []
            bursts = self._receiver.feed(samples, [tag.offset - self._origin for tag in marks])
        # A sample may go out only once it is certain that no tag belongs on it.
        keep = first + len(samples) - self._origin - self._receiver.settled

        # With a backlog, another thread searches it while this one tags and copies.
        backlog = self.waiting[:_PIECE]
        if (
            len(backlog) > _PIECE // 4
            and not self._sync_tag
            and self._next_receiver is self._receiver
        ):
            self._ahead = len(backlog), self._helper.submit(self._receiver.feed, backlog)
        self._report(bursts)

        held, self._held = self._held, samples[len(samples) - keep :].copy()
        if keep <= len(samples):
            return [held, samples[: len(samples) - keep]]
        joined = np.concatenate([held, samples])
        self._held = joined[-keep:]
        return [joined[:-keep]]

    def finish(self) -> list[Complex]:
        self._report(self._receiver.flush())
        return [self._held]

    def _report(self, bursts: list[Burst]) -> None:
        if not bursts:
            return
        gateway = self.core.gateway
        add_tag = gateway.add_item_tag
        for burst in bursts:
            burst.sample += self._origin
            step = 2 * math.pi * burst.cfo_hz / self._receiver.samp_rate
            for key, value in (
                ("freq_est", pmt.from_double(step)),
                ("cfo_hz", pmt.from_double(burst.cfo_hz)),
                ("snr_db", pmt.from_double(burst.snr_db)),
                ("trusted", pmt.PMT_T if burst.trusted else pmt.PMT_F),
            ):
                add_tag(0, burst.sample, symbol(key), value, pmt.PMT_F)
        if not pmt.is_null(gateway.message_subscribers(symbol("cfo"))):
            # Built first and sent together, so that the listener's thread is woken once.
            for message in [to_dict(vars(burst)) for burst in bursts]:
                gateway.message_port_pub(symbol("cfo"), message)
