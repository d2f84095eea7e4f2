"""What our blocks assume of GNU Radio's scheduler beyond its documented interface.

Each function or class here states one behaviour and works around it.
`tests/blocks/test_scheduler.py` shows each behaviour on the installed GNU Radio.
"""

import ctypes
import threading
from collections.abc import Iterator
from typing import Any

import pmt
from gnuradio import blocks, gr

ROOMS = 4  # times a block's output multiple, that its buffers hold at least


def unhandled(block: Any, port: str) -> Iterator[Any]:
    """Take the messages that have come since the scheduler last looked at `port`.

    It ends a source that gives nothing once its sender is done, and can learn of that end
    before it has seen the last messages. So a source looks here before it gives nothing.
    """
    while (message := block.delete_head_nowait(pmt.intern(port))) is not None:
        yield message


class Starts:
    """Tells a new run from an `unlock()`, for both of which a block's `start` is called.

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
    """Ask for large input buffers by posing as a decimator, since a block cannot size them."""
    block.set_relative_rate(1, items // 2)


def ask_once(block: Any, items: int) -> int:
    """Give a block one size of room, `items`, and return the most input that it may wait for.

    A block that lacks input is otherwise asked again for each halving of its room.
    """
    block.set_output_multiple(items)
    block.set_max_noutput_items(items)
    block.set_min_output_buffer(0, ROOMS * items)
    block.set_relative_rate(1, 2)
    return items


class ThreadState:
    """Holds the thread state that Python would make and destroy for each call from C++.

    That is half of a call's cost, unless one is held. `start` and `stop` run in the block's thread.
    """

    def __init__(self) -> None:
        self._held: dict[int, int] = {}

    def hold(self) -> None:
        if (thread := threading.get_ident()) not in self._held:
            self._held[thread] = ctypes.pythonapi.PyGILState_Ensure()

    def release(self) -> None:
        if (state := self._held.pop(threading.get_ident(), None)) is not None:
            ctypes.pythonapi.PyGILState_Release(state)


class Upstream:
    """Reads and commands a running block. Either call takes 0.1 ms on a UHD block itself."""

    def __init__(self, block: Any) -> None:
        self._detail, self.post = block.detail(), block.to_basic_block()._post

    def written(self) -> int:
        """Return the number of items that its output 0 has given."""
        return int(self._detail.nitems_written(0))


def keep_output_buffer_large(block: Any) -> None:
    """Lift the maximum that a run leaves on a buffer, which would override its minimum."""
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


def check_gnuradio() -> None:
    """Refuse a GNU Radio that lacks what is used here, as its main branch lacks `block_detail`.

    Most of it is first used in a scheduler's thread, where an exception would hang the run.
    """
    needed = {
        "block": "detail delete_head_nowait set_relative_rate "
        "min_output_buffer set_min_output_buffer set_max_output_buffer",
        "block_detail": "done nitems_read nitems_written",
        "hier_block2_pb": "primitive_msg_connect primitive_message_port_register_hier_out",
    }
    missing = [
        f"gr.{owner}.{name}"
        for owner, names in needed.items()
        for name in names.split()
        if not hasattr(getattr(gr, owner, None), name)
    ]
    code = getattr(gr.hier_block2.msg_connect, "__code__", None)  # as `keeper` looks for it
    if not (code and code.co_name == "wrapped" and "func" in code.co_freevars):
        missing.append("the Python wrapper of gr.hier_block2.msg_connect")
    if missing:
        raise RuntimeError(
            f"GNU Radio {gr.version()} lacks {', '.join(missing)}, which the twrelay blocks need. "
            "Fix: install a release from 3.10.0 to 3.10.12 (3.10.5 and 3.10.12 are tested)"
        )
