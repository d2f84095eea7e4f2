"""What `relay_round` and `source_round` share: a node between a UHD Source and a UHD Sink."""

from __future__ import annotations

import dataclasses
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from ..blocks.base import WORK_DONE, GuardedBlock, drain
from ..blocks.messages import symbol, to_dict
from ..blocks.scheduler import ask_once, check_gnuradio
from ..dsp.checks import Complex
from ..dsp.kernels.switch import wait_for_compiler
from .round.deadlines import Deadlines
from .round.node import Counts, Deadline, Node, Outcome, Transmission
from .round.plan import TAIL
from .run_clock import RunClock
from .supervision import SILENCE, Supervisor, Watchdog
from .usrp.late_bursts import LateBursts
from .usrp.read_back import Usrp, check_frequency, check_rate


class RoundBlock(GuardedBlock):
    """Turns rx_time tags into ticks, and transmissions into tagged bursts with nothing between.

    Given the `flowgraph`, it also reads back the UHD blocks at its two ends, which must be
    attributes of that, and stops all of it on a failure. Without, it has only the source's tags.
    `address` names the radio in messages, and the gains are those that the radio was asked for.
    """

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
        super().__init__(name, [np.complex64] * antennas, [np.complex64])
        self._rounds, self._length_tag, self.usrp = rounds, length_tag, usrp
        self._supervisor = Supervisor.of(flowgraph)
        self._supervisor.add(self)
        self._watchdog: Watchdog | None = None
        self._radios_checked = self._has_sent = False
        self._late = LateBursts(self.node.plan.period / 4)
        self.listeners: list[Any] = []  # each is called with every Outcome
        self.deadlines = Deadlines()
        self._unsent: deque[Complex] = deque()
        self._outcomes: deque[Outcome] = deque()  # not yet published
        self._queued = 0  # samples ever put in _unsent
        self._clock = RunClock(self.node.plan.samp_rate)
        self._said_untimed = self._said_set = False
        self.set_tag_propagation_policy(gr.TPP_DONT)
        # A burst that did not fit would underflow, and a short input buffer would overflow.
        self._most_wanted = ask_once(
            self, max(1 << 16, self.node.plan.slot_len + self.node.plan.lead_len + TAIL)
        )
        self.message_port_register_out(symbol("status"))
        self.message_port_register_in(symbol("async_msgs"))
        self.set_msg_handler(symbol("async_msgs"), self._on_async_message)

    @property
    def counts(self) -> Counts:
        return self.node.counts

    @property
    def rounds_left(self) -> int:
        """0 for an endless run."""
        return max(self._rounds - self.counts.rounds, 0)

    def check_radio(self) -> None:
        """Raise if the radio's frequency or rate is not the plan's, and report clipped gains."""
        self.usrp.check_tuning(self.node.plan, self._has_sent)
        for warning in self.usrp.new_warnings():
            self.warn(f"warns that {warning}")

    def start(self) -> bool:
        super().start()
        self._radios_checked, self._watchdog = False, Watchdog(self._on_silence)
        return True

    def stop(self) -> bool:
        if self._watchdog:
            self._watchdog.end()
        self._outcomes.clear()
        self.usrp.blocks = {}  # or this block would keep the radio open
        return super().stop()

    def fail(self, error: Exception) -> None:
        if self._supervisor.note_failure(self, error):
            super().fail(error)

    def _on_silence(self) -> None:
        self.fail(
            RuntimeError(
                f"{self.usrp} stopped answering: no samples for {SILENCE:g} s. "
                "Check its cable and power"
            )
        )

    def reset(self) -> None:
        self._unsent.clear()
        # Samples were lost, so the time is unknown. A UHD Source tags it at each start.
        self._queued, self._clock.known = 0, False
        if not self.resumed:
            self.node, self.deadlines = self._make_node(), Deadlines()
            self._clock = RunClock(self._clock.rate)
            self._said_untimed = self._said_set = self._has_sent = False
        self._late = LateBursts(self.node.plan.period / 4)

    def _on_async_message(self, message: Any) -> None:
        fields = pmt.cdr(message) if pmt.is_pair(message) else pmt.PMT_F
        if not pmt.is_dict(fields):
            return
        events = str(pmt.dict_ref(fields, symbol("event_code"), pmt.PMT_NIL))
        when, tick = pmt.dict_ref(fields, symbol("time_spec"), pmt.PMT_NIL), self._clock.tick
        if pmt.is_pair(when):
            tick = self._clock.tick_at(*pmt.to_python(when))
        if "time_error" in events:
            self.counts.late_bursts += self._late.reported(tick)
        elif "burst_ack" in events:
            self.counts.late_bursts += self._late.acknowledged(tick)
        self.counts.underflows += "underflow" in events

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        if self._unsent or self._outcomes or self.node.finished or self.error:
            return [0] * ninputs
        return [min(self.node.wanted, self._most_wanted) if self._clock.known else 1] * ninputs

    def step(self, inputs: list[Any], outputs: list[Any]) -> int:
        assert self._watchdog
        self._watchdog.busy = True
        if not self._radios_checked:
            self._supervisor.check_radios(self._has_sent)
            self.check_radio()
            self._radios_checked = True
        if not self.node.finished:
            count = min(map(len, inputs))
            self._receive(np.array([x[:count] for x in inputs]) if inputs[1:] else inputs[0])
        # Decoding and logging wait for a call in which no burst is on its way to the radio.
        written = drain(self._unsent, outputs[0])
        busy = bool(written or self._outcomes)
        while self._outcomes and not written:
            self._conclude(self._outcomes.popleft())
        self._watchdog.feed()
        self._watchdog.busy = False
        return WORK_DONE if self.node.finished and not busy else written

    def _receive(self, samples: Complex) -> None:
        first, count = self.nitems_read(0), samples.shape[-1]
        tags = self.get_tags_in_range(0, first, first + count)
        done = 0
        # A sample's time is counted at the rate that is tagged with it.
        for tag in sorted(tags, key=lambda tag: (tag.offset, pmt.eq(tag.key, symbol("rx_time")))):
            if pmt.eq(tag.key, symbol("rx_time")):
                self._feed(samples[..., done : tag.offset - first])
                done = tag.offset - first
                self._anchor(*pmt.to_python(tag.value))
            elif pmt.eq(tag.key, symbol("rx_rate")):
                self._clock.rate = pmt.to_double(tag.value)
                check_rate(str(self.usrp), self._clock.rate, self.node.plan)
            elif pmt.eq(tag.key, symbol("rx_freq")):
                freq = pmt.to_double(tag.value)
                check_frequency(str(self.usrp), freq, self.node.plan, self._has_sent)
        self._feed(samples[..., done:])
        self.consume_each(count)

    def _anchor(self, seconds: int, fraction: float) -> None:
        if self._clock.anchor(seconds, fraction):
            if not self._said_set:
                self.warn(
                    "starts a new round, since its radio's clock was set. Set it before the run"
                )
            self._said_set = True
            self.node.start_over()
            self._late = LateBursts(self.node.plan.period / 4)

    def _feed(self, samples: Complex) -> None:
        clock, count = self._clock, samples.shape[-1]
        if not count:
            return
        if not clock.began:
            raise ValueError("its input has no rx_time tag; connect it straight to a UHD Source")
        if not clock.known:
            if not self._said_untimed:
                self.warn("lost the time at unlock(), and waits for the next rx_time tag")
            self._said_untimed = True
            return
        events = self.node.feed(samples, clock.tick)
        clock.advance(count)
        now = self._radio_tick() if any(isinstance(e, Deadline) for e in events) else clock.tick
        for event in events:
            if isinstance(event, Outcome):
                self._outcomes.append(event)
            elif now is None:  # a burst timed by the old clock could hold up the radio for good
                continue
            elif isinstance(event, Transmission):
                self._queue(event)
            else:
                took, spare = (now - event.since) / clock.rate, (event.until - now) / clock.rate
                self.deadlines.note(event.round, took, spare)

    def _radio_tick(self) -> int | None:
        """Read the radio's time, which is ahead of the samples by however far the host is behind.

        It is None if the clock has been set. A UHD Source does not tag that, so it is asked to.
        """
        if (time := self.usrp.time_now()) is None:
            return self._clock.tick
        tick, source = self._clock.tick_at(*time), self.usrp.blocks.get("RX")
        if self._clock.is_near(tick) or source is None:
            return tick
        source.to_basic_block()._post(symbol("command"), to_dict({"tag": True}))
        self._clock.known, self._said_untimed = False, True
        return None

    def _conclude(self, outcome: Outcome) -> None:
        self._publish(outcome)
        for listener in self.listeners:
            listener(outcome)

    def _queue(self, burst: Transmission) -> None:
        self.check_radio()  # a slider or a command may have changed it
        self._has_sent = True
        self._late.queued(burst.tick, len(burst.samples))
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
        }
        if outcome.level_db is not None:
            fields |= {"level_db": float(outcome.level_db), "clipped": bool(outcome.clipped)}
        if (spare_ms := self.deadlines.of_round(outcome.round)) is not None:
            fields["spare_ms"] = spare_ms
        self.message_port_pub(symbol("status"), to_dict(fields))
