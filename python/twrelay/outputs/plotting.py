"""Matplotlib figures that need no display."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Mapping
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


def legend_above(
    panel: Any, entries: Mapping[str, Any], columns: int, title: str | None = None
) -> None:
    """Outside the panel, where it can cover nothing. Each name is shown just as it is."""
    legend = panel.legend(
        list(entries.values()),
        ["name"] * len(entries),  # Matplotlib would drop one that begins with an underscore
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        ncol=columns,
        title=title,
        fontsize="small",
        frameon=False,
        borderaxespad=0.1,
        columnspacing=1.2,
    )
    legend.get_title().set_multialignment("center")
    for text, name in zip(legend.get_texts(), entries, strict=True):
        text.set_text(name.replace("$", r"\$"))
