"""Options that several commands share."""

from __future__ import annotations

import argparse


def add_preamble_size(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--block-len", type=int, default=16, metavar="L", help="default 16")
    parser.add_argument("--num-blocks", type=int, default=5, metavar="M", help="default 5")
