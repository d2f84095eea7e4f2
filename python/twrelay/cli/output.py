"""Tables and JSON lines on standard output."""

from __future__ import annotations

import contextlib
import json
import math
import os
import sys
from collections.abc import Iterator, Mapping, Sequence
from typing import Any


def print_json(fields: Mapping[str, Any]) -> None:
    """One object on one line. JSON has no NaN or Inf, so they become null."""
    finite = {
        name: None if isinstance(value, float) and not math.isfinite(value) else value
        for name, value in fields.items()
    }
    print(json.dumps(finite), flush=True)


def print_table(rows: Sequence[Sequence[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)))


@contextlib.contextmanager
def library_output_on_stderr() -> Iterator[None]:
    """GNU Radio logs to standard output, which has to stay clean for the results."""
    try:
        descriptor = sys.stdout.fileno()
    except OSError:  # not a real file, so the libraries do not share it
        yield
        return
    sys.stdout.flush()
    with open(os.dup(descriptor), "w", encoding="utf-8") as results:
        os.dup2(sys.stderr.fileno(), descriptor)
        try:
            with contextlib.redirect_stdout(results):
                yield
        finally:
            os.dup2(results.fileno(), descriptor)
