"""Open GNU Radio Companion with this module's blocks visible."""

import argparse
import contextlib
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NoReturn

from .. import resources
from ..outputs import interrupts
from ..outputs.files import check_outputs, copy_unless_there, make_folder, replacing
from .values import add_force

# Runs one of GNU Radio's scripts so that Ctrl-C ends it with no traceback.
LAUNCHER = """
import sys
sys.path[:] = filter(None, sys.path)  # or files in the current folder could stand in for modules
import runpy, signal
if signal.getsignal(signal.SIGINT) is not signal.SIG_IGN:
    signal.signal(signal.SIGINT, signal.SIG_DFL)
if hasattr(signal, "pthread_sigmask"):
    signal.pthread_sigmask(signal.SIG_UNBLOCK, {signal.SIGINT, signal.SIGHUP})
del sys.argv[0]
runpy.run_path(sys.argv[0], run_name="__main__")
"""


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files",
        nargs="*",
        metavar="FILE",
        help="a .grc file, or an example's name, which opens a copy in the current folder",
    )
    parser.add_argument(
        "--compile", metavar="DIR", help="open nothing, and turn the files into Python in DIR"
    )
    add_force(parser)


def run(args: argparse.Namespace) -> int:
    files = [_flowgraph(name) for name in args.files]
    if args.compile is None:
        _open(args.files, files)
    if not files:
        raise ValueError("--compile needs at least one FILE")
    return _compile(files, Path(args.compile), args.force)


def _open(names: list[str], files: list[Path]) -> NoReturn:
    if sys.platform == "linux" and not (os.getenv("DISPLAY") or os.getenv("WAYLAND_DISPLAY")):
        raise RuntimeError("there is no display; over ssh use -X, or else use --compile DIR")
    command = _command("gnuradio-companion")
    for name, path in zip(names, files, strict=True):
        command.append(str(path if Path(name).is_file() else _own_copy(path)))
    environment = _environment() | {"GR_CONF_GRC_XTERM_EXECUTABLE": _terminal()}
    with interrupts.held_from_children():
        os.execve(sys.executable, command, environment)


def _terminal() -> str:
    """The terminal for flowgraphs with no GUI, as a path: GRC calls any mere name missing.

    With none, it gets a path that it cannot run, and quietly uses its own console.
    """
    from gnuradio import gr

    return shutil.which(gr.prefs().get_string("grc", "xterm_executable", "xterm")) or os.devnull


def _own_copy(example: Path) -> Path:
    """GRC saves a flowgraph whenever it runs it, so it never gets the installed one."""
    copy = Path.cwd() / example.name
    which = "a new copy of the example" if copy_unless_there(example, copy) else "already here"
    print(f"twrelay grc: opening {copy}, {which}", file=sys.stderr, flush=True)
    return copy


def _compile(files: list[Path], folder: Path, force: bool) -> int:
    """Only grcc knows which files it will write, so it writes them somewhere else first."""
    command = _command("grcc")
    make_folder(folder)
    staging = Path(tempfile.mkdtemp(prefix="twrelay-grcc-")).resolve()

    def relocated(text: bytes) -> bytes:
        return text.replace(os.fsencode(staging), os.fsencode(folder.resolve()))

    with interrupts.finally_call(lambda: shutil.rmtree(staging, ignore_errors=True)):
        status, said = _call([*command, "-o", str(staging), *map(str, files)])
        made = (path for path in sorted(staging.rglob("*")) if path.is_file())
        copies_of = {folder / path.relative_to(staging): path for path in made}
        for path in copies_of.values():
            path.write_bytes(relocated(path.read_bytes()))  # a hier block names its own file
        check_outputs(list(copies_of), files, force, "grc", copies_of=copies_of)
        print(relocated(said).decode(errors="replace"), end="")
        with interrupts.held():
            for output, path in copies_of.items():
                make_folder(output.parent)
                with replacing(output) as partial:
                    shutil.copy(path, partial)
    return status


def _call(command: list[str]) -> tuple[int, bytes]:
    with contextlib.ExitStack() as stack:
        with interrupts.held_from_children():
            process = subprocess.Popen(command, env=_environment(), stdout=subprocess.PIPE)
            stack.enter_context(process)
            stack.enter_context(interrupts.finally_call(process.kill))
        said = process.communicate()[0]
    return process.returncode if process.returncode >= 0 else 128 - process.returncode, said


def _command(name: str) -> list[str]:
    # GRC runs flowgraphs with its own interpreter, so that has to be the one that has us.
    return [sys.executable, "-c", LAUNCHER, _program(name)]


def _environment() -> dict[str, str]:
    paths = [os.getenv("GRC_BLOCKS_PATH"), str(resources.blocks_dir())]
    return {**os.environ, "GRC_BLOCKS_PATH": os.pathsep.join(filter(None, paths))}


def _flowgraph(name: str) -> Path:
    for path in (Path(name), resources.examples_dir() / f"{name.removesuffix('.grc')}.grc"):
        if path.is_file():
            return path.resolve()
    raise ValueError(f"{name} is neither a file nor an example; `twrelay examples` lists them")


def _program(name: str) -> str:
    if path := shutil.which(name) or shutil.which(name, path=Path(sys.base_prefix, "bin")):
        return path
    raise RuntimeError(f"{name} is not on PATH; `twrelay doctor` says how to fix that")
