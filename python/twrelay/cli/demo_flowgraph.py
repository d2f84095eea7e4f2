"""The paper's set-up as a flowgraph, which `twrelay demo` runs."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from gnuradio import blocks, gr

from ..blocks.af_relay import af_relay
from ..blocks.brp_source import brp_source
from ..blocks.cfo_estimator import cfo_estimator
from ..blocks.cfo_probe import cfo_probe
from ..blocks.link_channel import link_channel
from ..blocks.stream import BURST_TAG
from ..dsp.preamble import Preamble
from ..dsp.scenario import PAPER_FREQS

SAMP_RATE = 1e6
PERIOD = 1000  # samples from one burst to the next


def true_cfo_hz(source: int) -> float:
    return (PAPER_FREQS[3 - source] - PAPER_FREQS[source]) * SAMP_RATE


class SimulatedRelay(gr.top_block):
    """Two sources, four fading links and the relay. `heard[source]` ends each source's path."""

    def __init__(self, pair: Sequence[Preamble], snr_db: float, bursts: int, seed: int) -> None:
        gr.top_block.__init__(self, "twrelay simulation")
        self.handle_sigint = False
        self._pair = pair
        self._ours: list[Any] = []
        noise = 10 ** (-snr_db / 20)

        def link(sender: int, receiver: int, noise_voltage: float) -> Any:
            return self._own(
                link_channel(
                    fading_taps=8,
                    tx_freq=PAPER_FREQS[sender],
                    rx_freq=PAPER_FREQS[receiver],
                    noise_voltage=noise_voltage,
                    seed=9 * seed + 3 * sender + receiver,
                )
            )

        air, relay = blocks.add_cc(), self._own(af_relay(power=2.0))
        self.connect(air, relay)
        self.heard = {}
        for source, preamble in enumerate(pair, 1):
            sender = self._own(brp_source(preamble, PERIOD - len(preamble), bursts))
            # The relay has one receiver, so only one uplink adds noise.
            self.connect(sender, link(source, 0, noise if source == 1 else 0), (air, source - 1))
            self.heard[source] = link(0, source, noise)
            self.connect(relay, self.heard[source])

    def estimates(self, source: int, method: str) -> Any:
        """Add an estimator with timing known, and return the sink of its estimates in Hz."""
        own, partner = self._pair[source - 1], self._pair[2 - source]
        estimator = cfo_estimator(own, partner, SAMP_RATE, method, sync_tag=BURST_TAG)
        sink = blocks.vector_sink_f()
        self.connect(self.heard[source], self._own(estimator), self._own(cfo_probe()), sink)
        return sink

    def record(self, source: int, path: Path) -> Any:
        """Add a file sink for what the source hears, and return it."""
        sink = blocks.file_sink(gr.sizeof_gr_complex, str(path))
        self.connect(self.heard[source], sink)
        return sink

    def run_to_end(self) -> None:
        """Run the flowgraph, and raise a Ctrl-C or any block's error."""
        self.start()
        try:
            self.wait()
        finally:  # run() would swallow Ctrl-C, and pass off a partial result as the whole
            self.stop()
            self.wait()
        for block in self._ours:
            if block.error:
                raise block.error

    def _own(self, block: Any) -> Any:
        self._ours.append(block)
        return block
