"""Redraw the paper's four data figures, with their numbers as CSV."""

import argparse

from ..outputs.files import check_outputs
from ..outputs.plotting import check_plot
from ..studies import paper
from ..studies.run_sweep import cores, run_with_progress
from .sweep import add_run_options, report


def configure(parser: argparse.ArgumentParser) -> None:
    add_run_options(parser)


def run(args: argparse.Namespace) -> None:
    sweep, workers = paper.mse_sweep(args.trials, args.seed), cores(args.workers)
    outputs = [args.out / f"{name}.{kind}" for name in paper.FIGURES for kind in ("csv", "png")]
    check_outputs(outputs, force=args.force, maker="paper")
    check_plot(outputs[-1])
    paper.draw_degradation(args.out)
    paper.draw_gamma(args.out, args.seed)
    paper.draw_even_m(args.out)
    run_with_progress(sweep, workers, args.scheduler)
    paper.draw_mse_against_snr(args.out, sweep)
    report(sweep.rows(), args)
