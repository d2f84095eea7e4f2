"""The block that makes bursts of anyone's packets."""

from __future__ import annotations

from typing import Any

import numpy as np
import pmt

from ..dsp import checks
from ..dsp.checks import Complex
from ..dsp.echo.taps import pause_after
from ..dsp.preamble import Preamble, check_preamble
from .messages import symbol
from .stream import BURST_LEN_TAG, BURST_TAG, StreamBlock

# A UHD Sink acts on these at their sample, which must not be after the preamble.
OPENING_TAGS = ("tx_time", "tx_sob", "tx_freq", "tx_command")


class preamble_inserter(StreamBlock):
    """Puts the preamble in front of each packet of any modem, so that it can use the relay.

    The block has one complex input, a tagged stream, and one complex output. For each packet it
    sends the preamble, a pause, the packet and a gap. Connect the output to the channel, and to
    input 1 of this source's `echo_canceller`. The preamble has unit power, and the relay sets its
    gain from that, so scale the packets to about the same.

    The tags `tx_time`, `tx_sob`, `tx_freq` and `tx_command` move from a packet's first sample to
    the burst's first, and `tx_eob` moves to the burst's last. Other tags stay on their samples.

    Args:
        preamble: This source's `Preamble`.
        length_tag: The name of the input tag that marks each packet's first sample, and holds its
            length in samples. In the output it marks the burst's first sample, and holds the whole
            burst's length.
        gap: The number of zero samples after each packet.
        slot_len: If above 0, shorter packets are filled up with zeros to this many samples, which
            keeps the two sources' bursts in step. A longer packet is an error.
        tail: A modulator's pulse shaping delays each packet's end into the next packet. This many
            samples from after each packet are sent with it, and again with the next.

    Tags:
        burst_start: On each burst's first sample, with the preamble's length in samples.
            `af_relay`, `link_channel` and `echo_canceller` read it.
        burst_len: On the same sample, with the whole burst's length, for `echo_canceller`.
    """

    passes_tags = False

    def __init__(
        self,
        preamble: Preamble,
        length_tag: str = "packet_len",
        gap: int = 200,
        *,
        slot_len: int = 0,
        tail: int = 0,
    ) -> None:
        check_preamble("preamble", preamble)
        if not isinstance(length_tag, str) or length_tag in ("", BURST_TAG):
            raise ValueError(f"length_tag must name the packets' length tag, got {length_tag!r}")
        self._length_tag, self._preamble_len = length_tag, len(preamble)
        self._head = np.pad(preamble.samples, (0, pause_after(preamble))).astype(np.complex64)
        self._gap_len = checks.integer("gap", gap, 0, 1 << 24)
        self._slot_len = checks.integer("slot_len", slot_len, 0, 1 << 24)
        self._tail = checks.integer("tail", tail, 0, 1 << 20)
        self._zeros: Complex = np.zeros(self._gap_len + self._slot_len, np.complex64)
        super().__init__("preamble_inserter")
        self._begin(cut=False)

    def reset(self) -> None:
        self._begin(cut=True)

    def _begin(self, cut: bool) -> None:
        self._cut = cut  # the stream may then begin inside a packet
        self._held: Complex = self._zeros[:0]  # the last `tail` samples, with their index and tags
        self._held_at, self._held_tags = 0, list[Any]()
        self._left = 0  # of the packet that is being sent
        self._gap = self._zeros  # what follows it
        self._eob: tuple[Any, ...] = ()  # the value and source of its tx_eob, once that has come
        self._on_air = False  # a tx_sob has gone out, and no tx_eob since

    def process(self, samples: Complex, first: int, tags: list[Any]) -> list[Complex]:
        if self._tail:
            samples, first = np.concatenate([self._held, samples]), self._held_at
            ready, tags = max(len(samples) - self._tail, 0), self._held_tags + tags
            self._held, self._held_at = samples[ready:], first + ready
            self._held_tags = [tag for tag in tags if tag.offset >= self._held_at]
            tags = tags[: len(tags) - len(self._held_tags)]
        pieces, at, end = [], first, first + max(len(samples) - self._tail, 0)
        lengths = {t.offset: t.value for t in tags if pmt.eq(t.key, symbol(self._length_tag))}
        if self._cut:
            at, self._cut = min(lengths, default=end), not lengths
        others = [t for t in reversed(tags) if t.offset >= at]
        written = self.core.nitems_written(0)
        while at < end:
            began = None
            if not self._left:
                began, self._left = written, self._length_at(at, lengths, tags)
                self._gap = self._zeros[: max(self._slot_len - self._left, 0) + self._gap_len]
                self._tag_burst(began)
                pieces.append(self._head)
                written += len(self._head)
            count = min(self._left, end - at)
            while others and others[-1].offset < at + count:
                self._move(others.pop(), at, written, began)
            pieces.append(samples[at - first :][:count])
            at, written, self._left = at + count, written + count, self._left - count
            if not self._left:
                pieces += [samples[at - first :][: self._tail], self._gap]
                written += self._tail + len(self._gap)
                self._tag_end(written - 1)
        return pieces

    def finish(self) -> list[Complex]:
        """Fill up a packet that the stream has cut short, as far as a radio would wait."""
        pieces = self.process(np.zeros(self._tail, np.complex64), 0, []) if self._tail else []
        if not self._left:
            return pieces
        if self._on_air and not self._eob:  # it was cut off, and the radio would stay on
            self._eob = (pmt.PMT_T,)
        pieces += [np.zeros(min(self._left, 1 << 24) + self._tail, np.complex64), self._gap]
        self._tag_end(self.core.nitems_written(0) + sum(map(len, pieces)) - 1)
        return pieces

    def _length_at(self, at: int, lengths: dict[int, Any], tags: list[Any]) -> int:
        if at not in lengths:
            keys = sorted({str(tag.key) for tag in tags if tag.offset == at})
            raise ValueError(
                f"a packet should begin at sample {at}, but there is no tag {self._length_tag!r}"
                + (f", only {', '.join(keys)}; set length_tag" if keys else "")
            )
        length = checks.integer(f"tag {self._length_tag!r}", pmt.to_python(lengths[at]), 1)
        if 0 < self._slot_len < length:
            raise ValueError(
                f"a packet of {length} samples does not fit slot_len={self._slot_len}; raise that "
                "at both sources"
            )
        return length

    def _tag_burst(self, at: int) -> None:
        whole = len(self._head) + self._left + self._tail + len(self._gap)
        values = {BURST_TAG: self._preamble_len, BURST_LEN_TAG: whole, self._length_tag: whole}
        for key, value in values.items():
            self.core.add_item_tag(0, at, symbol(key), pmt.from_long(value))

    def _tag_end(self, at: int) -> None:
        if self._eob:
            self.core.add_item_tag(0, at, symbol("tx_eob"), *self._eob)
            self._eob, self._on_air = (), False

    def _move(self, tag: Any, read: int, written: int, began: int | None) -> None:
        """Copy a tag as sample `read` goes to `written`. `began` is a new burst's start."""
        key, is_first = str(tag.key), began is not None and tag.offset == read
        if key == self._length_tag and not is_first:
            raise ValueError(
                f"the tag {key!r} at sample {tag.offset} lies inside a packet; "
                "it must count samples, also after any change of rate"
            )
        self._on_air |= key == "tx_sob"
        if key == "tx_eob":
            self._eob = tag.value, tag.srcid
        # An earlier framing's tags would make the relay set a new gain in mid-burst.
        elif key not in (self._length_tag, BURST_TAG, BURST_LEN_TAG):
            at = began if is_first and key in OPENING_TAGS else written + tag.offset - read
            self.core.add_item_tag(0, at, tag.key, tag.value, tag.srcid)
