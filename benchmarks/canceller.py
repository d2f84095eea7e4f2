"""What `echo_canceller` leaves of an echo 6 dB above the partner and 35 dB above the noise."""

import numpy as np
import pmt
from gnuradio import blocks, gr, twrelay
from gnuradio.twrelay.dsp import channel

BURSTS, SIZE, GAP = 200, 1500, 1000
PAIR = twrelay.optimal_pair()


def white(rng, size=SIZE):
    return channel.complex_noise(rng, (BURSTS, size))


def tones(rng):
    return np.exp(2j * np.pi * rng.random((BURSTS, 1)) * np.arange(SIZE))


CASES = {  # name: the two sources' packets, and what differs from the defaults of `left_db`
    "White noise": (lambda rng: (white(rng), white(rng)), {}),
    "White noise, 20 samples": (lambda rng: (white(rng, 20), white(rng, 20)), {}),
    "Tones": (lambda rng: (tones(rng), tones(rng)), {}),
    "The same packet from both": (lambda rng: (white(rng),) * 2, {}),
    "The same, at zero offset": (lambda rng: (white(rng),) * 2, {"cfo": 0.0}),
    "A silent partner": (lambda rng: (white(rng), white(rng)), {"partner_level": 0.0}),
    "The partner 700 samples early": (lambda rng: (white(rng), white(rng)), {"skew": -700}),
}


def through_two_hops(rng, bursts, fractional):
    """Each burst has the paper's fading, at unit gain."""
    taps = channel.convolve(*channel.rayleigh_taps(rng, (2, BURSTS)))
    taps = channel.convolve(taps, channel.delay_taps(rng.random(BURSTS) * fractional))
    taps /= np.linalg.norm(taps, axis=1, keepdims=True)
    return channel.convolve(bursts, taps)[:, : bursts.shape[1]].ravel()


def left_db(rng, packets, fractional, cfo=0.003, partner_level=0.5, skew=0):
    """For each burst, over its echo at that unit gain."""
    own, other = (
        np.hstack([np.tile(np.pad(p.samples, (0, 32)), (BURSTS, 1)), np.pad(x, ((0, 0), (0, GAP)))])
        for p, x in zip(PAIR, packets, strict=True)
    )
    echo, partner = (through_two_hops(rng, x, fractional) for x in (own, other))
    rest = partner_level * np.roll(partner, skew) * channel.oscillator(cfo, len(partner))
    rest += channel.complex_noise(rng, rest.shape) * 10 ** (-35 / 20)

    marks = [
        gr.python_to_tag((at, pmt.intern("burst_start"), pmt.from_long(96), pmt.PMT_F))
        for at in range(0, own.size, own.shape[1])
    ]
    top, block, sink = gr.top_block(), twrelay.echo_canceller(*PAIR), blocks.vector_sink_c()
    top.connect(blocks.vector_source_c((echo + rest).tolist()), block, sink)
    top.connect(blocks.vector_source_c(own.ravel().tolist(), False, 1, marks), (block, 1))
    top.run()
    left, whole = (np.linalg.norm(x.reshape(own.shape), axis=1) for x in (sink.data() - rest, own))
    return 20 * np.log10(left / whole)


if __name__ == "__main__":
    print("| Packets | Whole delays, dB: mean, worst | Fractional delays |")
    for name, (packets, settings) in CASES.items():
        rng = np.random.default_rng(1)
        each = (left_db(rng, packets(rng), fractional, **settings) for fractional in (0, 1))
        cells = (f"{10 * np.log10(np.mean(10 ** (db / 10))):.0f}, {db.max():.0f}" for db in each)
        print(f"| {name} |", " | ".join(cells), "|", flush=True)
