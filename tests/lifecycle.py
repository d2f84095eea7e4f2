"""A source and a sink that know each start of their flowgraph, and what a user does to it."""

import os
import threading
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pmt
from gnuradio import gr

from support import wait

RATE = 1e6
KEPT = 100_000  # items of each stretch


class Player(gr.sync_block):
    """Loops tapes, one to an output. Like a radio, it misses samples and tags each start's time.

    It ends `limit` samples after each start. Every `period` from `mark` has a burst tag.
    """

    def __init__(self, tapes, period, mark=0, limit=np.inf, timed=True, key="burst_start"):
        gr.sync_block.__init__(self, "player", [], [np.complex64] * len(tapes))
        self.tapes, self.period, self.mark, self.limit = tapes, period, mark, limit
        self.at, self.origins, self.timed, self.key = 0, [], timed, key

    def start(self):
        self.at += 777
        self.origins.append(self.at)
        return True

    def stretch(self, first, count):
        """The samples of each tape, and the offsets of the burst tags among them."""
        places = np.arange(first, first + count)
        marks = np.flatnonzero(places % self.period == self.mark).tolist()
        return [tape[places % len(tape)] for tape in self.tapes], marks

    def work(self, _, outputs):
        done = self.at - self.origins[-1]
        count = int(min(len(outputs[0]), 4000, self.limit - done))
        pieces, marks = self.stretch(self.at, count)
        for port, piece in enumerate(pieces):
            outputs[port][:count] = piece
            for mark in marks:
                self.add_item_tag(port, done + mark, pmt.intern(self.key), pmt.from_long(96))
        if done == 0 and self.timed:
            seconds, fraction = divmod(self.at / RATE, 1)
            time = pmt.make_tuple(pmt.from_uint64(int(seconds)), pmt.from_double(fraction))
            self.add_item_tag(0, 0, pmt.intern("rx_time"), time)
        self.at += count
        return count or -1


@dataclass
class Stretch:
    items: list = field(default_factory=list)
    tags: list = field(default_factory=list)  # (index in items, key, value)
    messages: list = field(default_factory=list)

    def tagged(self, key):
        return sorted((at, value) for at, name, value in self.tags if name == key)


class Recorder(gr.sync_block):
    """Keeps a `Stretch` for each start. A vector sink would mix their tags' offsets."""

    def __init__(self, item_type=np.complex64):
        gr.sync_block.__init__(self, "recorder", [item_type] if item_type else [], [])
        self.stretches, self._changed = [], threading.Condition()
        self.message_port_register_in(pmt.intern("in"))
        self.set_msg_handler(pmt.intern("in"), self.on_message)

    def start(self):
        with self._changed:
            self.stretches.append(Stretch())
        return True

    def on_message(self, message):
        with self._changed:
            self.stretches[-1].messages.append(pmt.to_python(message))
            self._changed.notify_all()

    def work(self, inputs, _):
        with self._changed:
            stretch, first = self.stretches[-1], self.nitems_read(0)
            if len(stretch.items) < KEPT:
                for tag in self.get_tags_in_window(0, 0, len(inputs[0])):
                    at = len(stretch.items) + tag.offset - first
                    stretch.tags.append((at, str(tag.key), pmt.to_python(tag.value)))
                stretch.items += inputs[0].tolist()
            self._changed.notify_all()
        return len(inputs[0])

    def wait_for(self, number, items=0, messages=0):
        """Until stretch `number` has so much."""

        def has_them():
            found = self.stretches[number:]
            return found and len(found[0].items) >= items and len(found[0].messages) >= messages

        with self._changed:
            assert self._changed.wait_for(has_them, 20), f"too little came after start {number}"


def halt(top):
    top.stop()
    wait(top)


def stop_and_start(top):
    halt(top)
    top.start()


def lock_and_unlock(top):
    top.lock()
    top.unlock()


def taken():
    """This process's shared mappings, open files and threads, but for the receiver's pool."""
    maps = Path("/proc/self/maps").read_text().splitlines()
    maps = [line for line in maps if "/sem." not in line]  # tqdm keeps one from its first bar on
    threads = {each for each in threading.enumerate() if not each.name.startswith("twrelay")}
    files = len(os.listdir("/proc/self/fd"))
    return sum(line.split()[1].endswith("s") for line in maps), files, threads


def wrapped(block, inputs, outputs, ports):
    """A user's hierarchical block around `block`, which forwards its message ports."""
    hier = gr.hier_block2("user", *(gr.io_signature(n, n, 8) for n in (inputs, outputs)))
    for port in range(inputs):
        hier.connect((hier, port), (block, port))
    for port in range(outputs):
        hier.connect((block, port), (hier, port))
    for port in ports:
        hier.message_port_register_hier_out(port)
        hier.msg_connect(block, port, hier, port)
    return hier


def set_advanced_tab(block, buffer_items):
    """The calls that GRC generates, and the log level, which reaches blocks in the same way."""
    core = min(os.sched_getaffinity(0))
    block.set_block_alias(f"{block.name()} {block.unique_id()}")
    block.set_processor_affinity([core])
    block.set_min_output_buffer(buffer_items)
    block.set_max_output_buffer(buffer_items)
    block.set_log_level("info")
    assert (list(block.processor_affinity()), block.log_level()) == ([core], "info")
