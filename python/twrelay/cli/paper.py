"""Redraw the paper's four data figures, with their numbers as CSV."""

from __future__ import annotations

import argparse

from ..studies import paper
from .sweep import add_run_options, check_run, report, run_with_progress


def configure(parser: argparse.ArgumentParser) -> None:
    add_run_options(parser)


def run(args: argparse.Namespace) -> None:
    sweep = paper.mse_sweep(args.trials, args.seed)
    check_run(args, paper.FIGURES)
    paper.draw_degradation(args.out)
    paper.draw_gamma(args.out, args.seed)
    paper.draw_even_m(args.out)
    run_with_progress(sweep, args)
    paper.draw_mse_against_snr(args.out, sweep)
    report(sweep, args)
