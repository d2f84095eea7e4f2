"""`frame_rx` against `digital.ofdm_rx`, each on its own back-to-back 200-byte QPSK frames.

The two alternate, and each ratio is taken within a repeat. Wall time lets `ofdm_rx`'s threads
use every core. CPU time counts all threads, and suffers less from a busy host.
"""

import argparse
import os
import time

import numpy as np
import pmt
from gnuradio import blocks, digital, gr, twrelay
from gnuradio.twrelay.dsp import channel
from gnuradio.twrelay.link.simulated_link import PAD, SimulatedLink

SIZE = 200
OFDM = {"bps_payload": 2, "packet_length_tag_key": "length"}


def relayed(snr_db, count):
    """What source 1 hears and sends, over new fading channels for each frame."""
    link, rng, heard, sent = SimulatedLink(snr_db, 1), np.random.default_rng(1), [], []
    for _ in range(count):
        frames = [station.build(rng.bytes(SIZE)) for station in link.stations]
        heard.append(link.relay(frames).heard[0][0, PAD : PAD + len(frames[0])])
        sent.append(frames[0])
    marks = [
        gr.tag_utils.python_to_tag(
            (k * len(sent[0]), pmt.intern("burst_start"), pmt.PMT_T, pmt.PMT_F)
        )
        for k in range(count)
    ]
    heard, sent = np.concatenate(heard).tolist(), np.concatenate(sent).tolist()

    def wire(top):
        receiver, sink = twrelay.frame_rx(twrelay.optimal_pair(), 1), blocks.message_debug()
        top.connect(blocks.vector_source_c(heard), (receiver, 0))
        top.connect(blocks.vector_source_c(sent, False, 1, marks), (receiver, 1))
        top.msg_connect(receiver, "pdus", sink, "store")
        return len(heard), lambda: receiver.counts.delivered

    return wire


def stock(snr_db, count):
    """`ofdm_tx`'s frames, with its default carriers, in white noise."""
    rng, top, sent = np.random.default_rng(1), gr.top_block(), blocks.vector_sink_c()
    top.connect(
        blocks.vector_source_b(list(rng.bytes(SIZE * count))),
        blocks.stream_to_tagged_stream(1, 1, SIZE, "length"),
        digital.ofdm_tx(**OFDM),
        sent,
    )
    top.run()
    clean = np.pad(np.array(sent.data()) / np.std(sent.data()), 1000)
    heard = (clean + 10 ** (-snr_db / 20) * channel.complex_noise(rng, clean.shape)).tolist()

    def wire(top):
        sink = blocks.vector_sink_b()
        top.connect(blocks.vector_source_c(heard), digital.ofdm_rx(**OFDM), sink)
        return len(heard), lambda: len(sink.data()) // SIZE

    return wire


def measure(wire):
    """MS/s by wall time and by CPU time, and the packets delivered."""
    top = gr.top_block()
    samples, delivered = wire(top)
    wall, cpu = time.perf_counter(), time.process_time()
    top.run()
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    return samples / wall / 1e6, samples / cpu / 1e6, delivered()


def spread(values):
    return f"{min(values):.2f} to {max(values):.2f} (median {np.median(values):.2f})"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=7)
    parser.add_argument("--frames", type=int, default=1000)
    parser.add_argument("--snr", type=float, default=25, help="in dB")
    args = parser.parse_args()
    gr.logging().set_default_level(gr.log_levels.warn)
    wires = relayed(args.snr, args.frames), stock(args.snr, args.frames)
    measure(wires[0])  # loads the compiled code
    runs = np.array([[measure(wire) for wire in wires] for _ in range(args.runs)])
    ours, theirs = runs[:, 0].T, runs[:, 1].T
    print(f"{args.snr:g} dB, load {os.getloadavg()[0]:.1f} on {os.cpu_count()} cores")
    print(f"Of {args.frames}, frame_rx delivers {min(ours[2]):g} and ofdm_rx {min(theirs[2]):g}")
    for row, clock in enumerate(("wall", "CPU")):
        print(f"By {clock} time")
        print(f"  frame_rx, MS/s  {spread(ours[row])}")
        print(f"  ofdm_rx, MS/s   {spread(theirs[row])}")
        print(f"  ratio           {spread(ours[row] / theirs[row])}")


if __name__ == "__main__":
    main()
