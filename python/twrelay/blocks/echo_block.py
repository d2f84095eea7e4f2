"""What the blocks that cancel the own echo share: two inputs in step, and the search."""

import math
from collections.abc import Mapping
from typing import Any

import pmt

from ..dsp import checks
from ..dsp.burst import Burst
from ..dsp.checks import Complex
from ..dsp.echo.pairing import OwnStream
from ..dsp.receiver import Receiver
from ..dsp.stream.advice import Adviser
from ..dsp.stream.history import History
from .live_receiver import LiveReceiver
from .settings import RatedBlock, Settings
from .stream import BURST_LEN_TAG, BURST_TAG, tags_named

HEARD, OWN = 0, 1  # the inputs


class EchoBlock(RatedBlock):
    """Keeps what a source hears (input 0) in step with what it sends (input 1), and searches it.

    `settings` are the `Receiver`'s. `delay` and `patience` are those of `OwnStream`.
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
        self._heard, self._own = History(), OwnStream(self._delay, self._patience)

    def reconfigure(self, settings: Mapping[str, Any]) -> None:
        if {"own", "partner"} & settings.keys():
            raise ValueError("own and partner cannot change; make a new block")
        super().reconfigure(settings)

    def stopped(self) -> None:
        self._adviser.finish()

    def next_input(self, ended: set[int]) -> int | None:
        # Reading the input that is behind bounds what is kept of the other.
        if OWN not in ended and self._own.end < max(self._heard.end, self._own.wanted):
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
            stated = start in lengths and pmt.is_integer(lengths[start])
            self._own.begin_burst(
                start, max(pmt.to_long(lengths[start]), 0) if stated else math.inf
            )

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

    def _own_needed(self) -> int:
        return self._own.forget(self._heard_needed())

    def _heard_needed(self) -> int:
        raise NotImplementedError

    def _found(self, bursts: list[Burst]) -> None:
        """Take the next bursts. It is also called with none, whenever an input has moved on."""
        raise NotImplementedError

    def _output(self) -> list[Complex]:
        return []
