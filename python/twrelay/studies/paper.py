"""The paper's four data figures, each as a PNG with its numbers in a CSV."""

from pathlib import Path

import numpy as np

from .. import theory
from ..outputs.files import write_csv, write_rows
from ..outputs.plotting import figure, legend_above
from .sweep import Sweep
from .sweep_plot import AXIS_LABELS, draw_mse
from .sweep_results import Settings
from .trials import Point

FIGURES = ("degradation", "gamma", "even_m", "mse")
SNRS_DB = tuple(float(snr) for snr in range(-10, 31, 5))
BLOCK_GAIN_DB = 10 * np.log10(Point.block_len)


def mse_sweep(trials: int, seed: int) -> Sweep:
    return Sweep(Settings("snr_db", SNRS_DB, Point(), seed=seed), trials)


def draw_degradation(folder: Path) -> None:
    x = np.linspace(0, 2 * np.pi, 361)
    curves = {m: theory.degradation(x, m) for m in range(3, 7)}
    header = ["x", *(f"lambda_M{m}" for m in curves)]
    write_csv(folder / "degradation.csv", header, np.transpose([x, *curves.values()]).tolist())
    with figure(folder / "degradation.png") as (axes,):
        lines = {f"M = {m}": axes.plot(x / np.pi, curve)[0] for m, curve in curves.items()}
        axes.set(xlabel=r"$x / \pi$", ylabel=r"$\lambda(x)$")
        legend_above(axes, lines, len(lines), "Degradation function")


def draw_gamma(folder: Path, seed: int) -> None:
    point = Point()
    rounds = point.rounds(point.pair(), [seed], 1000)
    gamma = np.abs(theory.gamma(rounds.noise_cov(1, 80) / rounds.noise_power))
    rows = {row: gamma[row] for row in (0, 20, 40, 60, 79)}
    header = ["column", *(f"row_{row}" for row in rows)]
    table = zip(range(80), *(r.tolist() for r in rows.values()), strict=True)
    write_csv(folder / "gamma.csv", header, table)
    with figure(folder / "gamma.png") as (axes,):
        lines = {f"Row {row}": axes.plot(values, ".-")[0] for row, values in rows.items()}
        axes.set(xlabel="Column", ylabel="Magnitude")
        legend_above(axes, lines, len(lines), r"Rows of $\Gamma = E[R^{-1}]$, for unit noise")


def draw_even_m(folder: Path) -> None:
    sizes = range(4, 41, 2)
    angles = [theory.approximate_angle(m) for m in sizes]
    losses = [float(theory.degradation(a, m)) for a, m in zip(angles, sizes, strict=True)]
    rows = zip(sizes, angles, map(theory.optimal_angle, sizes), losses, strict=True)
    write_csv(folder / "even_m.csv", ["M", "approximate_angle", "exact_angle", "lambda"], rows)
    with figure(folder / "even_m.png") as (axes,):
        axes.semilogy(sizes, losses, "o-")
        axes.set(xlabel="M", ylabel=r"$\lambda(\tilde\Delta(M))$", xticks=sizes[::2])
        axes.set_title("Degradation at the approximate angle for even M")


def draw_mse_against_snr(folder: Path, sweep: Sweep) -> None:
    write_rows(folder / "mse.csv", sweep.rows())
    with figure(folder / "mse.png", panels=2, size=(7, 8)) as (top, bottom):
        legend_above(bottom, draw_mse(top, sweep), 4)
        shifts = (lambda snr: snr + BLOCK_GAIN_DB, lambda snr: snr - BLOCK_GAIN_DB)
        top.secondary_xaxis("top", functions=shifts).set_xlabel("SNR per block (dB)")
        top.set_title(f"{sweep.trials} rounds a point, seed {sweep.settings.seed}; bars are 95%")
        draw_mse(bottom, sweep, relative=True)
        bottom.set_xlabel(AXIS_LABELS["snr_db"])
