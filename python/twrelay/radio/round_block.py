"""What `relay_round` and `source_round` share: a node between a UHD Source and a UHD Sink."""

from __future__ import annotations

import dataclasses
import functools
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from ..blocks.base import WORK_DONE, drain
from ..blocks.messages import symbol, to_dict
from ..blocks.scheduler import ask_once, check_gnuradio
from ..dsp.checks import Complex
from ..dsp.kernels.switch import wait_for_compiler
from . import virtual_usrp
from .radio_block import RadioBlock
from .round.deadlines import Deadlines
from .round.levels import Level
from .round.node import Counts, Deadline, Node, Outcome, Transmission
from .round.plan import TAIL
from .usrp.read_back import Usrp, check_frequency, check_rate
from .usrp.sink_reports import SinkReports

TAG_REQUEST = to_dict({"tag": True})


class RoundBlock(RadioBlock):
    """Turns rx_time tags into ticks, and transmissions into tagged bursts with nothing between."""

    def __init__(
        self,
        name: str,
        make_node: Callable[[], Node],
        rounds: int,
        length_tag: str,
        flowgraph: Any,
        usrp: Usrp,
        antennas: int = 1,
    ) -> None:
        check_gnuradio()  # before making the node, which can take a minute to compile
        wait_for_compiler()  # the plain forms would miss the round's deadlines
        self._make_node, self.node = make_node, make_node()
        super().__init__(name, self.node.plan, length_tag, flowgraph, usrp, antennas)
        self._rounds, self.deadlines = rounds, Deadlines()
        self.listeners: list[Callable[[Outcome], Any]] = []
        self._unsent: deque[Complex] = deque()
        self._results: deque[Outcome | Level] = deque()  # not yet published
        self._queued = 0  # samples ever put in _unsent
        self._on_wall_clock = not virtual_usrp.waits_for_host(usrp.address)
        self.set_tag_propagation_policy(gr.TPP_DONT)
        # A burst that did not fit would underflow, and a short input buffer would overflow.
        self._most_wanted = ask_once(
            self, max(1 << 16, self.plan.slot_len + self.plan.lead_len + TAIL)
        )
        self.message_port_register_out(symbol("status"))

    @property
    def counts(self) -> Counts:
        return self.node.counts

    @property
    def rounds_left(self) -> int:
        """0 for an endless run."""
        return max(self._rounds - self.counts.rounds, 0)

    def stop(self) -> bool:
        self._results.clear()
        return super().stop()

    def reset(self) -> None:
        super().reset()
        self._unsent.clear()
        self._queued = 0
        if not self.resumed:
            self.node, self.deadlines = self._make_node(), Deadlines()

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        if self._unsent or self._results or self.node.finished or self.error:
            return [0] * ninputs
        return [min(self.node.wanted, self._most_wanted) if self._clock.known else 1] * ninputs

    def step(self, inputs: list[Any], outputs: list[Any]) -> int:
        assert self._watchdog
        self._watchdog.busy = True
        if not self._radios_checked:
            self._check_radios()
        if not self.node.finished:
            count = min(map(len, inputs))
            self._receive(np.array([x[:count] for x in inputs]) if inputs[1:] else inputs[0])
        # All else waits for a call in which no burst is on its way to the radio.
        written = drain(self._unsent, outputs[0])
        busy = bool(written or self._results)
        if not written:
            self._tend_radio()
        self._watchdog.feed()
        self._watchdog.busy = False
        return WORK_DONE if self.node.finished and not busy else written

    def _receive(self, samples: Complex) -> None:
        first, count = self.nitems_read(0), samples.shape[-1]
        tags = self.get_tags_in_range(0, first, first + count)
        done, deadlines = 0, []
        # A sample's time is counted at the rate that is tagged with it.
        for tag in sorted(tags, key=lambda tag: (tag.offset, pmt.eq(tag.key, symbol("rx_time")))):
            if pmt.eq(tag.key, symbol("rx_time")):
                time, at = pmt.to_python(tag.value), tag.offset - first
                if not self._clock.expects(at - done, *time):
                    deadlines += self._feed(samples[..., done:at])
                    done = at
                    self._anchor(*time)
            elif pmt.eq(tag.key, symbol("rx_rate")):
                self._clock.rate = pmt.to_double(tag.value)
                check_rate(str(self.usrp), self._clock.rate, self.plan)
            elif pmt.eq(tag.key, symbol("rx_freq")):
                freq = pmt.to_double(tag.value)
                check_frequency(str(self.usrp), freq, self.plan, self._has_sent)
        deadlines += self._feed(samples[..., done:])
        self.consume_each(count)
        now, rate = self._present(), self._clock.rate
        for each in deadlines:
            self.deadlines.note(each.round, (now - each.since) / rate, (each.until - now) / rate)

    def _present(self) -> int:
        """Return the radio's tick, which is ahead of the samples by however far the host lags."""
        if (source := self.usrp.blocks.get("RX")) is None:
            return self._clock.tick
        unread = source.nitems_written(0) - self.nitems_read(0)
        return self._clock.present(unread, self._on_wall_clock)

    def _anchor(self, seconds: int, fraction: float) -> None:
        if self._clock.anchor(seconds, fraction):
            self._warn_once(
                "starts a new round, since its radio's clock was set. Set it before the run"
            )
            self.node.start_over()
            self._reports = SinkReports(self.plan.period)

    def _feed(self, samples: Complex) -> list[Deadline]:
        clock, count = self._clock, samples.shape[-1]
        if not count:
            return []
        if not clock.began:
            raise ValueError("its input has no rx_time tag; connect it straight to a UHD Source")
        if not clock.known:
            self._warn_once("lost the time at unlock(), and waits for the next rx_time tag")
            return []
        events = self.node.feed(samples, clock.tick)
        clock.advance(count)
        for event in events:
            if isinstance(event, Transmission):
                self._queue(event)
            elif not isinstance(event, Deadline):
                self._results.append(event)
        return [event for event in events if isinstance(event, Deadline)]

    def _tend_radio(self) -> None:
        """Publish the results, then set the receive gain if it is to change."""
        while self._results:
            result = self._results.popleft()
            self._conclude(result) if isinstance(result, Outcome) else self._look(result)
        if self._clock.known:
            set_gain = functools.partial(self.set_gain, "RX")
            self.gain_control.apply(set_gain, self.node, self._clock.tick, self._present)
        if source := self.usrp.blocks.get("RX"):
            # It tags neither a clock that is set, nor a loss that its packet count hides.
            source._post(symbol("command"), TAG_REQUEST)

    def _conclude(self, outcome: Outcome) -> None:
        self._after_round()
        self._publish(outcome)
        for listener in self.listeners:
            listener(outcome)

    def _queue(self, burst: Transmission) -> None:
        self._before_sending(burst.tick, len(burst.samples))
        seconds, fraction = self._clock.time_of(burst.tick)
        time = pmt.make_tuple(pmt.from_uint64(seconds), pmt.from_double(fraction))
        self.add_item_tag(
            0, self._queued, symbol(self._length_tag), pmt.from_long(len(burst.samples))
        )
        self.add_item_tag(0, self._queued, symbol("tx_time"), time)
        self._unsent.append(burst.samples)
        self._queued += len(burst.samples)

    def _publish(self, outcome: Outcome) -> None:
        fields = {
            "round": outcome.round,
            "status": outcome.status,
            **dataclasses.asdict(self.counts),
            **self.usrp.gain_fields(),
        }
        if outcome.level_db is not None:
            fields |= {"level_db": float(outcome.level_db), "clipped": bool(outcome.clipped)}
        if (spare_ms := self.deadlines.of_round(outcome.round)) is not None:
            fields["spare_ms"] = spare_ms
        self.message_port_pub(symbol("status"), to_dict(fields))
