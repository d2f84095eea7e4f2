"""A block that can look ahead, and loses nothing when the stream ends."""

import weakref
from collections import deque
from typing import Any, cast

import numpy as np
import pmt
from gnuradio import blocks, gr

from ..dsp.checks import Complex
from . import keeper, scheduler
from .base import WORK_DONE, GuardedBlock, drain

BURST_TAG, BURST_LEN_TAG = "burst_start", "burst_len"


def tags_named(tags: list[Any], key: str) -> list[Any]:
    symbol = pmt.intern(key)
    return [tag for tag in tags if pmt.eq(tag.key, symbol)]


class StreamBlock(gr.hier_block2):
    """A block whose subclass implements `process`, and `finish` if it holds samples back.

    Tags of input 0 come out once each, `tag_delay` samples later. A block with several inputs
    reads one at a time: `core.port`, which it chooses in `next_input`.
    """

    keeps_its_blocks = True
    # A call into Python costs as much as tens of thousands of samples, so calls must be few.
    # The scheduler never waits for a buffer to fill, so the size adds no latency.
    buffer_items = 1 << 18
    # If set, a stock block copies the samples, in its own thread. `process` then gives a byte
    # for each sample that may go out, and tags put on that byte move to the sample. Each input
    # can then have an output; otherwise there is one at most.
    only_tags = False
    passes_tags = True
    num_inputs, num_outputs = 1, 1

    def __init__(self, name: str, out_ports: tuple[str, ...] = ()) -> None:
        size, sides = gr.sizeof_gr_complex, (self.num_inputs, self.num_outputs)
        gr.hier_block2.__init__(self, name, *(gr.io_signature(n, n, size) for n in sides))
        self.tag_delay = 0
        self.core = _Core(name, self)
        self.lasts = [self.core]  # the block behind each output
        for port, watcher in enumerate(self.core.watchers):
            self.connect((self, port), watcher.block, (self.core, 2 * port))
            self.connect((self, port), (self.core, 2 * port + 1))
        if self.only_tags:
            self.lasts = [blocks.tag_share(size, gr.sizeof_char) for _ in range(self.num_outputs)]
            for port, last in enumerate(self.lasts):
                last.set_min_output_buffer(0, StreamBlock.buffer_items)
                self.connect((self, port), (last, 0))
                self.connect(self.core, (last, 1))
        for port, last in enumerate(self.lasts):
            if self.num_outputs:
                self.connect(last, (self, port))
            if self.num_outputs != 1:  # so that the user need not connect it
                self.connect(last, blocks.null_sink(size))
        for port_name in out_ports:
            self.core.message_port_register_out(pmt.intern(port_name))
            self.message_port_register_hier_out(port_name)
        self._untied = list(out_ports)

    @property
    def error(self) -> Exception | None:
        """What ended the run early, if anything in this block did."""
        return self.core.error

    def set_min_output_buffer(self, *port_and_size: int) -> None:
        """Enlarge the output buffers. A hierarchical block would shrink its inner ones too."""
        for last in self.lasts:
            last.set_min_output_buffer(0, max(port_and_size[-1], StreamBlock.buffer_items))

    def set_max_output_buffer(self, *port_and_size: int) -> None:
        """Limit the outputs alone. A hierarchical block would limit every buffer inside it."""
        for last in self.lasts[: self.num_outputs]:
            last.set_max_output_buffer(0, port_and_size[-1])

    def set_max_noutput_items(self, count: int) -> None:
        self.core.set_max_noutput_items(count)

    def to_basic_block(self) -> Any:
        owner, method = keeper.wiring_call()
        # A hierarchical block that is wired to its own port recurses for ever in
        # set_processor_affinity. Only a caller who takes the C++ side needs those wires.
        while owner is None and self._untied:
            port = self._untied.pop()
            self.msg_connect(self.core, port, self, port)
        # Once msg_connect has seen a hierarchical block, it stays in the flowgraph when unwired.
        as_core = owner is not self and method in ("msg_connect", "msg_disconnect")
        side = self.core.gateway if as_core else self._impl
        return keeper.keep_alive(self, side.to_basic_block())

    def next_input(self, ended: set[int]) -> int | None:
        """The input to wait for, which is not one that has ended; None ends the block."""
        return None if ended else 0

    def process(self, samples: Complex, first: int, tags: list[Any]) -> list[Complex]:
        """The output for input samples that start at index `first`; it may be views of them."""
        raise NotImplementedError

    def finish(self) -> list[Complex]:
        """The rest of the output, once the input has ended."""
        return []

    def reset(self) -> None:
        """Forget the stream, which a new run or `unlock()` has cut. The next is sample 0."""

    def stopped(self) -> None:
        """Note that the stream has ended or been cut. It is too late to send anything."""


class _Core(GuardedBlock):
    """The Python block. Input 2 k comes from a watcher, and 2 k + 1 has the owner's input k."""

    def __init__(self, name: str, owner: StreamBlock) -> None:
        out_type = np.uint8 if owner.only_tags else np.complex64
        super().__init__(name, [np.complex64] * 2 * owner.num_inputs, [out_type])
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self.set_min_output_buffer(0, owner.buffer_items)
        scheduler.enlarge_input_buffers(self, owner.buffer_items)
        self.watchers = [scheduler.Watcher(owner.buffer_items) for _ in range(owner.num_inputs)]
        # Weak, so that the buffers go with the flowgraph and do not wait for the collector.
        self._owner, self._weak = cast(StreamBlock, weakref.proxy(owner)), weakref.ref(owner)
        self._passes_tags = owner.passes_tags and owner.num_outputs and not owner.only_tags

    def start(self) -> bool:
        self._queue: deque[Complex] = deque()
        self._read, self._ended = [0] * len(self.watchers), set[int]()
        self.port: int | None = 0
        for watcher in self.watchers:
            watcher.start()
        return super().start()

    def _whole(self) -> Any:
        return self._weak()

    def reset(self) -> None:
        self._owner.reset()

    def stop(self) -> bool:
        for block in (*self._owner.lasts, *(watcher.block for watcher in self.watchers)):
            scheduler.keep_output_buffer_large(block)
        self._owner.stopped()
        return super().stop()

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        needs, port = [0] * ninputs, self.port
        if port is not None and not self._queue:
            watcher, at = self.watchers[port], 2 * port
            needs[at], needs[at + 1] = watcher.needs(noutput_items, self._read[port])
        return needs

    def step(self, inputs: list[Any], outputs: list[Any]) -> int:
        out, port = outputs[0], self.port
        if port is None or self._queue:
            return drain(self._queue, out) if self._queue else WORK_DONE
        samples = inputs[2 * port + 1][: len(out)]
        self._queue.extend(piece for piece in self._take(port, samples) if len(piece))
        self.port = self._owner.next_input(self._ended)
        written = drain(self._queue, out)
        # What is left may still be a view of the input buffer, which is about to be reused.
        self._queue = deque(piece.copy() for piece in self._queue)
        self.consume(2 * port + 1, len(samples))
        return written

    def _take(self, port: int, samples: Complex) -> list[Complex]:
        first = self._read[port]
        if len(samples) == 0:
            if not self.watchers[port].ended_at(first):
                return []
            self._ended.add(port)
            return self._owner.finish()
        self._read[port] += len(samples)
        tags = self.get_tags_in_range(2 * port + 1, first, self._read[port])
        tags = sorted(tags, key=lambda tag: tag.offset)
        for tag in tags if self._passes_tags and port == 0 else ():
            self.add_item_tag(0, tag.offset + self._owner.tag_delay, tag.key, tag.value, tag.srcid)
        return self._owner.process(samples, first, tags)
