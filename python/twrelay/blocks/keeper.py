"""Keeps each block's Python side alive for as long as a flowgraph has wired it, or runs it.

GNU Radio holds no reference to that side, and crashes if it is collected. Like `scheduler`, this
rests on more than GNU Radio's documented interface.
"""

import contextlib
import functools
import gc
import inspect
import weakref
from typing import Any, ClassVar, NamedTuple

from gnuradio import gr

# Blocks with buffers that may pile up between collections of garbage, which take about 0.1 s.
# Each holds about 8 of the 4,096 shared memory segments that Linux allows the whole machine.
COLLECT_EVERY = 24

_WIRING = gr.hier_block2.connect.__globals__  # of the module whose methods wire blocks
_blocks: weakref.WeakValueDictionary[int, Any] = weakref.WeakValueDictionary()  # by C++ id
_kept: dict[int, object] = {}  # blocks that a flowgraph unknown to us may be using
_running: dict[int, object] = {}


def wiring_call() -> tuple[Any, str]:
    """Return the flowgraph that is wiring a block, and the name of the method that it is in.

    A block sees only a call of `to_basic_block`, so it reads the rest from the stack. The name
    ends in " alone" if the method was given just that block.
    """
    frame = inspect.currentframe()
    while frame := frame and frame.f_back:
        if frame.f_code.co_name == "wrapped" and frame.f_globals is _WIRING:
            names = frame.f_locals
            alone = " alone" * (len(names.get("points", ())) == 1)
            return names.get("self"), getattr(names.get("func"), "__name__", "") + alone
    return None, ""


def keep_alive(block: Any, handle: Any) -> Any:
    """Have the flowgraph that is wiring `block` hold it, and return `handle`, its C++ side.

    Until a flowgraph does, the block is kept here.
    """
    owner, _ = wiring_call()
    _blocks[handle.unique_id()] = block
    if owner is None:
        if vars(block).get("_twrelay_owner", lambda: None)() is None:
            _kept[id(block)] = block
    elif owner is not block:
        # GNU Radio 3.10.12 has an attribute of that name on every flowgraph, but not a partial.
        if not isinstance(vars(owner).get("primitive_connect"), functools.partial):
            _make_keeper(owner)
        _Buffers.collect()
        block._twrelay_owner = weakref.ref(owner)
        _kept.pop(id(block), None)
    return handle


def started(block: Any) -> None:
    """Hold a block until `stopped`, since its thread may outlast its wires."""
    _running[id(block)] = block
    _Buffers.holders.add(block)


def stopped(block: Any) -> None:
    _running.pop(id(block), None)


class _Wire(NamedTuple):
    kind: str  # "" for a stream, or "msg_"
    ends: tuple[Any, ...]  # as GNU Radio took them; just one for a block that was added alone
    blocks: list[Any]  # their Python sides


class _Wires:
    """Makes and undoes one flowgraph's connections. Each holds the blocks at its ends.

    A hierarchical block that `runs_with_any_wire` has no ports of its own, and lends those of its
    parts. It is in the flowgraph for as long as a wire holds it.
    """

    def __init__(self, flowgraph: Any) -> None:
        self._flowgraph, self._id = flowgraph, flowgraph.unique_id()
        self._held: dict[tuple[Any, ...], _Wire] = {}
        self._listed: set[int] = set()  # GNU Radio never forgets the ends of a message wire
        self._added: set[Any] = set()  # blocks that run with any wire
        self.ties: list[tuple[Any, ...]] = []  # wires to the flowgraph's own message ports

    def connect(self, kind: str, *ends: Any) -> None:
        if not _runs_alone(ends):
            getattr(self._flowgraph, f"primitive_{kind}connect")(*ends)
        ids = {block.unique_id() for block in ends[::2]}
        blocks = [_blocks.get(each) for each in ids - {self._id}]
        self._held[_key(kind, ends)] = _Wire(kind, ends, blocks)
        if kind:
            self._listed |= ids
            if self._id in ids:
                self.ties.append(ends)
        self._add_and_remove()

    def disconnect(self, kind: str, *ends: Any) -> None:
        if (block := _runs_alone(ends)) in self._added:
            # A radio that is taken out must stop, whatever wires it still has.
            self._held.pop(_key(kind, ends), None)
            for wire in [wire for wire in self._held.values() if block in wire.blocks]:
                self._undo(wire.kind, wire.ends)
        else:
            self._undo(kind, ends)
        self._add_and_remove()

    def _undo(self, kind: str, ends: tuple[Any, ...]) -> None:
        getattr(self._flowgraph, f"primitive_{kind}disconnect")(*ends)
        if kind and any(isinstance(block, gr.hier_block2_pb) for block in ends[::2]):
            return  # such a block stays in the flowgraph, and runs
        self._held.pop(_key(kind, ends), None)
        if len(ends) == 1 and (gone := ends[0].unique_id()) not in self._listed:
            self._held = {key: wire for key, wire in self._held.items() if gone not in key[1::2]}

    def _add_and_remove(self) -> None:
        held = {block for wire in self._held.values() for block in wire.blocks if _is_whole(block)}
        for block in held ^ self._added:
            verb = "connect" if block in held else "disconnect"
            getattr(self._flowgraph, f"primitive_{verb}")(block._impl.to_basic_block())
        self._added = held

    def disconnect_all(self) -> None:
        self._flowgraph.disconnect_all()
        self._held, self._listed, self._added = {}, set(), set()


def _is_whole(block: Any) -> bool:
    return getattr(type(block), "runs_with_any_wire", False)


def _runs_alone(ends: tuple[Any, ...]) -> Any:
    """Return the block that runs with any wire, if these ends are just one such."""
    block = _blocks.get(ends[0].unique_id())
    return block if len(ends) == 1 and _is_whole(block) else None


def _key(kind: str, ends: tuple[Any, ...]) -> tuple[Any, ...]:
    return kind, *(str(end) if k % 2 else end.unique_id() for k, end in enumerate(ends))


def _make_keeper(owner: Any) -> None:
    """Send a flowgraph's wiring through `_Wires`."""
    wires = _Wires(owner._impl)
    owner.disconnect_all = wires.disconnect_all
    for kind in "", "msg_":
        setattr(owner, f"primitive_{kind}connect", functools.partial(wires.connect, kind))
        setattr(owner, f"primitive_{kind}disconnect", functools.partial(wires.disconnect, kind))
    if isinstance(owner, gr.top_block):
        return
    weakref.finalize(owner, _untie, owner._impl, wires.ties).atexit = False
    # Someone else's hierarchical block may itself be dropped, so it is kept as ours are.
    if not getattr(type(owner), "keeps_its_blocks", False):
        usual, weak = owner.to_basic_block, weakref.ref(owner)
        owner.to_basic_block = lambda: keep_alive(weak(), usual())
        _kept[id(owner)] = owner


def _untie(hier: Any, ties: list[tuple[Any, ...]]) -> None:
    """Undo a dropped block's wires to its own message ports, by which it holds its buffers."""
    for tie in ties:
        # It may be undone already. For an input port, GNU Radio undoes it and then raises.
        with contextlib.suppress(RuntimeError, ValueError, TypeError):
            hier.primitive_msg_disconnect(*tie)
    if ties:
        hier.disconnect_all()


class _Buffers:
    """Runs the collector when many blocks have buffers, some of which may have been dropped.

    A block that refers to itself, as by a message handler, waits for the collector. That knows
    nothing of buffers, and may not come before the machine has none left.
    """

    holders: ClassVar[weakref.WeakSet[Any]] = weakref.WeakSet()
    in_use = 0

    @classmethod
    def collect(cls) -> None:
        if len(cls.holders) >= cls.in_use + COLLECT_EVERY:
            gc.collect()
            cls.in_use = len(cls.holders)
        cls.in_use = min(cls.in_use, len(cls.holders))
