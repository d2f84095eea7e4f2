"""List the example flowgraphs, or copy them to a folder of your own."""

from __future__ import annotations

import argparse
import shutil
from pathlib import Path

from .. import resources
from ..files import make_folder


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--copy", metavar="DIR", type=Path, help="files already there are kept")


def run(args: argparse.Namespace) -> None:
    if args.copy:
        make_folder(args.copy)
    for example in sorted(resources.examples_dir().glob("*.grc")):
        if not args.copy:
            print(example)
        elif (target := args.copy / example.name).exists():
            print(f"{target} (kept as it was)")
        else:
            print(shutil.copyfile(example, target))
