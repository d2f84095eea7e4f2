"""The part of a round block that minds its radio: checks, gains, advice and failures."""

import contextlib
import functools
import math
import weakref
from collections.abc import Callable
from typing import Any

import numpy as np
import pmt

from ..blocks.base import GuardedBlock
from ..blocks.messages import symbol
from ..dsp.stream.advice import Adviser, round_terms
from .gain_control import GainControl
from .host_load import HostLoad
from .round.gain_advice import Change
from .round.levels import Level
from .round.node import Counts
from .round.plan import RoundPlan
from .run_clock import RunClock
from .supervision import SILENCE, Supervisor, Watchdog
from .usrp.opening import Radio, patiently
from .usrp.read_back import Usrp
from .usrp.sink_reports import SinkReports

UNHEARD = 10.0  # seconds before a node says that it has heard nobody, who may start later
READ_EVERY = 0.04  # seconds, at least, from one reading of a radio's settings to the next


class RadioBlock(GuardedBlock):
    """A block between a UHD Source and a UHD Sink, which it reads back and listens to.

    It knows them if a `usrp_node` has it `drive` them, or if they are attributes of `flowgraph`.
    A failure stops all of that flowgraph.

    In a run it reads only what UHD holds on the host. A call that waits for the radio would stop
    every Python thread until it timed out, if one packet were lost.
    """

    def __init__(
        self, name: str, plan: RoundPlan, length_tag: str, flowgraph: Any, usrp: Usrp, antennas: int
    ) -> None:
        super().__init__(name, [np.complex64] * antennas, [np.complex64])
        self.plan, self._length_tag, self.usrp = plan, length_tag, usrp
        self.join(flowgraph)
        self._radio: Callable[[], Radio | None] = lambda: None
        self._watchdog: Watchdog | None = None
        self._should_check = flowgraph is not None
        self.running = self._radios_checked = self._has_sent = False
        self._clock, self._reports = RunClock(plan.samp_rate), SinkReports(plan.period)
        self._read_at: dict[str, int] = {}  # the ticks at which the tuning and gains were last read
        self.gain_control, self.load = GainControl(usrp, plan), HostLoad()
        self.adviser, self._said = Adviser(self.advise, round_terms(usrp.role)), set[str]()
        self._listen("async_msgs")

    @property
    def counts(self) -> Counts:
        raise NotImplementedError

    def join(self, flowgraph: Any) -> None:
        """Be checked and stopped together with the other round blocks of a top block."""
        self._supervisor = Supervisor.of(flowgraph)
        self._supervisor.add(self)

    def drive(self, radio: Radio) -> None:
        """Check the radio of a `usrp_node` now, and start its stream in each run."""
        self._radio, self.usrp.fixed_clock = weakref.ref(radio), radio.fixed_clock
        self._speaks_as = f"usrp_node {self.usrp.role}"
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
        self._report_gains()

    def _report_gains(self) -> None:
        for warning in self.usrp.new_warnings():
            self.warn(f"warns that {warning}")

    def set_gain(self, side: str, gain: float) -> None:
        """Set the "TX" or "RX" gain of the radio that it drives, in dB. A failure ends nothing."""
        try:
            if radio := self._radio():
                patiently(functools.partial(radio.set_gain, side, gain))
                self._read_at.pop("gains", None)
                if self.gain_control.automatic and side == "RX":  # it knows the range's ends
                    self.usrp.gains[side] = radio.source.get_gain(0)
        except RuntimeError as error:
            self._warn_once(f"could not set the {side} gain of {self.usrp}: {error}")

    def start(self) -> bool:
        super().start()
        self.running, self._radios_checked = True, False
        self._supervisor.refusal = None  # GNU Radio starts every block before it calls any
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
        problem = f"{self.usrp} stopped answering: no samples for {SILENCE:g} s"
        self.fail(RuntimeError(f"{problem}. Check its cable and power"))

    def reset(self) -> None:
        # Samples were lost, so the time is unknown. A UHD Source tags it at each start.
        self._read_at = {}
        self._clock.known, self._reports = False, SinkReports(self.plan.period)
        if not self.resumed:
            self._clock, self._said, self._has_sent = RunClock(self._clock.rate), set(), False
            self.gain_control.start_over()
            self.load = HostLoad()

    def _check_radios(self) -> None:
        self._supervisor.check_radios(self._has_sent)
        self._report_gains()
        self._radios_checked, blocks = True, self.usrp.blocks
        unknown = [name for side, name in (("RX", "Source"), ("TX", "Sink")) if side not in blocks]
        if unknown and self._should_check:
            self._warn_once(
                f"cannot check the frequency and rate of its UHD {' and '.join(unknown)}. Wire "
                "each straight to it and make each an attribute of the top block, or use usrp_node"
            )
        if sink := blocks.get("TX"):
            self._supervisor.subscribe(self, sink)

    def _is_due(self, what: str) -> bool:
        """Return whether it is time to read these settings again, which takes UHD 0.1 ms."""
        tick = self._clock.tick
        if due := tick >= self._read_at.get(what, -math.inf) + READ_EVERY * self._clock.rate:
            self._read_at[what] = tick
        return due

    def _before_sending(self, tick: int, length: int) -> None:
        with contextlib.suppress(RuntimeError):  # a radio that is gone is the watchdog's matter
            if self._is_due("tuning"):
                self.usrp.check_tuning(self.plan, self._has_sent)  # a slider may have changed it
        self._has_sent = True
        self._reports.queued(tick, length)

    def _after_round(self) -> None:
        with contextlib.suppress(RuntimeError):
            if self._is_due("gains"):
                self._report_gains()
        if "TX" in self.usrp.blocks and self._reports.is_mute:
            self._blame_length_tag("reports no burst as sent")

    def _on_async_msgs(self, message: Any) -> None:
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

    def _host_has_lost(self) -> bool:
        return any(node.running and node.load.has_lost for node in self._supervisor.nodes)

    def _advise(self, finding: tuple[str, Change] | None) -> None:
        # Bursts that were late look like weak ones.
        if finding and not (finding[1].db > 0 and self._host_has_lost()):
            problem, change = finding
            changes = {(role, change.side, change.db > 0) for role in change.roles}
            if self._supervisor.is_news(changes):
                self.adviser.say(f"{problem}: {change}{self._limit_to(change)}")

    def _limit_to(self, change: Change) -> str:
        """Return a remark if a radio of this flowgraph cannot transmit that much louder."""
        senders = (node.usrp for node in self._supervisor.nodes if node.usrp.role in change.roles)
        room = min((usrp.room("TX")[1] for usrp in senders), default=change.db)
        if change.side != "transmit" or room >= change.db:
            return ""
        return f". Full power is only {room:g} dB more, so also lessen the path's loss"
