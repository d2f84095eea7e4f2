"""GNU Radio's QPSK and GMSK modems through the relay, with 6 Hz of phase noise on each hop."""

import numpy as np
from gnuradio import blocks, digital, filter, gr, twrelay

from support import run

OWN, PARTNER = twrelay.optimal_pair()
COUNT, TRAINING, SIZE = 20, 24, 60  # packets, and the bytes of each one's two parts


def modem(kind, sps):
    """The modulator, the receiver, the samples a byte, and the tail that the manual gives."""
    if kind == "gmsk":
        return digital.gmsk_mod(sps), [digital.gmsk_demod(sps)], 8 * sps, 8 * sps
    points = digital.constellation_dqpsk().base()
    chain = [
        filter.fir_filter_ccf(1, filter.firdes.root_raised_cosine(1, sps, 1, 0.35, 11 * sps)),
        digital.symbol_sync_cc(digital.TED_GARDNER, sps, 0.045, 1, 1, 0.001, 1, points),
        digital.constellation_receiver_cb(points, 0.0628, -0.01, 0.01),
        digital.diff_decoder_bb(4),
        digital.map_bb(points.pre_diff_code()),
        blocks.unpack_k_bits_bb(2),
    ]
    return digital.generic_mod(points, True, sps), chain, 4 * sps, 6 * sps * (sps + 1)


def arrivals(kind, sps, with_tail, count=COUNT, seed=0):
    top, air, relay, pair = (
        gr.top_block(),
        blocks.add_cc(),
        twrelay.af_relay(delay=20),
        (OWN, PARTNER),
    )
    hop = {"samp_rate": 1e6, "linewidth": 6}
    top.connect(air, relay)
    # One more packet pushes the last one out of the modulator.
    sent = np.random.default_rng(seed).integers(0, 256, (2, count + 1, TRAINING + SIZE), np.uint8)
    sinks = [blocks.vector_sink_b() for _ in pair]
    for k in (0, 1):
        modulator, chain, per_byte, tail = modem(kind, sps)
        inserter = twrelay.preamble_inserter(pair[k], tail=tail * with_tail)
        canceller = twrelay.echo_canceller(pair[k], pair[1 - k], 1e6)
        length = per_byte * (TRAINING + SIZE)
        top.connect(
            blocks.vector_source_b(sent[k].ravel().tolist()),
            modulator,
            blocks.stream_to_tagged_stream(gr.sizeof_gr_complex, 1, length, "packet_len"),
            inserter,
            twrelay.link_channel(delay=1.5 * k, tx_freq=3000 * k, seed=seed + k, **hop),
            (air, k),
        )
        down = twrelay.link_channel(rx_freq=3000 * k, noise_voltage=0.02, seed=seed + 2 + k, **hop)
        top.connect(relay, down, canceller, twrelay.cfo_corrector(), *chain, sinks[k])
        top.connect(inserter, (canceller, 1))
    run(top)
    return [
        sum(
            np.unpackbits(packet[TRAINING:]).tobytes() in bytes(sinks[k].data())
            for packet in sent[1 - k, :count]
        )
        for k in (0, 1)
    ]
