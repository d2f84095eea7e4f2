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
        self._rate = self.node.plan.samp_rate  # the radio's own, once a tag has told it
        self._late = LateBursts(self.node.plan.period / 4)
        self.listeners: list[Any] = []  # each is called with every Outcome
        self.deadlines = Deadlines()
        self._unsent: deque[Complex] = deque()
        self._outcomes: deque[Outcome] = deque()  # not yet published
        self._queued = 0  # samples ever put in _unsent
        self._tick: int | None = None  # of the next input sample, counted from _second
        self._second, self._remainder = 0, 0.0
        self._origin = 0  # the tick at which the run began
        self._elapsed = 0  # ticks from then to the last sample
        self._has_clock = self._said_untimed = False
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
        self._queued, self._tick = 0, None
        if not self.resumed:
            self.node, self._remainder, self.deadlines = self._make_node(), 0.0, Deadlines()
            self._has_clock = self._said_untimed = self._has_sent = False
        self._late = LateBursts(self.node.plan.period / 4)

    def _on_async_message(self, message: Any) -> None:
        fields = pmt.cdr(message) if pmt.is_pair(message) else pmt.PMT_F
        if not pmt.is_dict(fields):
            return
        events = str(pmt.dict_ref(fields, symbol("event_code"), pmt.PMT_NIL))
        when, tick = pmt.dict_ref(fields, symbol("time_spec"), pmt.PMT_NIL), self._tick or 0
        if pmt.is_pair(when):
            tick = round(self._ticks(*pmt.to_python(when)))
        if "time_error" in events:
            self.counts.late_bursts += self._late.reported(tick)
        elif "burst_ack" in events:
            self.counts.late_bursts += self._late.acknowledged(tick)
        self.counts.underflows += "underflow" in events

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        if self._unsent or self._outcomes or self.node.finished or self.error:
            return [0] * ninputs
        return [min(self.node.wanted, self._most_wanted) if self._tick is not None else 1] * ninputs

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
                self._rate = pmt.to_double(tag.value)
                check_rate(str(self.usrp), self._rate, self.node.plan)
            elif pmt.eq(tag.key, symbol("rx_freq")):
                freq = pmt.to_double(tag.value)
                check_frequency(str(self.usrp), freq, self.node.plan, self._has_sent)
        self._feed(samples[..., done:])
        self.consume_each(count)

    def _ticks(self, seconds: int, fraction: float) -> float:
        return (seconds - self._second + fraction) * self._rate

    def _anchor(self, seconds: int, fraction: float) -> None:
        while self._outcomes:  # their ticks count on the clock as it was
            self._conclude(self._outcomes.popleft())
        # Counting from the first tag's second keeps the precision when the clock is Unix time.
        if first := not self._has_clock:
            self._second, self._elapsed, self._has_clock = seconds, 0, True
        ticks = self._ticks(seconds, fraction)
        # Samples need not fall on whole multiples of their period.
        self._tick = round(ticks - self._remainder)
        self._remainder = ticks - self._tick
        # The run's time goes on when the radio's clock is set back.
        if first or self._tick - self._origin < self._elapsed:
            self._origin = self._tick - self._elapsed

    def _feed(self, samples: Complex) -> None:
        if not (count := samples.shape[-1]):
            return
        if not self._has_clock:
            raise ValueError("its input has no rx_time tag; connect it straight to a UHD Source")
        if self._tick is None:
            if not self._said_untimed:
                self.warn("lost the time at unlock(), and waits for the next rx_time tag")
            self._said_untimed = True
            return
        for event in self.node.feed(samples, self._tick):
            if isinstance(event, Transmission):
                self._queue(event)
            elif isinstance(event, Deadline):
                now = self._radio_tick() or self._tick + count
                took, spare = (now - event.since) / self._rate, (event.until - now) / self._rate
                self.deadlines.note(event.round, took, spare)
            else:
                self._outcomes.append(event)
        self._tick += count
        self._elapsed = self._tick - self._origin

    def _radio_tick(self) -> int | None:
        """Its time now, which is ahead of the samples by however far the host is behind."""
        time = self.usrp.time_now()
        return time and round(self._ticks(*time))  # type: ignore[return-value]

    def _conclude(self, outcome: Outcome) -> None:
        self._publish(outcome)
        for listener in self.listeners:
            listener(outcome)

    def _queue(self, burst: Transmission) -> None:
        self.check_radio()  # a slider or a command may have changed it
        self._has_sent = True
        self._late.queued(burst.tick, len(burst.samples))
        seconds, fraction = divmod((burst.tick + self._remainder) / self._rate, 1)
        time = pmt.make_tuple(
            pmt.from_uint64(self._second + int(seconds)), pmt.from_double(fraction)
        )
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
