"""All that our blocks assume of GNU Radio's runtime beyond its documented interface.

Each function or class here states one behaviour and works around it.
`tests/blocks/test_scheduler.py` shows each behaviour on the installed GNU Radio.
"""

from __future__ import annotations

import contextlib
import ctypes
import gc
import inspect
import threading
import weakref
from collections.abc import Iterator
from typing import Any, ClassVar

import pmt
from gnuradio import blocks, gr

# Blocks with buffers that may pile up between collections of garbage, which take about 0.1 s.
# Each holds about 8 of the 4,096 shared memory segments that Linux allows the whole machine.
COLLECT_EVERY = 24

_WIRING = gr.hier_block2.connect.__globals__  # of the module whose methods wire blocks
_kept: dict[int, object] = {}  # blocks that a flowgraph unknown to us may be using


def _wiring_locals() -> dict[str, Any]:
    """A block sees only a call of `to_basic_block`, so it reads the rest from the stack."""
    frame = inspect.currentframe()
    while frame := frame and frame.f_back:
        if frame.f_code.co_name == "wrapped" and frame.f_globals is _WIRING:
            return frame.f_locals
    return {}


def _wiring_call() -> tuple[Any, str]:
    """The flowgraph that is wiring a block, and the name of the method that it is in."""
    call = _wiring_locals()
    return call.get("self"), getattr(call.get("func"), "__name__", "")


def keep_alive(block: Any, handle: Any) -> Any:
    """GNU Radio holds no reference to a block's Python side, and crashes if that is collected.

    So the flowgraph that is wiring the block gets one. Until one does, the block is kept here.
    Returns `handle`, the C++ side that is being wired.
    """
    owner, method = _wiring_call()
    if owner is None:
        if vars(block).get("_twrelay_owner", lambda: None)() is None:
            _kept[id(block)] = block
    elif owner is not block:
        if "_twrelay_blocks" not in vars(owner):
            _make_keeper(owner)
        owner._twrelay_blocks[id(block)] = block
        block._twrelay_owner = weakref.ref(owner)
        _kept.pop(id(block), None)
        if method == "msg_connect" and owner is (call := _wiring_locals())["dst"]:
            owner._twrelay_ties.append((handle, call["srcport"], owner._impl, call["dstport"]))
        elif method == "msg_connect" and owner is call["src"]:
            owner._twrelay_ties.append((owner._impl, call["srcport"], handle, call["dstport"]))
    return handle


def _make_keeper(owner: Any) -> None:
    """Someone else's hierarchical block may itself be dropped, so it is kept as ours are."""
    owner._twrelay_blocks, owner._twrelay_ties = {}, []
    if isinstance(owner, gr.top_block):
        _Buffers.collect()
        return
    weakref.finalize(owner, _untie, owner._impl, owner._twrelay_ties).atexit = False
    if not getattr(type(owner), "keeps_its_blocks", False):
        usual, weak = owner.to_basic_block, weakref.ref(owner)
        owner.to_basic_block = lambda: keep_alive(weak(), usual())
        _kept[id(owner)] = owner


def _untie(hier: Any, ties: list[tuple[Any, ...]]) -> None:
    """A hierarchical block wired to its own message port holds itself, and so all its buffers."""
    for tie in ties:
        # It may be undone already. For an input port, GNU Radio undoes it and then raises.
        with contextlib.suppress(RuntimeError, ValueError, TypeError):
            hier.primitive_msg_disconnect(*tie)
    if ties:
        hier.disconnect_all()


class _Buffers:
    """A dropped block that refers to itself, as by a message handler, waits for the collector.

    That knows nothing of buffers, and may not come before the machine has none left.
    """

    holders: ClassVar[weakref.WeakSet[Starts]] = weakref.WeakSet()
    in_use = 0

    @classmethod
    def collect(cls) -> None:
        if len(cls.holders) >= cls.in_use + COLLECT_EVERY:
            gc.collect()
            cls.in_use = len(cls.holders)
        cls.in_use = min(cls.in_use, len(cls.holders))


def wiring_messages(block: Any) -> bool:
    """A hierarchical block that `msg_connect` has seen stays in the flowgraph when unwired.

    So while another block wires their messages, ours pass off their inner block as themselves.
    """
    owner, method = _wiring_call()
    return owner is not block and method in ("msg_connect", "msg_disconnect")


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
        _Buffers.holders.add(self)
        before, self._detail = self._detail, block.detail()
        self.again, self.resumed = before is not None, before is self._detail
        if self.again and not self.resumed:
            # A sender that ended after this block did has left word, which would end this run.
            list(unhandled(block, "system"))


def enlarge_input_buffers(block: Any, items: int) -> None:
    """A block cannot size the buffers in front of it, but a decimator is given ones to match."""
    block.set_relative_rate(1, items // 2)


def ask_once(block: Any, items: int) -> int:
    """A block that lacks input is asked again for each halving of its room, down to its multiple.

    So give it just one size of room, `items`, and four times that in its buffers. Returns the
    most input that it may wait for.
    """
    block.set_output_multiple(items)
    block.set_max_noutput_items(items)
    block.set_min_output_buffer(0, 4 * items)
    block.set_relative_rate(1, 2)
    return items


class ThreadState:
    """Python makes and destroys a thread state for each call from a scheduler's thread.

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


def check_gnuradio() -> None:
    """Refuse a GNU Radio that lacks what is used here, as its main branch lacks `block_detail`.

    Most of it is first used in a scheduler's thread, where an exception would hang the run.
    """
    needed = {
        "block": "detail delete_head_nowait set_relative_rate "
        "min_output_buffer set_min_output_buffer set_max_output_buffer",
        "block_detail": "done nitems_read",
        "hier_block2_pb": "primitive_msg_connect primitive_message_port_register_hier_out",
    }
    missing = [
        f"gr.{owner}.{name}"
        for owner, names in needed.items()
        for name in names.split()
        if not hasattr(getattr(gr, owner, None), name)
    ]
    code = getattr(gr.hier_block2.msg_connect, "__code__", None)  # what _wiring_call looks for
    if not (code and code.co_name == "wrapped" and "func" in code.co_freevars):
        missing.append("the Python wrapper of gr.hier_block2.msg_connect")
    if missing:
        raise RuntimeError(
            f"GNU Radio {gr.version()} lacks {', '.join(missing)}, which the twrelay blocks need. "
            "Fix: install a release from 3.10.0 to 3.10.12 (3.10.5 and 3.10.12 are tested)"
        )
