"""Ending a flowgraph whose radios are wrong or silent. GNU Radio alone would wait for ever."""

from __future__ import annotations

import contextlib
import ctypes
import re
import sys
import threading
import weakref
from collections.abc import Callable, Iterator
from typing import Any

import pmt
from gnuradio import gr

from ..outputs import interrupts
from . import virtual_usrp
from .usrp.read_back import check_distinct

SILENCE = 3.0  # seconds without a sample after which a radio counts as gone
LOOKS = 15  # in that time


class Watchdog:
    """Calls `on_silence` if it is not fed. It counts its own looks, so Ctrl-Z is no silence."""

    def __init__(self, on_silence: Callable[[], None]) -> None:
        self.busy = False  # the host is at work, so the radio is not to blame
        self._missed, self._ended = 0, threading.Event()
        self._on_silence = on_silence
        threading.Thread(target=self._watch, daemon=True).start()

    def feed(self) -> None:
        self._missed = 0

    def end(self) -> None:
        self._on_silence = lambda: None  # the thread may outlive the program, but no radio must
        self._ended.set()

    def _watch(self) -> None:
        while not self._ended.wait(SILENCE / LOOKS):
            self._missed += not (self.busy or virtual_usrp.is_held_up())
            if self._missed > LOOKS:
                self._on_silence()
                return


class Supervisor:
    """The round blocks of one top block, which transmit only if all of their radios are right."""

    def __init__(self, flowgraph: Any = None) -> None:
        # Weak, so that dropping the flowgraph closes its radios at once.
        self._flowgraph: Callable[[], Any] = weakref.ref(flowgraph) if flowgraph else lambda: None
        self._nodes: list[weakref.ref[Any]] = []  # so that one that is swapped out is freed
        self._lock, self._advised = threading.Lock(), set[object]()
        self._subscribed: list[Any] = []
        self.refusal: Exception | None = None  # what was wrong with the radios at this start

    @classmethod
    def of(cls, flowgraph: Any) -> Supervisor:
        if not isinstance(flowgraph, gr.top_block):  # as in GRC's hierarchical blocks
            return cls()
        supervisor: Supervisor = vars(flowgraph).setdefault("_twrelay_supervisor", cls(flowgraph))
        return supervisor

    @property
    def nodes(self) -> list[Any]:
        return [node for ref in self._nodes if (node := ref()) is not None]

    def add(self, node: Any) -> None:
        if node not in self.nodes:
            self._nodes = [*map(weakref.ref, self.nodes), weakref.ref(node)]

    def uhd_blocks_of(self, node: Any) -> dict[str, Any]:
        """Find the UHD blocks at a started node's two ends among the flowgraph's attributes."""
        if (flowgraph := self._flowgraph()) is None:
            return {}
        edges = re.findall(r"^(.+):0->(.+):0$", flowgraph.edge_list(), re.MULTILINE)
        blocks = {}
        for block in list(vars(flowgraph).values()):
            if type(block).__name__ == "usrp_source" and (block.alias(), node.alias()) in edges:
                blocks["RX"] = block
            elif type(block).__name__ == "usrp_sink" and (node.alias(), block.alias()) in edges:
                blocks["TX"] = block
        return blocks

    def check_radios(self, has_sent: bool) -> None:
        """Raise if the radio of any node that was started is wrong."""
        with self._lock:
            if self.refusal:  # the node at fault may have stopped already
                raise self.refusal
            nodes = [node for node in self.nodes if node.running]
            try:
                for node in nodes:
                    node.usrp.attach(node.uhd_blocks())
                check_distinct(node.usrp for node in nodes)
                for node in nodes:
                    node.usrp.check_tuning(node.plan, has_sent)
            except Exception as error:
                self.refusal = error
                raise

    def subscribe(self, node: Any, sink: Any) -> None:
        """Give a node its sink's reports, if no wire does. Call it before the first burst.

        Undoing this could crash the sink's threads, as would a subscriber that has gone.
        """
        port = pmt.intern("async_msgs")
        listener = pmt.cons(node.alias_pmt(), port)
        if not pmt.list_has(sink.message_subscribers(port), listener):
            self._subscribed.append(node.gateway)
            sink.message_port_sub(port, listener)

    def is_news(self, advice: set[Any]) -> bool:
        """Return whether none of this has been said, so that no change is asked for twice."""
        with self._lock:
            if news := self._advised.isdisjoint(advice):
                self._advised |= advice
        return news

    def note_failure(self, node: Any, error: Exception) -> bool:
        """Stops the flowgraph. Returns whether this is its first failure."""
        with self._lock:
            first = not any(other.error for other in self.nodes)
            node.error = error
        if first and (flowgraph := self._flowgraph()) is not None:
            # stop() waits for start() and unlock(), which may be waiting for the calling block.
            threading.Thread(target=flowgraph.stop, daemon=True).start()
        return first


@contextlib.contextmanager
def surviving_aborts() -> Iterator[threading.Event]:
    """Halt only the thread in which C++ would abort the process, and set the event that is given.

    A UHD block sends to its radio as it stops, where an exception is fatal. That send fails once
    a cable is out, and the run's summary and status would be lost with it.
    """
    aborted = threading.Event()

    @ctypes.CFUNCTYPE(None)
    def halt_thread() -> None:
        aborted.set()
        threading.Event().wait()

    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):  # another C++ library
            set_terminate = ctypes.CDLL("libstdc++.so.6")._ZSt13set_terminatePFvvE
            set_terminate.restype, set_terminate.argtypes = ctypes.c_void_p, [ctypes.c_void_p]
            stack.callback(set_terminate, set_terminate(halt_thread))
        yield aborted


def exit_unless_complete(flowgraph: Any) -> None:
    """Exit with 1 if a node failed, or 130 if it was cut short. It is for a GRC snippet."""
    nodes = Supervisor.of(flowgraph).nodes
    if any(node.error or (node.node.finished and node.rounds_left) for node in nodes):
        sys.exit(1)
    if any(node.rounds_left for node in nodes):
        sys.exit(interrupts.STATUS)
