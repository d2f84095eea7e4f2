"""Matplotlib figures that need no display."""

import contextlib
import textwrap
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from .files import replacing

FORMATS = ("png", "svg", "pdf")
COLUMN = 3.5  # inches; the width of one of a paper's two columns
# Publishers refuse the Type 3 fonts that Matplotlib would embed.
PAPER_STYLE = {"pdf.fonttype": 42, "font.size": 8, "legend.fontsize": 7, "legend.title_fontsize": 7}


def check_plot(path: Path) -> None:
    """Fail now if a plot could not be made later, after a long run."""
    if path.suffix[1:].lower() not in FORMATS:
        raise ValueError(f"{path}: a plot's name must end in .{', .'.join(FORMATS)}")
    import matplotlib.figure  # noqa: F401


@contextlib.contextmanager
def figure(
    path: Path, panels: int = 1, size: tuple[float, float] = (7, 4.4), maker: str | None = None
) -> Iterator[list[Any]]:
    """Yields axes, one above the other, and saves them to `path`.

    With a command's name as `maker`, it is a PDF in the style of a paper, which names the command.
    """
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    with rc_context(PAPER_STYLE if maker else {}):
        canvas = Figure(figsize=size, constrained_layout=True)
        axes = list(canvas.subplots(panels, sharex=True, squeeze=False)[:, 0])
        for panel in axes:
            panel.grid(alpha=0.3)
        yield axes
        about = {"Creator": f"twrelay {maker}", "CreationDate": None} if maker else None
        with replacing(path) as partial:
            canvas.savefig(partial, format=path.suffix[1:].lower(), dpi=130, metadata=about)


def titled_legend(panel: Any, entries: Mapping[str, Any], title: str) -> None:
    """Put a legend above the panel, in as many columns as fit, and make the figure that taller."""
    canvas = panel.figure
    narrow = canvas.get_figwidth() <= COLUMN
    letters = 52 if narrow else 82  # in a line
    title = "\n".join(textwrap.fill(line, letters) for line in title.splitlines())
    wrapped = {textwrap.fill(name, letters * 2 // 3): handle for name, handle in entries.items()}
    for columns in (4, 3, 2, 1):
        legend_above(panel, wrapped, columns, title)
        box = panel.get_legend().get_window_extent()
        if box.width / canvas.dpi <= canvas.get_figwidth() - (0.5 if narrow else 0.7):
            break
    canvas.set_figheight(canvas.get_figheight() + box.height / canvas.dpi)


def legend_above(
    panel: Any, entries: Mapping[str, Any], columns: int, title: str | None = None
) -> None:
    """Put a legend above the panel, where it covers nothing. Each name is shown as it is."""
    legend = panel.legend(
        list(entries.values()),
        ["name"] * len(entries),  # Matplotlib would drop one that begins with an underscore
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        ncol=columns,
        title=title,
        fontsize=None if panel.figure.get_figwidth() <= COLUMN else "small",
        frameon=False,
        borderaxespad=0.1,
        columnspacing=1.2,
    )
    legend.get_title().set_multialignment("center")
    for text, name in zip(legend.get_texts(), entries, strict=True):
        text.set_text(name.replace("$", r"\$"))
