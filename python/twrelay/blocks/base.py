"""What every block of ours needs to be safe in Python: a lifetime, and errors that end the run."""

import sys
from collections import deque
from collections.abc import Sequence
from typing import Any

from gnuradio import gr

from . import keeper, scheduler
from .messages import symbol

WORK_DONE = -1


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
    """A block whose run ends, with the cause in `error`, if the subclass's `step` raises.

    Those that hold anything of the stream also implement `reset`.
    """

    def __init__(self, name: str, in_sig: Sequence[Any], out_sig: Sequence[Any]) -> None:
        scheduler.check_gnuradio()
        gr.basic_block.__init__(self, name, list(in_sig), list(out_sig))
        self.error: Exception | None = None
        self._speaks_as = name
        self._starts, self._thread_state = scheduler.Starts(), scheduler.ThreadState()

    @property
    def resumed(self) -> bool:
        """Whether the last start was an `unlock()`, which goes on with the same run."""
        return self._starts.resumed

    def start(self) -> bool:
        self._thread_state.hold()
        keeper.started(self._whole())
        self._starts.note(self)
        if not self.resumed:
            self.error = None
        if self._starts.again:
            try:
                self.reset()
            except Exception as error:
                self.fail(error)
        return True

    def stop(self) -> bool:
        scheduler.keep_output_buffer_large(self)
        keeper.stopped(self._whole())
        self._thread_state.release()
        return True

    def _listen(self, *ports: str) -> None:
        """Add message inputs. Each needs a method `_on_PORT`, since GNU Radio calls it by name."""
        for port in ports:
            self.message_port_register_in(symbol(port))
            self.set_msg_handler(symbol(port), getattr(self, f"_on_{port}"))

    def _whole(self) -> Any:
        """The block that users wire, of which this one may be a part."""
        return self

    def reset(self) -> None:
        """Forget the stream, which a new run or `unlock()` has cut. The next item is item 0."""

    def set_min_output_buffer(self, *port_and_size: int) -> None:
        self.gateway.set_min_output_buffer(*self._workable(*port_and_size))

    def set_max_output_buffer(self, *port_and_size: int) -> None:
        self.gateway.set_max_output_buffer(*self._workable(*port_and_size))

    def _workable(self, *port_and_size: int) -> tuple[int, ...]:
        """Raise a buffer's size to the least with which the scheduler can call this block."""
        *port, size = port_and_size
        return *port, max(size, scheduler.ROOMS * self.output_multiple()) if size > 0 else size

    def to_basic_block(self) -> Any:
        return keeper.keep_alive(self, self.gateway.to_basic_block())

    def step(self, inputs: list[Any], outputs: list[Any]) -> int:
        raise NotImplementedError

    def general_work(self, inputs: list[Any], outputs: list[Any]) -> int:
        # Left to the scheduler, an exception kills this thread alone and run() never returns.
        try:
            return WORK_DONE if self.error else self.step(inputs, outputs)
        except Exception as error:
            self.fail(error)
            return WORK_DONE

    def fail(self, error: Exception) -> None:
        self.error = error
        self.warn(f"stopped the flowgraph: {type(error).__name__}: {error}")

    def advise(self, text: str) -> None:
        self.warn(f"finds that {text}")

    def warn(self, text: str) -> None:
        print(f"twrelay: {self._speaks_as} {text}", file=sys.stderr, flush=True)
