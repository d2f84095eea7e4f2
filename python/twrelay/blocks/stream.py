"""A one-in, one-out block that can look ahead, and loses nothing when the stream ends."""

from __future__ import annotations

from collections import deque
from typing import Any

import numpy as np
import pmt
from gnuradio import blocks, gr

from ..dsp.checks import Complex
from .base import WORK_DONE, GuardedBlock, keep_alive

BURST_TAG = "burst_start"


def tags_named(tags: list[Any], key: str) -> list[Any]:
    symbol = pmt.intern(key)
    return [tag for tag in tags if pmt.eq(tag.key, symbol)]


class StreamBlock(gr.hier_block2):
    """Subclasses implement `process`, and `finish` if they hold samples back.

    A stock copy block sits in front of the Python one. It provides the large buffer, and it is
    the only way for Python to learn that the input has ended. Input tags come out once each,
    `tag_delay` samples later.
    """

    keeps_its_blocks = True
    # A call into Python costs as much as tens of thousands of samples, so calls must be few.
    # The scheduler never waits for a buffer to fill, so the size adds no latency.
    buffer_items = 1 << 18

    def __init__(self, name: str, out_ports: tuple[str, ...] = ()) -> None:
        signature = gr.io_signature(1, 1, gr.sizeof_gr_complex)
        gr.hier_block2.__init__(self, name, signature, signature)
        self.tag_delay = 0
        self.waiting: Complex = np.zeros(0, np.complex64)  # input beyond what `process` is given
        front = blocks.copy(gr.sizeof_gr_complex)
        front.set_min_output_buffer(0, self.buffer_items)
        self.core = _Core(name, self, front)
        self.core.set_min_output_buffer(0, self.buffer_items)
        self.connect(self, front, self.core, self)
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
        self.core.set_min_output_buffer(0, max(port_and_size[-1], self.buffer_items))

    def set_max_noutput_items(self, count: int) -> None:
        self.core.set_max_noutput_items(count)

    def to_basic_block(self) -> Any:
        keep_alive(self)
        return self._impl.to_basic_block()

    def process(self, samples: Complex, first: int, tags: list[Any]) -> list[Complex]:
        """The output for input samples that start at index `first`; it may be views of them."""
        raise NotImplementedError

    def next_size(self, room: int) -> int:
        """The most samples to give to the next `process`, if the output has this much room."""
        return room

    def finish(self) -> list[Complex]:
        """The rest of the output, once the input has ended."""
        return []

    def pause(self) -> None:
        """Stop reading `waiting`, whose memory may be about to go."""

    def reset(self) -> None:
        """Forget a run that has been stopped; the next sample is sample 0."""


class _Core(GuardedBlock):
    def __init__(self, name: str, owner: StreamBlock, front: Any) -> None:
        super().__init__(name, [np.complex64], [np.complex64])
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self._owner, self._front = owner, front
        self._queue: deque[Complex] = deque()
        self._read = self._consumed = 0
        self._finished = False

    def start(self) -> bool:
        if self._read and self.nitems_read(0) == 0:  # a second run, and not the end of a lock()
            self._owner.reset()
            self._queue.clear()
            self._read, self._finished = 0, False
        self._front_detail = self._front.detail()
        return True

    def stop(self) -> bool:
        self._owner.pause()
        return True

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [0 if self._queue or self._front_detail.done() else 1]

    def step(self, inputs: list[Any], outputs: list[Any]) -> int:
        out = outputs[0]
        if not self._queue:
            size = self._owner.next_size(len(out))
            self._owner.waiting = inputs[0][size:]
            self._queue.extend(piece for piece in self._take(inputs[0][:size]) if len(piece))
        written = 0
        while self._queue and written < len(out):
            piece = self._queue.popleft()
            count = min(len(piece), len(out) - written)
            out[written : written + count] = piece[:count]
            written += count
            if count < len(piece):
                self._queue.appendleft(piece[count:])
        if self._consumed:
            # What is left may still be a view of the input buffer, which is about to be reused.
            self._queue = deque(piece.copy() for piece in self._queue)
            self.consume_each(self._consumed)
            self._consumed = 0
        return WORK_DONE if self._finished and not written else written

    def _take(self, samples: Complex) -> list[Complex]:
        first = self._read
        if len(samples) == 0:
            ended = self._front_detail.done() and self._front.nitems_written(0) == first
            if self._finished or not ended:
                return []
            self._finished = True
            return self._owner.finish()
        self._consumed = len(samples)
        self._read += len(samples)
        tags = sorted(self.get_tags_in_range(0, first, self._read), key=lambda tag: tag.offset)
        for tag in tags:
            self.add_item_tag(0, tag.offset + self._owner.tag_delay, tag.key, tag.value, tag.srcid)
        return self._owner.process(samples, first, tags)
