"""Matplotlib figures that need no display."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from .files import replacing

FORMATS = ("png", "svg", "pdf")


def check_plot(path: Path) -> None:
    """Fail now if a plot could not be made later, after a long run."""
    if path.suffix[1:].lower() not in FORMATS:
        raise ValueError(f"{path}: a plot's name must end in .{', .'.join(FORMATS)}")
    import matplotlib.figure  # noqa: F401


@contextlib.contextmanager
def figure(
    path: Path, panels: int = 1, size: tuple[float, float] = (7, 4.4)
) -> Iterator[list[Any]]:
    """Yields axes, one above the other, and saves them to `path`."""
    from matplotlib.figure import Figure

    canvas = Figure(figsize=size, constrained_layout=True)
    axes = list(canvas.subplots(panels, sharex=True, squeeze=False)[:, 0])
    for panel in axes:
        panel.grid(alpha=0.3)
    yield axes
    with replacing(path) as partial:
        canvas.savefig(partial, format=path.suffix[1:].lower(), dpi=130)
