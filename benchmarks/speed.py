"""Throughput in a flowgraph, interleaved with stock blocks on the same samples and buffers.

Each figure is the median of several runs, and each ratio is taken within a run, and
given as its median and range. Only the ratios carry over to another machine.
"""

import argparse
import json
import subprocess
import sys
import time

import numpy as np
from gnuradio import blocks, channels, digital, gr, twrelay
from gnuradio.twrelay.dsp import channel
from gnuradio.twrelay.dsp.scenario import Links, send_through_relay

OWN, PARTNER = twrelay.optimal_pair()
LENGTH, LARGE = 2_000_000, 1 << 17  # samples in a stream, and in a large buffer
TAPS = channel.rayleigh_taps(np.random.default_rng(1))


def stream(period):
    """The paper's channels at 20 dB, with one burst in each period."""
    rng = np.random.default_rng(1)
    sent = tuple(np.pad(p.samples, (200, period - 200 - 96 - 14)) for p in (OWN, PARTNER))
    links = Links.rayleigh(rng, LENGTH // period)
    return send_through_relay(sent, links, 20, rng, measured=slice(200, 296)).heard[0].ravel()


class Idle(gr.sync_block):
    def __init__(self):
        gr.sync_block.__init__(self, "idle", [np.complex64], [np.complex64])

    def work(self, inputs, outputs):
        return len(outputs[0])


def single(make, out_sizes=(8,)):
    def wire(top, source):
        block = make()
        top.connect(source, block)
        for port, size in enumerate(out_sizes):
            top.connect((block, port), blocks.null_sink(size))
        return [block]

    return wire


estimator = single(lambda: twrelay.cfo_estimator(OWN, PARTNER))


def listened_to(top, source):
    (block,) = estimator(top, source)
    top.msg_connect(block, "cfo", blocks.message_debug(), "store")
    return [block]


def delay_correlate(top, source):
    """The front end of gr-ieee802-11: a normalised lag-16 correlation, and nothing more."""
    delay, product = blocks.delay(8, 16), blocks.multiply_conjugate_cc()
    correlation, magnitude = blocks.moving_average_cc(48, 1), blocks.complex_to_mag()
    power, energy = blocks.complex_to_mag_squared(), blocks.moving_average_ff(64, 1)
    ratio = blocks.divide_ff()
    top.connect(source, product, correlation, magnitude, ratio, blocks.null_sink(4))
    top.connect(source, delay, (product, 1))
    top.connect(source, power, energy, (ratio, 1))
    return [delay, product, correlation, magnitude, power, energy, ratio]


DETECTORS = {
    "cfo_estimator": estimator,
    "  with a message listener": listened_to,
    "corr_est_cc": single(lambda: digital.corr_est_cc(PARTNER.samples, 1, 0, 0.9)),
    "delay-correlate chain": delay_correlate,
    "ofdm_sync_sc_cfb": single(lambda: digital.ofdm_sync_sc_cfb(32, 16), (4, 1)),
    "Python block doing nothing": single(Idle),
}
CHANNELS = {
    "af_relay": single(lambda: twrelay.af_relay(delay=5, freq_offset=0.001)),
    "link_channel": single(lambda: twrelay.link_channel(TAPS, tx_freq=0.001, noise_voltage=0.1)),
    "channel_model": single(lambda: channels.channel_model(0.1, 0.001, 1.0, TAPS)),
}


def rate(wire, samples, count, buffer):
    top = gr.top_block()
    source, head = blocks.vector_source_c(samples, True), blocks.head(8, count)
    top.connect(source, head)
    parts = [source, head, *wire(top, head)]
    for part in parts if buffer else ():
        part.set_min_output_buffer(0, buffer)
    began = time.perf_counter()
    top.run()
    return count / (time.perf_counter() - began) / 1e6


def compare(title, cases, peers, buffer, args, fewer=1):
    """`cases` maps names to (wire, samples). Ratios are to the fastest of `peers`."""
    runs = [
        {
            name: rate(wire, samples, args.samples // fewer, buffer)
            for name, (wire, samples) in cases.items()
        }
        for _ in range(args.runs)
    ]
    fastest = max(peers, key=lambda peer: np.median([run[peer] for run in runs]))
    print(f"\n{title}, {'128k' if buffer else 'default'} buffers")
    for name in cases:
        ratios = [run[name] / run[fastest] for run in runs]
        print(
            f"  {name:28} {np.median([run[name] for run in runs]):7.1f} MS/s"
            f" {np.median(ratios):6.2f} ({min(ratios):.2f} to {max(ratios):.2f})",
            flush=True,
        )


def own_rates(count):
    """This installation's speeds, at each density of bursts, without and with a listener."""
    rates = {}
    for period in (100_000, 20_000, 1000):
        samples, size = stream(period).tolist(), min(count, 10_000 * period)
        rate(estimator, samples, LENGTH, LARGE)  # loads the compiled code
        for wire, name in (estimator, ""), (listened_to, ", with a listener"):
            runs = [rate(wire, samples, size, LARGE) for _ in range(3)]
            rates[f"One burst in {period:,}{name}"] = np.median(runs)
    return rates


def against(args):
    """Print the speed of `cfo_estimator` over that of another installation's, run by turns."""
    words = [__file__, "--own", "--samples", str(args.samples)]
    runs = [
        [
            json.loads(subprocess.check_output([each, *words]))
            for each in (sys.executable, args.against)
        ]
        for _ in range(args.runs)
    ]
    for name in runs[0][0]:
        ratios = [ours[name] / theirs[name] for ours, theirs in runs]
        print(f"{name:40} {np.median(ratios):5.2f} ({min(ratios):.2f} to {max(ratios):.2f})")


def beside_stock_blocks(args):
    sparse = stream(20_000).tolist()
    peers = ("corr_est_cc", "delay-correlate chain")

    def on(samples, wires, names=None):
        return {name: (wires[name], samples) for name in names or wires}

    headline = ("cfo_estimator", "  with a message listener", *peers)
    as_a_round = on(stream(100_000).tolist(), DETECTORS, headline)
    compare("One burst in 100,000", as_a_round, peers, LARGE, args)
    dense = on(stream(1000).tolist(), DETECTORS, headline)
    compare("One burst in 1,000", dense, peers, LARGE, args, fewer=5)
    if args.quick:
        compare("One burst in 20,000", on(sparse, DETECTORS, headline), peers, LARGE, args)
        return
    for buffer in (LARGE, 0):
        compare("One burst in 20,000", on(sparse, DETECTORS), peers, buffer, args)

    floor = 0.1 * channel.complex_noise(np.random.default_rng(2), (LENGTH,))
    tone = channel.oscillator(0.047, LENGTH)
    steady = {
        "bursts": sparse,
        "DC": floor + 1,
        "tone, 20 dB": floor + tone,
        "tone, 0 dB": floor + tone / 10,
    }
    cases = {name: (estimator, list(samples)) for name, samples in steady.items()}
    compare("cfo_estimator on steady signals", cases, ("bursts",), LARGE, args, fewer=2)
    for buffer in (LARGE, 0):
        compare("Channel blocks", on(sparse, CHANNELS), ("channel_model",), buffer, args, fewer=5)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=9)
    parser.add_argument("--samples", type=int, default=100_000_000)
    parser.add_argument("--quick", action="store_true", help="only the headline comparisons")
    parser.add_argument("--against", metavar="PYTHON", help="of a release, to compare with")
    parser.add_argument("--own", action="store_true", help=argparse.SUPPRESS)
    args = parser.parse_args()
    gr.logging().set_default_level(gr.log_levels.warn)
    if args.own:
        print(json.dumps(own_rates(args.samples)))
    elif args.against:
        against(args)
    else:
        beside_stock_blocks(args)


if __name__ == "__main__":
    main()
