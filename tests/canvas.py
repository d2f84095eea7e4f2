"""GNU Radio Companion's own model of a canvas, measured with no display."""

import functools
import itertools
from pathlib import Path
from unittest import mock

import pytest
import yaml
from gnuradio import gr
from gnuradio.grc.core import Constants
from gnuradio.grc.core.FlowGraph import FlowGraph
from gnuradio.twrelay import resources

WIDTH = 1280  # GRC's default canvas, which a screen of 1366 x 768 shows without the library


@functools.cache
def platform():
    pytest.importorskip("gi").require_versions({"Gtk": "3.0", "PangoCairo": "1.0"})
    from gi.repository import Gtk

    with mock.patch.object(Gtk.StyleContext, "add_provider_for_screen"):
        from gnuradio.grc.gui.Platform import Platform
    from gnuradio.grc.gui import Actions

    for action in vars(Actions).values():
        if isinstance(action, Actions.Action) and action.preference_name:
            action.set_active(bool(action.default))  # the View menu as a new user has it

    class Windowless(Platform):
        def __init__(self, **settings):
            # The GUI's own constructor makes and moves files of preferences.
            super(Platform, self).__init__(**settings)

    Windowless.FlowGraph = FlowGraph
    parts = gr.major_version(), gr.api_version(), gr.minor_version()
    made = Windowless(
        version=gr.version(), version_parts=parts, prefs=gr.prefs(), install_prefix=gr.prefix()
    )
    # It would start a process to read the docstring of every block.
    made._docstring_extractor = mock.Mock()
    stock = Path(gr.prefix(), "share/gnuradio/grc/blocks")
    made.build_library([str(stock), str(resources.blocks_dir())])
    return made


def load(path=None):
    """A saved flowgraph, or the canvas that File > New gives."""
    flowgraph = platform().make_flow_graph()
    text = Path(path or Constants.DEFAULT_FLOW_GRAPH).read_text()
    flowgraph.import_data(yaml.load(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader)))
    return flowgraph


def errors(flowgraph):
    """(element, message) for all that GRC would paint red."""
    flowgraph.rewrite()
    flowgraph.validate()
    return list(flowgraph.iter_error_messages())


def boxes(flowgraph):
    """Left, top, right and bottom of each block with its ports, and of each comment."""
    from gi.repository import Gtk, Pango, PangoCairo

    context = PangoCairo.FontMap.get_default().create_context()
    font = context.load_font(Pango.FontDescription("Sans 8")).describe().get_family()
    if font != "DejaVu Sans":
        pytest.skip(f"the examples are laid out in DejaVu Sans, and GRC would use {font} here")
    widget = mock.Mock(create_pango_layout=lambda text: Pango.Layout(context))
    found = {}
    with mock.patch.object(Gtk, "DrawingArea", lambda: widget):
        for block in flowgraph.blocks:
            block.create_labels()
            block.create_shapes()
            found[block.name] = block.get_extents()
            if block.comment:
                found[f"{block.name}'s comment"] = block.get_extents_comment()
    return found


def layout_faults(flowgraph):
    found = boxes(flowgraph)
    for name, (left, top, right, _) in found.items():
        if min(left, top) < 0 or right > WIDTH:
            yield f"{name} is off the canvas"
    for (first, a), (second, b) in itertools.combinations(found.items(), 2):
        if a[0] < b[2] and b[0] < a[2] and a[1] < b[3] and b[1] < a[3]:
            yield f"{first} overlaps {second}"
