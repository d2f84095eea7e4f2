"""What the blocks that cancel the own echo share: two inputs in step, and the search."""

from __future__ import annotations

import bisect
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pmt

from ..dsp import checks
from ..dsp.burst import Burst
from ..dsp.checks import Complex
from ..dsp.receiver import Receiver
from ..dsp.stream.advice import Adviser
from .history import History
from .live_receiver import LiveReceiver
from .settings import RatedBlock, Settings
from .stream import BURST_LEN_TAG, BURST_TAG, tags_named

HEARD, OWN = 0, 1  # the inputs
SKEW = 64  # samples by which a burst may be heard before it is expected
# An echo's own burst is looked for among this many before `delay`, and at most this far back.
CANDIDATES, HORIZON = 64, 1 << 22


@dataclass
class Sent:
    """An own burst, by its indices in input 1."""

    start: int
    end: float = math.inf  # until its tag or the next burst says


class EchoBlock(RatedBlock):
    """Input 0 is what a source hears, and input 1 what it sends.

    `settings` are the `Receiver`'s. An echo is paired with the last own burst that began `_lag`
    or more before it, but no more than `patience` samples earlier than that. The lag starts as
    `delay`, and changes when the payload shows the echo to be another burst's.
    """

    num_inputs = 2

    def __init__(
        self,
        name: str,
        out_ports: tuple[str, ...],
        settings: Mapping[str, Any],
        terms: Mapping[str, str],
        delay: int,
        patience: int,
    ) -> None:
        self._settings = Settings(Receiver, **settings)
        self._terms, self._patience = terms, patience
        self._delay = checks.integer("delay", delay, 0, 1 << 24)
        super().__init__(name, out_ports)
        self.reset()

    def reset(self) -> None:
        if not self.core.resumed:
            self._adviser = Adviser(self.core.advise, self._terms)
        self._live = LiveReceiver(self._settings, self._adviser)
        self._heard, self._own = History(), History()
        self._sent: list[Sent] = []
        self._lag = self._delay
        self._own_wanted = 0  # how far input 1 must get, beyond keeping up

    def reconfigure(self, settings: Mapping[str, Any]) -> None:
        if {"own", "partner"} & settings.keys():
            raise ValueError("own and partner cannot change; make a new block")
        super().reconfigure(settings)

    def stopped(self) -> None:
        self._adviser.finish()

    def next_input(self, ended: set[int]) -> int | None:
        # Reading the input that is behind bounds what is kept of the other.
        if OWN not in ended and self._own.end < max(self._heard.end, self._own_wanted):
            return OWN
        return None if HEARD in ended else HEARD

    def process(self, samples: Complex, first: int, tags: list[Any]) -> list[Complex]:
        if self.core.port == HEARD:
            self._heard.extend(samples, self._heard_needed())
        else:
            self._note_bursts(tags)
            self._own.extend(samples, self._own_needed())
        return self._advance()

    def finish(self) -> list[Complex]:
        (self._heard if self.core.port == HEARD else self._own).ended = True
        return self._advance()

    def _note_bursts(self, tags: list[Any]) -> None:
        lengths = {tag.offset: tag.value for tag in tags_named(tags, BURST_LEN_TAG)}
        for start in sorted({tag.offset for tag in tags_named(tags, BURST_TAG)}):
            if self._sent:
                self._sent[-1].end = min(self._sent[-1].end, start)
            self._sent.append(Sent(start))
            if start in lengths and pmt.is_integer(lengths[start]):
                self._sent[-1].end = start + max(pmt.to_long(lengths[start]), 0)

    def _advance(self) -> list[Complex]:
        """Search only what can be used at once, so that its use overlaps with the search."""
        first, end = self._live.fed, self._heard.end
        if not (self._own.ended or self._heard.ended):
            end = min(end, self._own.end + self._live.receiver.latency)
        if first < end:
            self._search(self._heard.between(first, end))
        self._found(self._live.flush() if self._heard.ended else [])
        return self._output()

    def _search(self, samples: Complex) -> None:
        for bursts in self._live.feed(samples):
            self._found(bursts)

    def _sent_by(self, index: int) -> int:
        """How many of the kept own bursts begin by this index of input 1, give or take SKEW."""
        return bisect.bisect(self._sent, index + SKEW, key=lambda sent: sent.start)

    def _sent_under(self, sample: int) -> Sent | None:
        """The own burst whose echo is expected at `sample`."""
        count = self._sent_by(sample - self._lag)
        sent = self._sent[count - 1] if count else None
        return sent if sent and sent.start >= sample - self._lag - self._patience else None

    def _candidates(self, sample: int) -> list[Sent]:
        """The own bursts whose echo can lie at `sample`: the expected one, and then the newest."""
        count, expected = self._sent_by(sample - self._delay), self._sent_under(sample)
        recent = reversed(self._sent[max(count - CANDIDATES, 0) : count])
        oldest = sample - self._delay - HORIZON
        others = [sent for sent in recent if sent is not expected and sent.start >= oldest]
        return [expected, *others] if expected else others

    def _samples_of(self, sent: Sent, first: int, last: int) -> Complex:
        return self._own.between(sent.start + first, int(min(sent.end, sent.start + last)))

    def _own_needed(self) -> int:
        """The first sample of input 1 that is still needed. Older bursts are forgotten."""
        sent_at = self._heard_needed() - self._delay
        del self._sent[
            : max(
                self._sent_by(sent_at) - CANDIDATES, self._sent_by(sent_at - HORIZON - 2 * SKEW), 0
            )
        ]
        return min(sent_at, self._sent[0].start) if self._sent else sent_at

    def _heard_needed(self) -> int:
        raise NotImplementedError

    def _found(self, bursts: list[Burst]) -> None:
        """Take the next bursts. It is also called with none, whenever an input has moved on."""
        raise NotImplementedError

    def _output(self) -> list[Complex]:
        return []
