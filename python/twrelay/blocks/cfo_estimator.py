"""The block that finds the partner's bursts and estimates their carrier offset."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..dsp.burst import Burst
from ..dsp.checks import Complex
from ..dsp.own_estimator import Method
from ..dsp.preamble import Preamble, check_pair, same_angle
from ..dsp.receiver import Receiver
from ..dsp.stream.advice import Adviser, estimator_terms
from ..dsp.stream.history import History
from ..dsp.stream.tag_timing import TagTiming
from .burst_output import publish
from .live_receiver import LiveReceiver
from .settings import RatedBlock, Settings
from .stream import tags_named


class cfo_estimator(RatedBlock):
    """Finds the partner's preambles under the own echo, and estimates the offset of each.

    This is a `Receiver` in a flowgraph. The samples pass through unchanged, and each burst's first
    sample gets tags. When many bursts are flagged, the block names the likely cause on the console,
    once.

    Args:
        own: This source's `Preamble`, or None for one-way relaying, which has no echo.
        partner: The other source's `Preamble`.
        samp_rate: The sample rate in Hz.
        method: "joint", "correlator", "ml" or "ga-ml", or your own function, as in `Receiver`.
        sync_tag: The name of an input tag that marks each burst's first sample. The block then
            trusts that timing, as the paper does, and says so if the tag is early or late. With
            None it searches for the bursts.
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
        method: Method = "joint",
        *,
        sync_tag: str | None = None,
        echo_offset: float = 0.0,
        noise_cov: ArrayLike | None = None,
        max_offset: float | None = None,
        antennas: int = 1,
    ) -> None:
        self._sync_tag = sync_tag
        self._make = functools.partial(Receiver, noise_cov=noise_cov, antennas=antennas)
        self._settings = Settings(
            functools.partial(self._make, timed=bool(sync_tag)),
            own=own,
            partner=partner,
            samp_rate=samp_rate,
            method=method,
            echo_offset=echo_offset,
            max_offset=max_offset,
        )
        self.num_inputs = self.num_outputs = self._settings.current().antennas
        super().__init__("cfo_estimator", out_ports=("cfo",))
        self.reset()

    def set_preambles(self, own: Preamble | None, partner: Preamble) -> None:
        """Change both preambles. A burst in progress may be lost, as with the other setters."""
        check_pair(own, partner)
        self.reconfigure({"own": own, "partner": partner})

    def set_method(self, method: Method) -> None:
        self._set(method=method)

    def set_echo_offset(self, echo_offset: float) -> None:
        self._set(echo_offset=echo_offset)

    def set_max_offset(self, max_offset: float | None) -> None:
        self._set(max_offset=max_offset)

    def reset(self) -> None:
        if not self.core.resumed:
            self._adviser = Adviser(self.core.advise, estimator_terms(self._sync_tag))
        self._live, self._released = LiveReceiver(self._settings, self._adviser), 0
        self._inputs = [History() for _ in range(self.num_inputs)]
        self._marks: list[int] = []  # of sync tags whose samples have not been fed
        self._timing = TagTiming()

    def next_input(self, ended: set[int]) -> int | None:
        return None if ended else min(range(self.num_inputs), key=lambda k: self._inputs[k].end)

    def process(self, samples: Complex, first: int, tags: list[Any]) -> list[Any]:
        if self.num_inputs > 1:
            samples = self._in_step(samples)
        if self._sync_tag:
            self._marks += [tag.offset for tag in tags_named(tags, self._sync_tag)]
            self._measure_at_marks(samples)
        else:
            for bursts in self._live.feed(samples):
                self._advise(self._published(bursts))
        # A sample may go out only once it is certain that no tag belongs on it.
        return self._release(self._live.settled)

    def _measure_at_marks(self, samples: Complex) -> None:
        first, end = self._live.fed, self._live.fed + samples.shape[-1]
        starts = [at for at in self._marks if at < end]
        self._marks = [at for at in self._marks if at >= end]
        parts = map(self._published, self._live.feed(samples, starts))
        bursts = [burst for part in parts for burst in part]
        # Equal angles flag bursts by design, and give a search no sure start.
        if not same_angle(self._live.values["own"], self._live.values["partner"]):
            self._timing.take(samples, first, bursts, self._searcher)
        self._advise(bursts)

    def _searcher(self) -> Receiver:
        return self._make(**self._live.values)

    def _in_step(self, samples: Complex) -> Complex:
        """Take one input's samples, and return a row for each of what all have now given."""
        assert self.core.port is not None
        fed = self._live.fed
        self._inputs[self.core.port].extend(samples, fed)
        end = min(history.end for history in self._inputs)
        return np.array([history.between(fed, end) for history in self._inputs])

    def finish(self) -> list[Any]:
        self._advise(self._published(self._live.flush()))
        self._adviser.finish()
        return self._release(self._live.fed)

    def _release(self, until: int) -> list[Any]:
        count, self._released = until - self._released, until
        return [self._blank[:count] if count <= len(self._blank) else np.zeros(count, np.uint8)]

    def _published(self, bursts: list[Burst]) -> list[Burst]:
        publish(self.core.gateway, bursts, self._live.receiver.samp_rate)
        return bursts

    def _advise(self, bursts: list[Burst]) -> None:
        if lag := self._timing.lag:  # the flags that follow from it would only mislead
            side = "early" if lag > 0 else "late"
            self._adviser.advise("mistimed", lag=f"{abs(lag)} samples {side}")
        for burst in bursts:
            self._adviser.note(() if lag else burst.flags)
        self._adviser.note_unused(self._live.receiver.unused_antennas)
