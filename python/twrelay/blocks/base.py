"""What every block of ours needs to be safe in Python: a lifetime, and errors that end the run."""

from __future__ import annotations

import inspect
import sys
from collections import deque
from collections.abc import Iterator, Sequence
from typing import Any

import pmt
from gnuradio import gr

WORK_DONE = -1

_kept: dict[int, object] = {}


def keep_alive(block: object) -> None:
    """Tie a block's life to the flowgraph that is connecting it.

    GNU Radio holds no reference to the Python side of a block, and crashes if that has been
    collected. `connect` does not say who is calling, so the caller is read from the stack.
    Inside someone else's hierarchical block, which may itself be dropped, the block is kept
    for good.
    """
    frame = inspect.currentframe()
    while frame := frame and frame.f_back:
        if frame.f_code.co_name != "wrapped":
            continue
        owner = frame.f_locals.get("self")
        if isinstance(owner, gr.top_block) or getattr(type(owner), "keeps_its_blocks", False):
            vars(owner).setdefault("_twrelay_blocks", {})[id(block)] = block
            return
        break
    _kept[id(block)] = block


def drain(queue: deque[Any], out: Any) -> int:
    """Move as much of the queued arrays into `out` as fits, and return how much that was."""
    written = 0
    while queue and written < len(out):
        piece = queue.popleft()
        count = min(len(piece), len(out) - written)
        out[written : written + count] = piece[:count]
        written += count
        if count < len(piece):
            queue.appendleft(piece[count:])
    return written


class GuardedBlock(gr.basic_block):
    """Subclasses implement `step`. If that raises, the run ends and `error` says why."""

    def __init__(self, name: str, in_sig: Sequence[Any], out_sig: Sequence[Any]) -> None:
        gr.basic_block.__init__(self, name, list(in_sig), list(out_sig))
        self.error: Exception | None = None

    def to_basic_block(self) -> Any:
        keep_alive(self)
        return self.gateway.to_basic_block()

    def step(self, inputs: list[Any], outputs: list[Any]) -> int:
        raise NotImplementedError

    def general_work(self, inputs: list[Any], outputs: list[Any]) -> int:
        # Left to the scheduler, an exception kills this thread alone and run() never returns.
        try:
            return WORK_DONE if self.error else self.step(inputs, outputs)
        except Exception as error:
            self.fail(error)
            return WORK_DONE

    def unhandled(self, port: str) -> Iterator[Any]:
        """Take the messages that have come since the scheduler last looked at `port`.

        It ends a source that gives nothing once its sender is done, and can learn of that end
        before it has seen the last messages. So a source looks here before it gives nothing.
        """
        while (message := self.delete_head_nowait(pmt.intern(port))) is not None:
            yield message

    def fail(self, error: Exception) -> None:
        self.error = error
        self.warn(f"stopped the flowgraph: {type(error).__name__}: {error}")

    def advise(self, text: str) -> None:
        self.warn(f"finds that {text}")

    def warn(self, text: str) -> None:
        print(f"twrelay: {self.name()} {text}", file=sys.stderr, flush=True)
