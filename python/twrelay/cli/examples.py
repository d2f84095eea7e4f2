"""List and describe the example flowgraphs, or copy them to a folder of your own."""

import argparse
import contextlib
import sys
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
            _describe(example)
        elif copy_unless_there(example, target := args.copy / example.name):
            print(target)
        else:
            print(f"{target} (kept as it was)")


def _describe(example: Path) -> None:
    """Print the path, and then what it shows. Scripts read the paths, so the rest is on stderr."""
    print(example, flush=True)
    with contextlib.suppress(ImportError):  # PyYAML comes with GRC
        import yaml

        options = yaml.safe_load(example.read_bytes().partition(b"\nblocks:")[0])["options"]
        text = options["parameters"].get("description") or options["parameters"].get("title", "")
        print("   ", *text.split(), file=sys.stderr, flush=True)
