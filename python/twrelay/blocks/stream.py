"""A one-in, one-out block that can look ahead, and loses nothing when the stream ends."""

from __future__ import annotations

from collections import deque
from typing import Any

import numpy as np
import pmt
from gnuradio import blocks, gr

from ..dsp.checks import Complex
from .base import WORK_DONE, GuardedBlock, drain, keep_alive

BURST_TAG = "burst_start"


def tags_named(tags: list[Any], key: str) -> list[Any]:
    symbol = pmt.intern(key)
    return [tag for tag in tags if pmt.eq(tag.key, symbol)]


class StreamBlock(gr.hier_block2):
    """Subclasses implement `process`, and `finish` if they hold samples back.

    Input tags come out once each, `tag_delay` samples later.
    """

    keeps_its_blocks = True
    # A call into Python costs as much as tens of thousands of samples, so calls must be few.
    # The scheduler never waits for a buffer to fill, so the size adds no latency.
    buffer_items = 1 << 18
    # If set, a stock block copies the samples, in its own thread. `process` then gives a byte
    # for each sample that may go out, and tags put on that byte move to the sample.
    only_tags = False

    def __init__(self, name: str, out_ports: tuple[str, ...] = ()) -> None:
        signature = gr.io_signature(1, 1, gr.sizeof_gr_complex)
        gr.hier_block2.__init__(self, name, signature, signature)
        self.tag_delay = 0
        watcher = blocks.copy(gr.sizeof_gr_complex)
        watcher.set_enabled(False)
        watcher.set_tag_propagation_policy(gr.TPP_DONT)
        watcher.set_min_output_buffer(0, self.buffer_items)
        self.core = _Core(name, self, watcher)
        self.core.set_min_output_buffer(0, self.buffer_items)
        # Never used as a rate. The scheduler gives a decimator an input buffer to match.
        self.core.set_relative_rate(1, self.buffer_items // 2)
        self.connect(self, watcher, (self.core, 0))
        self.connect(self, (self.core, 1))
        self.last = self.core
        if self.only_tags:
            self.last = blocks.tag_share(gr.sizeof_gr_complex, gr.sizeof_char)
            self.last.set_min_output_buffer(0, StreamBlock.buffer_items)
            self.connect(self, (self.last, 0))
            self.connect(self.core, (self.last, 1))
        self.connect(self.last, self)
        for port in out_ports:
            self.core.message_port_register_out(pmt.intern(port))
            self.message_port_register_hier_out(port)
            self.msg_connect(self.core, port, self, port)

    @property
    def error(self) -> Exception | None:
        """What ended the run early, if anything in this block did."""
        return self.core.error

    def set_min_output_buffer(self, *port_and_size: int) -> None:
        """A hierarchical block would pass on a smaller size too, and undo its own."""
        self.last.set_min_output_buffer(0, max(port_and_size[-1], StreamBlock.buffer_items))

    def set_max_noutput_items(self, count: int) -> None:
        self.core.set_max_noutput_items(count)

    def to_basic_block(self) -> Any:
        keep_alive(self)
        return self._impl.to_basic_block()

    def process(self, samples: Complex, first: int, tags: list[Any]) -> list[Complex]:
        """The output for input samples that start at index `first`; it may be views of them."""
        raise NotImplementedError

    def finish(self) -> list[Complex]:
        """The rest of the output, once the input has ended."""
        return []

    def reset(self) -> None:
        """Forget a run that has been stopped; the next sample is sample 0."""


class _Core(GuardedBlock):
    """The Python block. Input 1 has the samples; input 0, from the watcher, never has any.

    The scheduler ends a block, with no last call, once an input that it waits for has ended, and
    Python cannot ask whether that has happened. It can ask a stock block. So this one waits
    only on the watcher, a disabled copy block that ends when the samples do, and stops asking
    for anything as soon as it has.
    """

    def __init__(self, name: str, owner: StreamBlock, watcher: Any) -> None:
        super().__init__(name, [np.complex64] * 2, [np.uint8 if owner.only_tags else np.complex64])
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self._owner, self._watcher = owner, watcher
        self._queue: deque[Complex] = deque()
        self._read = self._consumed = 0
        self._finished = False

    def start(self) -> bool:
        if self._read and self.nitems_read(1) == 0:  # a second run, and not the end of a lock()
            self._owner.reset()
            self._queue.clear()
            self._read = 0
        self._finished, self._watched = False, self._watcher.detail()
        return True

    def stop(self) -> bool:
        # A run leaves its buffer sizes behind as maxima, which would shrink the next run's.
        for block in (self, self._watcher, self._owner.last):
            block.set_max_output_buffer(0, -1)
        return True

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        # The scheduler halves noutput_items until it can serve us; the last try decides.
        if self._queue:
            return [0, 0]
        if noutput_items > 1:
            return [0, 1]
        return [0 if self._watched.done() or self._watched.nitems_read(0) > self._read else 1, 0]

    def step(self, inputs: list[Any], outputs: list[Any]) -> int:
        out = outputs[0]
        if not self._queue:
            self._queue.extend(piece for piece in self._take(inputs[1][: len(out)]) if len(piece))
        written = drain(self._queue, out)
        if self._consumed:
            # What is left may still be a view of the input buffer, which is about to be reused.
            self._queue = deque(piece.copy() for piece in self._queue)
            self.consume(1, self._consumed)
            self._consumed = 0
        return WORK_DONE if self._finished and not written else written

    def _take(self, samples: Complex) -> list[Complex]:
        first = self._read
        if len(samples) == 0:
            ended = self._watched.done() and self._watched.nitems_read(0) == first
            if self._finished or not ended:
                return []
            self._finished = True
            return self._owner.finish()
        self._consumed = len(samples)
        self._read += len(samples)
        tags = sorted(self.get_tags_in_range(1, first, self._read), key=lambda tag: tag.offset)
        for tag in () if self._owner.only_tags else tags:
            self.add_item_tag(0, tag.offset + self._owner.tag_delay, tag.key, tag.value, tag.srcid)
        return self._owner.process(samples, first, tags)
