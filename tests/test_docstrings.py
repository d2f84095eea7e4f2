"""The reference is generated from the docstrings, so they must be whole."""

import inspect
import pydoc
import re
import subprocess
import sys

import pytest
from gnuradio import twrelay
from gnuradio.twrelay import recordings, theory

PUBLIC = {
    name: getattr(module, name)
    for module in (twrelay, theory, recordings)
    for name in module.__all__
}


def unexplained(function, text):
    """Arguments that have neither an entry `name: ...` nor a mention in backticks."""
    names = set(inspect.signature(function).parameters) - {"self"}
    return {name for name in names if not re.search(rf"^ *{name}: |`{name}`", text, re.M)}


@pytest.mark.parametrize("name", PUBLIC)
def test_every_argument_is_explained(name):
    thing = PUBLIC[name]
    # A dataclass with no docstring is given its signature as one.
    assert thing.__doc__ and not thing.__doc__.startswith(f"{name}(")
    missing = unexplained(thing, thing.__doc__)
    for key, member in vars(thing).items() if inspect.isclass(thing) else ():
        if inspect.isfunction(member) and key[0] != "_" and not hasattr(thing.__base__, key):
            text = f"{thing.__doc__}\n{member.__doc__}"
            missing |= {f"{key}({argument})" for argument in unexplained(member, text)}
    assert not missing


def test_help_and_completion_have_every_name():
    assert set(twrelay.__all__) == set(twrelay._LAZY) <= set(dir(twrelay))
    text = pydoc.plain(pydoc.render_doc(twrelay))
    assert not [name for name in twrelay.__all__ if not re.search(rf" (class )?{name}\(", text)]


def test_help_and_import_star_work_without_gnu_radio():
    code = """
import pydoc, sys
sys.modules["gnuradio.gr"] = sys.modules["pmt"] = None
from gnuradio import twrelay
from gnuradio.twrelay import *
assert "class Receiver" in pydoc.plain(pydoc.render_doc(twrelay)) and RoundPlan()
"""
    subprocess.run([sys.executable, "-c", code], check=True, timeout=60)
