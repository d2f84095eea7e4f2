"""Open GNU Radio Companion with this module's blocks visible."""

from __future__ import annotations

import argparse
import os
import shutil
import sys
from pathlib import Path

from .. import resources
from ..files import make_folder


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="*", metavar="FILE", help="a .grc file or an example's name")
    parser.add_argument(
        "--compile", metavar="DIR", help="open nothing, and turn the files into Python in DIR"
    )


def run(args: argparse.Namespace) -> None:
    files = [str(_flowgraph(name)) for name in args.files]
    if args.compile is None:
        if sys.platform == "linux" and not (os.getenv("DISPLAY") or os.getenv("WAYLAND_DISPLAY")):
            raise RuntimeError("there is no display; over ssh use -X, or else use --compile DIR")
        command = [_program("gnuradio-companion"), *files]
    elif files:
        make_folder(Path(args.compile))
        command = [_program("grcc"), "-o", str(Path(args.compile).resolve()), *files]
    else:
        raise ValueError("--compile needs at least one FILE")
    paths = [os.getenv("GRC_BLOCKS_PATH"), str(resources.blocks_dir())]
    environment = {**os.environ, "GRC_BLOCKS_PATH": os.pathsep.join(filter(None, paths))}
    # GRC runs flowgraphs with its own interpreter, so that has to be the one that has us.
    os.execve(sys.executable, [sys.executable, *command], environment)


def _flowgraph(name: str) -> Path:
    for path in (Path(name), resources.examples_dir() / f"{name.removesuffix('.grc')}.grc"):
        if path.is_file():
            return path.resolve()
    raise ValueError(f"{name} is neither a file nor an example; `twrelay examples` lists them")


def _program(name: str) -> str:
    path = shutil.which(name) or shutil.which(name, path=str(Path(sys.base_prefix, "bin")))
    if path is None:
        raise RuntimeError(f"{name} is not on PATH; `twrelay doctor` says how to fix that")
    return path
