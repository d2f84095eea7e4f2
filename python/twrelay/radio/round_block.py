"""What `relay_round` and `source_round` share: a node between a UHD Source and a UHD Sink."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import weakref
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
from ..dsp.stream.advice import Adviser, round_terms
from . import virtual_usrp
from .gain_control import GainControl
from .round.deadlines import Deadlines
from .round.gain_advice import Change
from .round.levels import Level
from .round.node import Counts, Deadline, Node, Outcome, Transmission
from .round.plan import TAIL, RoundPlan
from .run_clock import RunClock
from .supervision import SILENCE, Supervisor, Watchdog
from .usrp.opening import Radio, patiently
from .usrp.read_back import Usrp, check_frequency, check_rate
from .usrp.sink_reports import SinkReports

UNHEARD = 10.0  # seconds before a node says that it has heard nobody, who may start later
TAG_REQUEST = to_dict({"tag": True})


class RoundBlock(GuardedBlock):
    """Turns rx_time tags into ticks, and transmissions into tagged bursts with nothing between.

    Given the `flowgraph`, it also reads back the UHD blocks at its two ends, which must be
    attributes of that, and stops all of it on a failure. Without, it has only the source's tags.

    In a run it reads only what UHD holds on the host. A call that waits for the radio would stop
    every Python thread until it timed out, if one packet were lost.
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
        self.plan: RoundPlan = self.node.plan
        self._rounds, self._length_tag, self.usrp = rounds, length_tag, usrp
        self.join(flowgraph)
        self._radio: Callable[[], Radio | None] = lambda: None
        self._watchdog: Watchdog | None = None
        self._should_check = flowgraph is not None
        self.running = self._radios_checked = self._has_sent = False
        self._reports = SinkReports(self.plan.period)
        self.listeners: list[Callable[[Outcome], Any]] = []
        self.deadlines, self.gain_control = Deadlines(), GainControl(usrp, self.plan)
        self.adviser = Adviser(self.advise, round_terms(usrp.role))
        self._unsent: deque[Complex] = deque()
        self._results: deque[Outcome | Level] = deque()  # not yet published
        self._queued = 0  # samples ever put in _unsent
        self._clock, self._said = RunClock(self.plan.samp_rate), set[str]()
        self._on_wall_clock = not virtual_usrp.waits_for_host(usrp.address)
        self.set_tag_propagation_policy(gr.TPP_DONT)
        # A burst that did not fit would underflow, and a short input buffer would overflow.
        self._most_wanted = ask_once(
            self, max(1 << 16, self.plan.slot_len + self.plan.lead_len + TAIL)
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

    def join(self, flowgraph: Any) -> None:
        """Be checked and stopped together with the other round blocks of a top block."""
        self._supervisor = Supervisor.of(flowgraph)
        self._supervisor.add(self)

    def drive(self, radio: Radio) -> None:
        """Check the radio of a `usrp_node` now, and start its stream in each run."""
        self._radio, self.usrp.fixed_clock = weakref.ref(radio), radio.fixed_clock
        self.usrp.attach(radio.blocks)
        try:
            self.check_radio()
        finally:
            self.usrp.blocks = {}

    def uhd_blocks(self) -> dict[str, Any]:
        radio = self._radio()
        return radio.blocks if radio else self._supervisor.uhd_blocks_of(self)

    def check_radio(self) -> None:
        """Raise if the radio's frequency or rate is not the plan's, and report clipped gains."""
        self.usrp.check_tuning(self.plan, self._has_sent)
        for warning in self.usrp.new_warnings():
            self.warn(f"warns that {warning}")

    def set_gain(self, side: str, gain: float) -> None:
        """Set the "TX" or "RX" gain of the radio that it drives, in dB. A failure ends nothing."""
        try:
            if radio := self._radio():
                patiently(functools.partial(radio.set_gain, side, gain))
                if self.gain_control.automatic and side == "RX":  # it knows the range's ends
                    self.usrp.gains[side] = radio.source.get_gain(0)
        except RuntimeError as error:
            self._warn_once(f"could not set the {side} gain of {self.usrp}: {error}")

    def start(self) -> bool:
        super().start()
        self.running, self._radios_checked = True, False
        self._watchdog = Watchdog(self._on_silence)
        try:
            if radio := self._radio():
                patiently(radio.start_streaming)
        except RuntimeError as error:
            self.fail(RuntimeError(f"{self.usrp} could not start its stream: {error}"))
        return True

    def stop(self) -> bool:
        self.running = False
        if self._watchdog:
            self._watchdog.end()
        self._results.clear()
        self._advise(self.gain_control.finding(at_end=True))
        self.adviser.finish()
        self.usrp.blocks = {}  # or this block would keep the radio open
        return super().stop()

    def fail(self, error: Exception) -> None:
        if self._supervisor.note_failure(self, error):
            super().fail(error)

    def _warn_once(self, text: str) -> None:
        if text not in self._said:
            self._said.add(text)
            self.warn(text)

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
            self._clock, self._said, self._has_sent = RunClock(self._clock.rate), set(), False
            self.gain_control.start_over()
        self._reports = SinkReports(self.plan.period)

    def _on_async_message(self, message: Any) -> None:
        fields = pmt.cdr(message) if pmt.is_pair(message) else pmt.PMT_F
        if not pmt.is_dict(fields):
            return
        events = str(pmt.dict_ref(fields, symbol("event_code"), pmt.PMT_NIL))
        when, tick = pmt.dict_ref(fields, symbol("time_spec"), pmt.PMT_NIL), self._clock.tick
        if pmt.is_pair(when):
            tick = self._clock.tick_at(*pmt.to_python(when))
        self._reports.note(events, tick, self.counts)
        if self._reports.leaves_bursts_open:
            self._blame_length_tag("ends no burst, and underflows after each")

    def _blame_length_tag(self, symptom: str) -> None:
        self._warn_once(
            f"finds that its UHD Sink {symptom}: give the Sink the length tag "
            f"{self._length_tag!r}, which is its TSB Tag Name in GRC"
        )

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

    def _check_radios(self) -> None:
        self._supervisor.check_radios(self._has_sent)
        self.check_radio()
        self._radios_checked, blocks = True, self.usrp.blocks
        unknown = [name for side, name in (("RX", "Source"), ("TX", "Sink")) if side not in blocks]
        if unknown and self._should_check:
            self._warn_once(
                f"cannot check the frequency and rate of its UHD {' and '.join(unknown)}. Wire "
                "each straight to it and make each an attribute of the top block, or use usrp_node"
            )
        if sink := blocks.get("TX"):
            self._supervisor.subscribe(self, sink)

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

    def _look(self, level: Level) -> None:
        self.gain_control.note(level)
        self._advise(self.gain_control.finding())
        if not self.gain_control.has_heard and self._clock.tick > UNHEARD * self._clock.rate:
            cause, terms = self.why_unheard()
            if self._supervisor.is_news({cause}):
                self.adviser.advise(cause, **terms)

    def why_unheard(self) -> tuple[str, dict[str, str]]:
        """Return the adviser's cause and terms for having heard nobody."""
        return "no source", {"steps": self.gain_control.steps_to_go()}

    def _advise(self, finding: tuple[str, Change] | None) -> None:
        if finding:
            problem, change = finding
            if self._supervisor.is_news(
                {(role, change.side, change.db > 0) for role in change.roles}
            ):
                self.adviser.say(f"{problem}: {change}")

    def _conclude(self, outcome: Outcome) -> None:
        with contextlib.suppress(RuntimeError):  # a radio that is gone is the watchdog's matter
            for warning in self.usrp.new_warnings():
                self.warn(f"warns that {warning}")
        if "TX" in self.usrp.blocks and self._reports.is_mute:
            self._blame_length_tag("reports no burst as sent")
        self._publish(outcome)
        for listener in self.listeners:
            listener(outcome)

    def _queue(self, burst: Transmission) -> None:
        with contextlib.suppress(RuntimeError):
            self.usrp.check_tuning(self.plan, self._has_sent)  # a slider may have changed it
        self._has_sent = True
        self._reports.queued(burst.tick, len(burst.samples))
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
