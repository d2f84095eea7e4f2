"""Tables and JSON lines on standard output, and warnings on standard error."""

from __future__ import annotations

import json
import math
import sys
from collections.abc import Mapping, Sequence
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


def warn(message: object) -> None:
    print(f"twrelay: warning: {message}", file=sys.stderr)
