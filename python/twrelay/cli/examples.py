"""List the example flowgraphs, or copy them to a folder of your own."""

from __future__ import annotations

import argparse
from pathlib import Path

from .. import resources
from ..outputs.files import copy_unless_there, make_folder


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--copy", metavar="DIR", type=Path, help="files already there are kept")


def run(args: argparse.Namespace) -> None:
    if args.copy:
        make_folder(args.copy)
    for example in sorted(resources.examples_dir().glob("*.grc")):
        if not args.copy:
            print(example)
        elif copy_unless_there(example, target := args.copy / example.name):
            print(target)
        else:
            print(f"{target} (kept as it was)")
