"""The data link's error rates and goodput. With a path, it also plots the error rates."""

import sys
from pathlib import Path

import numpy as np
from gnuradio.twrelay.outputs.plotting import figure
from gnuradio.twrelay.studies.workers import local_cores, results_in_order

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from rigs.link_errors import RECEIVERS, TrialLink, error_rates, goodput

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
    one_way = goodput(TrialLink(25, 1), ROUNDS, one_way=True)[0]
    for name, settings in {
        "the paper's offset": {},
        "10 ppm": {"ppm": 10},
        "zero offset": {"offset": 0},
    }.items():
        rate, lost = goodput(TrialLink(25, 1, **settings), ROUNDS)
        print(
            f"25 dB, {name}: {lost:.2%} lost, {rate:.3f} bit/sample, {rate / one_way:.2f} x one-way"
        )


if __name__ == "__main__":
    curves(Path(sys.argv[1]) if len(sys.argv) > 1 else None)
    losses()
