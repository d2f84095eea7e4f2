"""The block that finds the partner's bursts and estimates their carrier offset."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..dsp.burst import Burst
from ..dsp.checks import Complex
from ..dsp.preamble import Preamble
from ..dsp.receiver import Receiver
from ..dsp.stream.advice import Adviser, estimator_terms
from .burst_output import publish
from .history import History
from .stream import StreamBlock, tags_named


class cfo_estimator(StreamBlock):
    """Finds the partner's preambles under the own echo, and estimates the offset of each.

    This is a `Receiver` in a flowgraph. The samples pass through unchanged, and each burst's first
    sample gets tags. When many bursts are flagged, the block names the likely cause on the console,
    once.

    Args:
        own: This source's `Preamble`, or None for one-way relaying, which has no echo.
        partner: The other source's `Preamble`.
        samp_rate: The sample rate in Hz.
        method: "joint", "correlator", "ml" or "ga-ml". `estimate_cfo` describes them.
        sync_tag: The name of an input tag that marks each burst's first sample. The block then
            trusts that timing, as the paper does. With None it searches for the bursts.
        echo_offset: The frequency offset in Hz at which the own echo returns, normally 0.
        noise_cov: For "ga-ml" only, the M L by M L covariance matrix of the noise.
        max_offset: The largest offset to look for, in Hz either side of `echo_offset`. None means
            samp_rate / (2 L). `Receiver` gives the limit.
        antennas: The number of receive channels. They must share an oscillator and a sample clock,
            and they give one estimate between them.

    Ports:
        in: One complex stream for each antenna. The block ends with the shortest.
        out: The same streams, each with the tags. With several antennas they are optional.
        cfo: A message output with one dict for each burst, which has the fields of `Burst`.

    Tags:
        freq_est: The offset in rad/sample, which `cfo_corrector` reads.
        cfo_hz: The offset in Hz, partner minus own, which `cfo_probe` reads.
        snr_db: The partner's power over the noise, in dB.
        trusted: True if the burst has no flags.

    Example:
        The partner is 3 kHz above this source, and both send three bursts.

        >>> from gnuradio import blocks, gr, twrelay
        >>> own, partner = twrelay.optimal_pair()
        >>> top, air, sink = gr.top_block(), blocks.add_cc(), blocks.vector_sink_f()
        >>> shift = twrelay.link_channel(tx_freq=3e3, samp_rate=1e6)
        >>> estimator = twrelay.cfo_estimator(own, partner, samp_rate=1e6)
        >>> top.connect(twrelay.brp_source(own, count=3), (air, 0))
        >>> top.connect(twrelay.brp_source(partner, count=3), shift, (air, 1))
        >>> top.connect(air, twrelay.af_relay(), estimator, twrelay.cfo_probe(), sink)
        >>> top.run()
        >>> [round(hz) for hz in sink.data()]
        [3000, 3000, 3000]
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
        max_offset: float | None = None,
        antennas: int = 1,
    ) -> None:
        self._sync_tag = sync_tag
        self._settings: dict[str, Any] = {"noise_cov": noise_cov, "timed": bool(sync_tag)}
        self._change(
            own=own,
            partner=partner,
            samp_rate=samp_rate,
            method=method,
            echo_offset=echo_offset,
            max_offset=max_offset,
            antennas=antennas,
        )
        self.num_inputs = self.num_outputs = self._next_receiver.antennas
        super().__init__("cfo_estimator", out_ports=("cfo",))
        self._begin(resumed=False)

    def set_preambles(self, own: Preamble | None, partner: Preamble) -> None:
        """Change both preambles. A burst in progress may be lost, as with the other setters."""
        self._change(own=own, partner=partner)

    def set_method(self, method: str) -> None:
        self._change(method=method)

    def set_samp_rate(self, samp_rate: float) -> None:
        self._change(samp_rate=samp_rate)

    def set_echo_offset(self, echo_offset: float) -> None:
        self._change(echo_offset=echo_offset)

    def set_max_offset(self, max_offset: float | None) -> None:
        self._change(max_offset=max_offset)

    def _change(self, **changes: Any) -> None:
        # GRC calls every setter whose expression mentions a changed variable.
        if any(self._settings.get(name, ...) != value for name, value in changes.items()):
            self._next_receiver = Receiver(**{**self._settings, **changes})
            self._settings.update(changes)

    def reset(self) -> None:
        # A flush would keep what the last run taught it of the radios.
        self._next_receiver = Receiver(**self._settings)
        self._begin(self.core.resumed)

    def _begin(self, resumed: bool) -> None:
        if not resumed:
            self._adviser = Adviser(self.core.advise, estimator_terms(self._sync_tag))
        self._released = self._fed = 0
        self._inputs = [History() for _ in range(self.num_inputs)]
        self._marks: list[int] = []  # of sync tags whose samples have not been fed
        self._switch(0)

    def _switch(self, origin: int) -> None:
        """Take up the new receiver, whose sample 0 has this index in the stream."""
        self._receiver, self._origin = self._next_receiver, origin
        self._adviser.expect(self._settings["own"], self._settings["partner"])

    def next_input(self, ended: set[int]) -> int | None:
        return None if ended else min(range(self.num_inputs), key=lambda k: self._inputs[k].end)

    def process(self, samples: Complex, first: int, tags: list[Any]) -> list[Any]:
        if self._sync_tag:
            self._marks += [tag.offset for tag in tags_named(tags, self._sync_tag)]
        if self.num_inputs > 1:
            samples, first = self._in_step(samples), self._fed
        self._fed = first + samples.shape[-1]
        if self._next_receiver is not self._receiver:
            self._report(self._receiver.flush())
            self._switch(first)
        starts, last = [at - self._origin for at in self._marks if at < self._fed], first
        self._marks = [at for at in self._marks if at >= self._fed]
        for bursts in filter(None, self._receiver.feed_in_parts(samples, starts)):
            self._report(bursts)
            last = bursts[-1].sample
        if self._sync_tag:
            self._adviser.await_tag(self._fed - first, bool(starts), self._receiver.samp_rate)
        else:
            self._adviser.listen(samples, last - first)

        # A sample may go out only once it is certain that no tag belongs on it.
        return self._release(self._origin + self._receiver.settled)

    def _in_step(self, samples: Complex) -> Complex:
        """Take one input's samples, and return a row for each of what all have now given."""
        assert self.core.port is not None
        self._inputs[self.core.port].extend(samples, self._fed)
        end = min(history.end for history in self._inputs)
        return np.array([history.between(self._fed, end) for history in self._inputs])

    def finish(self) -> list[Any]:
        self._report(self._receiver.flush())
        self._adviser.finish()
        return self._release(self._fed)

    def _release(self, until: int) -> list[Any]:
        count, self._released = until - self._released, until
        return [self._blank[:count] if count <= len(self._blank) else np.zeros(count, np.uint8)]

    def _report(self, bursts: list[Burst]) -> None:
        for burst in bursts:
            self._adviser.note(burst.flags)
            burst.sample += self._origin
        self._adviser.note_unused(self._receiver.unused_antennas)
        publish(self.core.gateway, bursts, self._receiver.samp_rate)
