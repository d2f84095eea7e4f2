"""What `relay_round` and `source_round` share: a node between a UHD Source and a UHD Sink."""

import functools
import math
import time
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from ..blocks.base import WORK_DONE, drain
from ..blocks.messages import symbol, to_dict
from ..blocks.scheduler import Upstream, ask_once, check_gnuradio
from ..dsp.checks import Complex
from ..dsp.kernels.switch import wait_for_compiler
from . import virtual_usrp
from .host_load import HURRIED
from .reporting_block import ReportingBlock
from .round.deadlines import Deadlines
from .round.node import LONGEST_WAIT, Counts, Deadline, Node, Outcome, Transmission
from .round.plan import TAIL, PipelinedPlan
from .usrp.read_back import Usrp, check_frequency, check_rate
from .usrp.sink_reports import SinkReports

TAG_REQUEST = to_dict({"tag": True})
PACKET = 0.002  # seconds of samples that a radio delivers at once, at the most
# The share of the turnaround that a burst needs to reach the radio; and on a host that is hurried.
LEAST_SPARE, HURRIED_SPARE = 0.1, 0.3


class RoundBlock(ReportingBlock):
    """Turns rx_time tags into ticks, and transmissions into tagged bursts with nothing between.

    A call that has a burst for the radio does nothing else. The next one measures, and makes the
    next burst ready.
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
        super().__init__(name, self.node.plan, length_tag, flowgraph, usrp, antennas)
        self._rounds, self.deadlines = rounds, Deadlines()
        self._unsent: deque[Complex] = deque()
        self._untended = False  # the last call gave a burst, and did nothing else
        self._tag_asked_at = 0
        self._queued = 0  # samples ever put in _unsent
        self._input: Upstream | None = None  # the UHD Source, if it is known
        self.set_tag_propagation_policy(gr.TPP_DONT)
        # A burst that did not fit would underflow, and a short input buffer would overflow.
        longest = self.plan.slot_len + self.plan.lead_len + TAIL
        self._most_wanted = ask_once(self, max(1 << 16, longest))

    @property
    def counts(self) -> Counts:
        return self.node.counts

    @property
    def rounds_left(self) -> int:
        """0 for an endless run."""
        return max(self._rounds - self.counts.rounds, 0)

    def stop(self) -> bool:
        try:
            if not self.error:
                self._reflect()
        except Exception as error:
            self.fail(error)
        self._input = None
        return super().stop()

    def reset(self) -> None:
        super().reset()
        self._unsent.clear()
        self._queued = self._tag_asked_at = 0
        if not self.resumed:
            self.node, self.deadlines = self._make_node(), Deadlines()

    def _check_radios(self) -> None:
        super()._check_radios()
        self._input = (source := self.usrp.blocks.get("RX")) and Upstream(source)
        self._live = bool(self._input) and not virtual_usrp.is_stepping()

    @property
    def _lingers(self) -> bool:
        """Whether the input might end with results unpublished. That would end the block too."""
        return not self._input and len(self._backlog) > 0

    @property
    def _has_work(self) -> bool:
        """Whether there is something to do with no more samples."""
        return bool(self._unsent or self._untended or self.node.finished or self._lingers)

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        if self._has_work or self.error:
            return [0] * ninputs
        return [self._wanted] * ninputs

    @property
    def _wanted(self) -> int:
        return min(self.node.wanted, self._most_wanted) if self._clock.known else 1

    def step(self, inputs: list[Any], outputs: list[Any]) -> int:
        assert self._watchdog
        self._watchdog.busy = True
        if not self._radios_checked:
            self._check_radios()
        if self._live:  # waiting for a core or for the GIL counts as work
            self.load.note_time(math.inf if self._untended else -self._time_to_samples())
        count = min(map(len, inputs))
        if count and not (self.node.finished or self._untended):
            self._receive(np.array([x[:count] for x in inputs]) if inputs[1:] else inputs[0])
        # All else waits for a call in which no burst is on its way to the radio.
        written = drain(self._unsent, outputs[0])
        self._untended = written > 0
        if not written:
            self._reflect()
            self._tend_radio()
        if self._live:
            self.load.note_time()
        if self._lingers and not (count or written):
            self._backlog.wait(timeout=self._wanted / self._clock.rate)
        elif self._live and not written and (nap := self._time_to_samples() - 2 * PACKET) > 0:
            time.sleep(nap)  # or the scheduler would wake Python for every packet
        if count:
            self._watchdog.feed()
        self._watchdog.busy = False
        return WORK_DONE if self.node.finished and not written else written

    def _time_to_samples(self) -> float:
        """Return the seconds until the radio has delivered the wanted samples, at the latest."""
        return (self._clock.tick + self._wanted - self._present()) / self._clock.rate + PACKET

    def _receive(self, samples: Complex) -> None:
        first, count = self.nitems_read(0), samples.shape[-1]
        tags = self.get_tags_in_range(0, first, first + count)
        done, deadlines = 0, []
        # A sample's time is counted at the rate that is tagged with it.
        for tag in sorted(tags, key=lambda tag: (tag.offset, pmt.eq(tag.key, symbol("rx_time")))):
            if pmt.eq(tag.key, symbol("rx_time")):
                stamp, at = pmt.to_python(tag.value), tag.offset - first
                if not self._clock.expects(at - done, *stamp):
                    deadlines += self._feed(samples[..., done:at])
                    done = at
                    self._anchor(*stamp)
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
        if not self._input:
            return self._clock.tick
        unread = self._input.written() - self.gateway.nitems_read(0)
        return self._clock.present(unread, self._live)

    def _soonest(self) -> int:
        """Return the first tick at which a burst that is queued now can be expected to go out."""
        share = HURRIED_SPARE if self.node.hurried else LEAST_SPARE
        spare = share * min(self.plan.turnaround, PipelinedPlan.turnaround)
        return self._present() + round(spare * self._clock.rate)

    def _anchor(self, seconds: int, fraction: float) -> None:
        if self._clock.anchor(seconds, fraction):
            self._warn_once(
                "starts a new round, since its radio's clock was set. Set it before the run"
            )
            self._reflect()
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
        events = self.node.react(samples, clock.tick, self._soonest if self._live else None)
        clock.advance(count)
        for event in events:
            if isinstance(event, Transmission):
                self._queue(event)
        return [event for event in events if isinstance(event, Deadline)]

    def _reflect(self) -> None:
        for result in self.node.reflect():
            if isinstance(result, Outcome):
                self._conclude(result, self.deadlines.of_round(result.round))
            else:
                self._look(result)
        self.node.hurried = self.strain > HURRIED
        if self._rounds and not self.rounds_left:
            self._backlog.wait()  # now, so that other blocks have time to read it before the end

    def _tend_radio(self) -> None:
        """Set the receive gain if it is to change, and ask for the radio's time now and then."""
        tick = self._clock.tick
        if self._clock.known:
            set_gain = functools.partial(self.set_gain, "RX")
            self.gain_control.apply(set_gain, self.node, tick, self._present)
        overdue = tick + self.node.wanted > self._tag_asked_at + LONGEST_WAIT * self._clock.rate
        if self._input and (overdue or not self._clock.known):
            # It tags neither a clock that is set, nor a loss that its packet count hides.
            self._input.post(symbol("command"), TAG_REQUEST)
            self._tag_asked_at = tick

    def _queue(self, burst: Transmission) -> None:
        self._before_sending(burst.tick, len(burst.samples))
        seconds, fraction = self._clock.time_of(burst.tick)
        stamp = pmt.make_tuple(pmt.from_uint64(seconds), pmt.from_double(fraction))
        length = pmt.from_long(len(burst.samples))
        self.add_item_tag(0, self._queued, symbol(self._length_tag), length)
        self.add_item_tag(0, self._queued, symbol("tx_time"), stamp)
        self._unsent.append(burst.samples)
        self._queued += len(burst.samples)
