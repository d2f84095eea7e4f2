"""All that our blocks assume of GNU Radio's runtime beyond its documented interface.

Each function or class here states one behaviour and works around it.
`tests/blocks/test_scheduler.py` shows each behaviour on the installed GNU Radio.
"""

from __future__ import annotations

import inspect
from collections.abc import Iterator
from typing import Any

import pmt
from gnuradio import blocks, gr

_kept: dict[int, object] = {}


def _wiring_call() -> tuple[Any, str]:
    """The flowgraph that is wiring a block, and the name of the method that it is in.

    A block sees only a call of `to_basic_block`, so both are read from the stack.
    """
    frame = inspect.currentframe()
    while frame := frame and frame.f_back:
        if frame.f_code.co_name == "wrapped":
            return frame.f_locals.get("self"), getattr(frame.f_locals.get("func"), "__name__", "")
    return None, ""


def keep_alive(block: object) -> None:
    """GNU Radio holds no reference to a block's Python side, and crashes if that is collected.

    So the flowgraph that is wiring the block gets one. Inside someone else's hierarchical block,
    which may itself be dropped, the block is kept for good.
    """
    owner, _ = _wiring_call()
    if isinstance(owner, gr.top_block) or getattr(type(owner), "keeps_its_blocks", False):
        vars(owner).setdefault("_twrelay_blocks", {})[id(block)] = block
    else:
        _kept[id(block)] = block


def wiring_messages() -> bool:
    """A hierarchical block that `msg_connect` has seen stays in the flowgraph when unwired.

    So while this is true, ours pass off their inner block as themselves.
    """
    return _wiring_call()[1] in ("msg_connect", "msg_disconnect")


def unhandled(block: Any, port: str) -> Iterator[Any]:
    """Take the messages that have come since the scheduler last looked at `port`.

    It ends a source that gives nothing once its sender is done, and can learn of that end
    before it has seen the last messages. So a source looks here before it gives nothing.
    """
    while (message := block.delete_head_nowait(pmt.intern(port))) is not None:
        yield message


class Starts:
    """A block's `start` is called for a new run and for `unlock()` alike.

    Both empty every buffer, drop its tags, and count items from 0 again. Only a new run gives
    the block a new `detail`.
    """

    def __init__(self) -> None:
        self._detail: Any = None
        self.again = self.resumed = False

    def note(self, block: Any) -> None:
        before, self._detail = self._detail, block.detail()
        self.again, self.resumed = before is not None, before is self._detail
        if self.again and not self.resumed:
            # A sender that ended after this block did has left word, which would end this run.
            list(unhandled(block, "system"))


def enlarge_input_buffers(block: Any, items: int) -> None:
    """A block cannot size the buffers in front of it, but a decimator is given ones to match."""
    block.set_relative_rate(1, items // 2)


def keep_output_buffer_large(block: Any) -> None:
    """A run leaves its buffer's size behind as a maximum, and then the minimum is ignored."""
    if block.min_output_buffer(0) > 0:
        block.set_max_output_buffer(0, -1)


class Watcher:
    """Tells a Python block that one of its inputs has ended.

    The scheduler ends a block, with no last call, once an input that it waits for has ended, and
    Python cannot ask whether that has happened. It can ask a stock block. `block` is a disabled
    copy block, fed the same samples, that gives nothing and ends when they do. The Python block
    waits only on that, and stops asking for anything as soon as it has ended. It must have an
    output, since a sink is ended when any input has.
    """

    def __init__(self, buffer_items: int) -> None:
        self.block = blocks.copy(gr.sizeof_gr_complex)
        self.block.set_enabled(False)
        self.block.set_tag_propagation_policy(gr.TPP_DONT)
        self.block.set_min_output_buffer(0, buffer_items)

    def start(self) -> None:
        self._detail = self.block.detail()

    def needs(self, noutput_items: int, read: int) -> tuple[int, int]:
        """The forecast for the watcher's output and for the samples, of which `read` are read."""
        # The scheduler halves noutput_items until it can serve the block; the last try decides.
        if noutput_items > 1:
            return 0, 1
        return 0 if self._detail.done() or self._detail.nitems_read(0) > read else 1, 0

    def ended_at(self, read: int) -> bool:
        return bool(self._detail.done() and self._detail.nitems_read(0) == read)
