"""The data link's error rates, goodput and speed. With a path, it also plots the error rates."""

import os
import sys
import time
from pathlib import Path

import numpy as np
import pmt
from gnuradio import blocks, gr, twrelay
from gnuradio.twrelay.link.simulation import PAD, SimulatedLink
from gnuradio.twrelay.plotting import figure
from gnuradio.twrelay.studies.link_errors import RECEIVERS, error_rates, goodput
from gnuradio.twrelay.studies.workers import local_cores, results_in_order

SNRS_DB, ROUNDS = np.arange(6, 31, 4), 1000
LABELS = {
    "rotated": "Rotated preambles",
    "periodic": "Periodic preambles, timing given",
    "uncorrected": "No offset correction",
    "ideal": "Ideal: true offset and channels",
}


def curves(plot):
    tasks = [(name, float(snr), ROUNDS, 1) for name in RECEIVERS for snr in SNRS_DB]
    rates = [result for _, result in results_in_order(error_rates, tasks, local_cores(), None)]
    rates = dict(zip(RECEIVERS, np.reshape(rates, (len(RECEIVERS), -1, 2)), strict=True))
    for name, table in rates.items():
        if table[-1, 0] < 1e-2:
            needed = np.interp(2, -np.log10(table[:, 0]), SNRS_DB)
            print(f"{name}: uncoded bit error rate 1e-2 at {needed:.2f} dB")
    if plot:
        with figure(plot, panels=2, size=(7, 7)) as panels:
            for column, axes in enumerate(panels):
                for (name, table), style in zip(
                    rates.items(), ("o-", "s-", "x-", "k--"), strict=True
                ):
                    axes.semilogy(
                        SNRS_DB,
                        np.where(table > 0, table, np.nan)[:, column],
                        style,
                        label=LABELS[name],
                        mfc="none",
                    )
            panels[0].set(ylabel="Uncoded bit error rate", title=f"QPSK, {ROUNDS} rounds a point")
            panels[1].set(ylabel="Coded 200-byte packets lost", xlabel="SNR per sample (dB)")
            panels[0].legend()


def losses():
    one_way = goodput(SimulatedLink(25, 1), ROUNDS, one_way=True)[0]
    for name, settings in {
        "the paper's offset": {},
        "10 ppm": {"ppm": 10},
        "zero offset": {"offset": 0},
    }.items():
        rate, lost = goodput(SimulatedLink(25, 1, **settings), ROUNDS)
        print(
            f"25 dB, {name}: {lost:.2%} lost, {rate:.3f} bit/sample, {rate / one_way:.2f} x one-way"
        )


def speed(snr_db):
    """frame_rx on frames with no gap, on one core, against the 1 MS/s at which they arrive."""
    link, rng, heard, sent = SimulatedLink(snr_db, 1), np.random.default_rng(1), [], []
    for _ in range(500):
        frames = [station.build(rng.bytes(200)) for station in link.stations]
        heard.append(link.relay(frames).heard[0][0, PAD : PAD + len(frames[0])])
        sent.append(frames[0])
    marks = [
        gr.tag_utils.python_to_tag(
            (k * len(sent[0]), pmt.intern("burst_start"), pmt.PMT_T, pmt.PMT_F)
        )
        for k in range(len(sent))
    ]
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    rates = []
    for _ in range(5):
        top, receiver = gr.top_block(), twrelay.frame_rx(twrelay.optimal_pair(), 1)
        top.connect(blocks.vector_source_c(np.concatenate(heard).tolist()), (receiver, 0))
        top.connect(
            blocks.vector_source_c(np.concatenate(sent).tolist(), False, 1, marks), (receiver, 1)
        )
        top.msg_connect(receiver, "pdus", blocks.message_debug(), "store")
        began = time.perf_counter()
        top.run()
        rates.append(len(sent) * len(sent[0]) / (time.perf_counter() - began) / 1e6)
    print(f"{snr_db} dB: {np.median(rates):.2f} x real time, {receiver.counts.delivered} of 500")


if __name__ == "__main__":
    curves(Path(sys.argv[1]) if len(sys.argv) > 1 else None)
    losses()
    speed(25)
    speed(12)
