"""The block that turns the estimates of many bursts into one steady offset."""

from __future__ import annotations

from typing import Any

import pmt

from ..dsp import checks
from ..dsp.tracker import Tracker
from .base import GuardedBlock
from .messages import symbol


class cfo_tracker(GuardedBlock):
    """Filters the estimates of many bursts into one steady offset and its drift.

    The block has message ports only. It ignores bursts that are not trusted, rides out missed ones,
    and follows a retune at the second burst after it.

    Args:
        samp_rate: The sample rate in Hz. It turns a burst's `sample` into a time, unless the
            message has `time_s`.

    Ports:
        cfo (input): The dicts from port `cfo` of a `cfo_estimator` or a `source_round`.
        cfo (output): Each trusted dict again, with the offset `tracked_hz`, its rate of change
            `drift_hz_per_s`, and their standard errors `tracked_std_hz` and `drift_std_hz_per_s`.
    """

    def __init__(self, samp_rate: float = 1.0) -> None:
        self.set_samp_rate(samp_rate)
        super().__init__("cfo_tracker", [], [])
        self.reset()
        self.message_port_register_out(symbol("cfo"))
        self._listen("cfo")

    def set_samp_rate(self, samp_rate: float) -> None:
        self._samp_rate = checks.positive("samp_rate", samp_rate)

    def reset(self) -> None:
        self._tracker, self._refused = Tracker(), False
        self._last = 0.0, 0.0  # the last burst's sample, and its time in seconds

    def _time_of(self, sample: float) -> float:
        """Count on from the last burst, so that a new rate makes no jump in time."""
        before, time_s = self._last
        self._last = sample, time_s + (sample - before) / self._samp_rate
        return self._last[1]

    def _on_cfo(self, message: Any) -> None:
        def field(name: str) -> Any:
            return pmt.to_python(pmt.dict_ref(message, symbol(name), pmt.PMT_NIL))

        try:
            if field("trusted") is False:
                return
            if (time_s := field("time_s")) is None:
                time_s = self._time_of(checks.real("sample", field("sample")))
            track = self._tracker.update(time_s, field("cfo_hz"), field("std_hz"))
        except (ValueError, TypeError, RuntimeError) as error:
            if not self._refused:
                self.warn(f"ignores messages that are not a burst's record: {error}")
            self._refused = True
            return
        for name, value in vars(track).items():
            message = pmt.dict_add(message, symbol(name), pmt.from_double(value))
        self.message_port_pub(symbol("cfo"), message)
