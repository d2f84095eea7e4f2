"""What `echo_canceller` leaves of an echo 6 dB above the partner and 35 dB above the noise."""

import numpy as np
import pmt
from gnuradio import blocks, gr, twrelay
from gnuradio.twrelay.dsp import channel
from gnuradio.twrelay.dsp.impairments import phase_walk, with_image

PAIR, RATE, GAP = twrelay.optimal_pair(), 1e6, 1000
# Each with the most that may be left of it over 8,000 samples of payload, in dB.
MOVEMENTS = {
    "Still": ({}, -40),
    "Turns at 12 Hz": ({"turn": 12}, -30),
    "Turns at 100 Hz": ({"turn": 100}, -28),
    "Linewidth 4 Hz in all": ({"linewidth": 4}, -26),
    "Linewidth 32 Hz in all": ({"linewidth": 32}, -22),
    "IQ image of -25 dB in the own transmitter": ({"image_db": -25}, -30),
}


def through_two_hops(rng, bursts, fractional):
    """Each burst has the paper's fading, at unit gain."""
    taps = channel.convolve(*channel.rayleigh_taps(rng, (2, len(bursts))))
    taps = channel.convolve(taps, channel.delay_taps(rng.random(len(bursts)) * fractional))
    taps /= np.linalg.norm(taps, axis=1, keepdims=True)
    return np.concatenate([np.convolve(x, h)[: len(x)] for x, h in zip(bursts, taps, strict=True)])


def through_one_path(rng, bursts):
    """The hardest for packets that are alike, since nothing but its phase marks each source."""
    return (bursts * np.exp(2j * np.pi * rng.random((len(bursts), 1)))).ravel()


def single_carrier(rng, count, order):
    """Two sources' packets of PSK, at two samples a symbol. Their first halves are the same."""
    symbols = np.exp(2j * np.pi / order * rng.integers(order, size=(2, count, 700)))
    symbols[..., :350] = symbols[0, 0, :350]
    return symbols.repeat(2, axis=-1)


def ofdm(rng, count):
    """The same with 20 OFDM symbols, of which 8 are shared, as is every eighth carrier."""
    carriers = 1j ** rng.integers(4, size=(2, count, 20, 64))
    carriers[:, :, :8], carriers[..., ::8] = carriers[0, 0, :8], carriers[0, 0, :, ::8]
    symbols = 8 * np.fft.ifft(carriers)
    return np.concatenate([symbols[..., -16:], symbols], axis=-1).reshape(2, count, -1)


ALIKE = {
    "QPSK": lambda rng, count: single_carrier(rng, count, 4),
    "BPSK": lambda rng, count: single_carrier(rng, count, 2),
    "OFDM": ofdm,
}


def left_db(
    rng,
    packets,
    fractional,
    cfo=0.003,
    partner_level=0.5,
    skew=0,
    turn=0,
    linewidth=0,
    image_db=-np.inf,
    flat=False,
):
    """For each burst, over its echo at that unit gain. `packets` has the two sources' rows."""
    own, other = (
        np.hstack([np.tile(np.pad(p.samples, (0, 32)), (len(x), 1)), np.pad(x, ((0, 0), (0, GAP)))])
        for p, x in zip(PAIR, packets, strict=True)
    )
    radiated = with_image(own, 10 ** (image_db / 20) * np.exp(1j))
    echo, partner = (
        through_one_path(rng, x) if flat else through_two_hops(rng, x, fractional)
        for x in (radiated, other)
    )
    echo *= channel.oscillator(turn / RATE, len(echo))
    echo *= np.exp(1j * phase_walk(rng, echo.shape, linewidth / RATE))
    rest = partner_level * np.roll(partner, skew) * channel.oscillator(cfo, len(partner))
    rest += channel.complex_noise(rng, rest.shape) * 10 ** (-35 / 20)

    marks = [
        gr.python_to_tag((at, pmt.intern("burst_start"), pmt.from_long(96), pmt.PMT_F))
        for at in range(0, own.size, own.shape[1])
    ]
    top, block, sink = gr.top_block(), twrelay.echo_canceller(*PAIR), blocks.vector_sink_c()
    top.connect(blocks.vector_source_c(echo + rest), block, sink)
    top.connect(blocks.vector_source_c(own.ravel(), False, 1, marks), (block, 1))
    top.run()
    left, whole = (np.linalg.norm(x.reshape(own.shape), axis=1) for x in (sink.data() - rest, own))
    return 20 * np.log10(left / whole)
