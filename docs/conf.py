"""How Sphinx builds the manual. Run scripts/docs.

The pages are plain Markdown. In those under api/, a comment `<!-- generated: NAME -->` is replaced
by the reference that the code gives.
"""

from __future__ import annotations

import argparse
import inspect
import os
import re
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from types import ModuleType

from gnuradio import gr, twrelay
from gnuradio.twrelay import cli, recordings, theory
from gnuradio.twrelay.studies import simulation
from sphinx.application import Sphinx

DOCS = Path(__file__).resolve().parent
BLOCKS = (gr.basic_block, gr.hier_block2)
os.environ.update(COLUMNS="88", NO_COLOR="1")  # for argparse

project, release = "gr-twrelay", twrelay.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme, html_title = "furo", f"{project} {release}"
html_show_copyright = html_copy_source = False
smartquotes = False  # they would spoil --options and "strings"
myst_heading_anchors = 4
default_role = "py:obj"
add_module_names = False
toc_object_entries = False  # each has a heading
autodoc_typehints, autodoc_member_order = "none", "bysource"
autodoc_inherit_docstrings = False
napoleon_use_ivar, napoleon_attr_annotations = True, False
napoleon_custom_sections = [("Ports", "params_style"), ("Tags", "params_style")]


def is_block(thing: object) -> bool:
    return isinstance(thing, type) and issubclass(thing, BLOCKS)


def members(cls: type) -> list[str]:
    """The methods and properties that a class adds. The others are for the scheduler."""
    return [
        name
        for name, member in vars(cls).items()
        if (inspect.isfunction(member) or isinstance(member, (property, cached_property)))
        and not name.startswith("_")
        and not hasattr(cls.__base__, name)
    ]


def entries(module: ModuleType, names: list[str]) -> Iterator[str]:
    for name in names:
        thing = getattr(module, name)
        directive = f".. autofunction:: {name}"
        if isinstance(thing, type):
            directive = f".. autoclass:: {name}"
            if added := members(thing):
                directive += f"\n   :members: {', '.join(added)}\n   :undoc-members:"
        yield f"## {name}"
        yield f"```{{eval-rst}}\n.. currentmodule:: {module.__name__}\n{directive}\n```"


def commands(parser: argparse.ArgumentParser) -> Iterator[str]:
    yield f"## {parser.prog}\n\n```text\n{parser.format_help()}```"
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for command in action.choices.values():
                yield from commands(command)


def generated(match: re.Match[str]) -> str:
    blocks = [name for name in twrelay.__all__ if is_block(getattr(twrelay, name))]
    others = sorted(set(twrelay.__all__) - set(blocks), key=str.lower)
    parts = {
        "blocks": entries(twrelay, blocks),
        "functions": entries(twrelay, others),
        "simulation": entries(simulation, ["Simulation"]),
        "theory": entries(theory, theory.__all__),
        "recordings": entries(recordings, recordings.__all__),
        "commands": commands(cli._parser()),
    }
    return "\n\n".join(parts[match[1]])


def prepare_page(app: Sphinx, page: str, source: list[str]) -> None:
    def link(match: re.Match[str]) -> str:
        """A file elsewhere in the repository becomes a download, and a folder plain text."""
        text, path = match.groups()
        target = ((DOCS / page).parent / path).resolve()
        if (target.suffix == ".md" and DOCS in target.parents) or not target.exists():
            return match[0]  # Sphinx checks these
        return f"[{text}](path:{path})" if target.is_file() else text

    text = re.sub(r"(?<!!)\[([^][]+)\]\(([^)#:\s]+)(?:#[^)]*)?\)", link, source[0])
    source[0] = re.sub(r"<!-- generated: (\w+) -->", generated, text)


def setup(app: Sphinx) -> None:
    app.connect("source-read", prepare_page)
