"""The `twrelay` command. Each subcommand is a module with `configure` and `run`.

Little is imported up here, because Ctrl-C gives a traceback until `main` has begun.
"""

from __future__ import annotations

import importlib
import os
import re
import sys
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING

from .. import __version__
from ..outputs import interrupts

if TYPE_CHECKING:
    import argparse

COMMANDS = "demo estimate paper sweep design ota measure report exchange tunnel grc examples doctor"


def _parser() -> argparse.ArgumentParser:
    import argparse

    parser = argparse.ArgumentParser(
        prog="twrelay", description="Two-way amplify-and-forward relaying for GNU Radio."
    )
    parser.add_argument("--version", action="version", version=f"gr-twrelay {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name in COMMANDS.split():
        module = importlib.import_module(f".{name}", __name__)
        command = commands.add_parser(name, help=module.__doc__, description=module.__doc__)
        # argparse would take values such as -5:30:5 and -1e3 for options.
        command._negative_number_matcher = re.compile(r"-[\d.]")
        command.set_defaults(run=module.run)
        module.configure(command)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its status. With no `argv`, it also takes charge of Ctrl-C."""
    try:
        if argv is None:
            interrupts.take_over()
            # Before NumPy loads. On our small matrices its threads only spin, and starve the rest.
            os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
        from ..outputs.spelling import as_flags
        from .output import forgiving_streams

        with forgiving_streams(), as_flags():
            return _run(argv)
    except (KeyboardInterrupt, Exception) as error:
        # A library may have turned the interruption into an error of its own.
        if isinstance(error, Exception) and not interrupts.happened():
            raise
        interrupts.report()
        return interrupts.STATUS
    finally:
        if argv is None:
            interrupts.finish()


def _run(argv: Sequence[str] | None) -> int:
    from .install_hints import missing_module_advice
    from .output import warn

    args = _parser().parse_args(argv)
    interrupts.name_program(f"twrelay {args.command}")
    # GNU Radio logs to standard output unless told otherwise before it loads, which is in `run`.
    # grc hands over to the user's own flowgraphs, and those keep the user's settings.
    if args.command != "grc":
        os.environ.setdefault("GR_CONF_LOG_LOG_FILE", "stderr")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: warn(message)
            status = int(args.run(args) or 0)
        sys.stdout.flush()
        return status
    except ImportError as error:
        if interrupts.happened():
            raise
        problem, status = missing_module_advice(error), 1
    except OSError as error:
        problem = f"{error.filename}: {error.strerror}" if error.filename else str(error)
        status = 1
    except (RuntimeError, MemoryError) as error:
        problem, status = str(error) or "out of memory", 1
    except ValueError as error:
        problem, status = str(error), 2
    print(f"twrelay {args.command}: {problem}", file=sys.stderr)
    return interrupts.STATUS if interrupts.happened() else status
