"""Opening USRPs through the stock gr-uhd blocks."""

from __future__ import annotations

import math
import re
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, TypeVar

from ...dsp import checks
from ...outputs.spelling import in_command
from .. import virtual_usrp
from ..address import address_fields
from ..round.plan import RoundPlan
from . import host_setup
from .read_back import Usrp

LENGTH_TAG = "packet_len"
AUTO, USUAL_GAIN = "auto", 20.0  # an automatic gain starts at the usual one
B210_DUAL_CLOCK = 30.72e6  # Hz; the fastest master clock with two channels
USABLE_CLOCK = 0.4  # of the master clock, either side of the oscillator, as UHD's manual advises
START_DELAY = 0.1  # seconds; two channels line up only if they start at a set time
Result = TypeVar("Result")


def usrp_address(args: str, freq: float | None) -> str:
    """Check a device address, and return it for a UHD Source and Sink.

    It raises ValueError unless you have chosen a device and, for a real one, a frequency. So a
    flowgraph cannot transmit by accident. For ``type=twrelay_virtual`` it builds and loads the
    virtual radio.

    Args:
        args: The UHD device address, such as "serial=31A2B3C" or "addr=192.168.10.2".
        freq: The carrier frequency in Hz. Only a virtual radio may have 0 or None.
    """
    fields = address_fields(args) if isinstance(args, str) else {}
    if not any(re.fullmatch(r"(type|serial|addr|mgmt_addr|name|resource)\d*", k) for k in fields):
        raise ValueError(
            f"name a device, as in serial=31A2B3C or addr=192.168.10.2; got {args!r}. "
            "uhd_find_devices lists yours"
        )
    if fields.get("type") == virtual_usrp.TYPE:
        virtual_usrp.load()
    elif not freq:
        raise ValueError(
            f"{args} is a real radio, so it needs a frequency that you may transmit on. Name that "
            "carrier yourself; a plan's default does not count"
        )
    return args


def uhd_log_level(addresses: Iterable[str]) -> str:
    """Return "info" for a real radio, which can be slow to open, and else "warning"."""
    virtual = all(address_fields(args).get("type") == virtual_usrp.TYPE for args in addresses)
    return "warning" if virtual else "info"


def why_no_answer(args: str) -> str:
    fields = address_fields(args)
    networked = any("addr" in key or "resource" in key for key in fields)
    virtual = "--virtual" if in_command.get() else f"type={virtual_usrp.TYPE}"
    message = (
        f"no USRP answers to {args}. Check its cable and power, and compare with "
        f"uhd_find_devices; use {virtual} to run with no hardware"
    )
    if fields.get("type", "b200") == "b200" and not networked:
        message += "".join(f"\nLikely cause: {cause}" for cause in host_setup.usb_problems())
    return message


def check_gain(side: str, gain: Any) -> None:
    """Raise unless this is a gain in dB, or "auto" on the "RX" side."""
    name = f"{side.lower()}_gain"
    if side == "TX" or gain != AUTO:
        checks.real(name if side == "TX" else f'{name}, if not "auto",', gain, 0, 100)


@dataclass(frozen=True)
class Frontend:
    """A radio's settings that are not in the plan, as `usrp_node` takes them."""

    tx_gain: float = USUAL_GAIN
    rx_gain: float | str = USUAL_GAIN
    tx_antenna: str = "TX/RX"
    rx_antenna: str = "RX2"
    lo_offset: float | None = None

    def __post_init__(self) -> None:
        check_gain("TX", self.tx_gain)
        check_gain("RX", self.rx_gain)
        if self.lo_offset is not None:
            checks.real("lo_offset", self.lo_offset)


def patiently(call: Callable[[], Result]) -> Result:
    """Make a call to a radio, and once more if it timed out, since UHD gives up at one loss."""
    try:
        return call()
    except RuntimeError as error:
        if not re.search("timed? ?out", str(error), re.IGNORECASE):
            raise
    return call()


class Radio:
    """The stock `source` and `sink` of one radio, on its own oscillator and with its own time.

    `args` must have passed `usrp_address`. UHD may change any setting; `read_back.Usrp` checks
    them. A B210 refuses two receive channels with one transmit channel, so the sink has a channel
    for each of the `antennas` too.

    A flowgraph's `start` never returns if a block throws as it starts. So the streams are made
    here, and the source waits for `start_streaming`, where Python sees the error.
    """

    def __init__(self, args: str, plan: RoundPlan, frontend: Frontend, antennas: int = 1) -> None:
        self._channels, self.fixed_clock = list(range(antennas)), False
        try:
            patiently(lambda: self._open(virtual_usrp.afresh(args), plan, frontend))
        except (RuntimeError, LookupError, ValueError) as error:
            if "No devices found" in str(error):
                raise RuntimeError(why_no_answer(args)) from None
            with_what = f" with {antennas} antennas" if antennas > 1 else ""
            raise RuntimeError(f"the USRP {args} failed{with_what}: {error}") from None

    def _open(self, args: str, plan: RoundPlan, frontend: Frontend) -> None:
        from gnuradio import uhd

        stream = uhd.stream_args("fc32", channels=self._channels)
        self.source = uhd.usrp_source(args, stream, False)
        self.sink = uhd.usrp_sink(args, stream, LENGTH_TAG)
        if self._channels[1:] and "master_clock_rate" not in address_fields(args):
            self._fix_b210_clock(plan.samp_rate)
        sides = (self.source, frontend.rx_antenna), (self.sink, frontend.tx_antenna)
        for block, _ in sides:
            block.set_clock_source("internal", 0)  # an N210 would pick a fitted GPSDO
            block.set_samp_rate(plan.samp_rate)
        band = min(block.get_bandwidth(0) or math.inf for block, _ in sides)
        clock = self.source.get_clock_rate(0)
        self.lo_offset = lo_offset_for(frontend.lo_offset, plan.samp_rate, clock, band)
        for block, antenna in sides:
            for channel in self._channels:
                block.set_center_freq(uhd.tune_request(plan.freq, self.lo_offset), channel)
                block.set_antenna(antenna, channel)
        self.set_gain("TX", frontend.tx_gain)
        self.set_gain("RX", USUAL_GAIN if frontend.rx_gain == AUTO else float(frontend.rx_gain))
        for block, _ in sides:
            block.start()

    def _fix_b210_clock(self, samp_rate: float) -> None:
        """Set the master clock, which UHD would lower for a second channel, shifting the time."""
        radio = Usrp("source", "")
        radio.attach({"RX": self.source})
        if radio.model.startswith("B2"):
            halvings = min(max(int(math.log2(B210_DUAL_CLOCK / samp_rate)), 0), 9)
            self.source.set_clock_rate(samp_rate * 2**halvings, 0)
            self.fixed_clock = True

    @property
    def blocks(self) -> dict[str, Any]:
        return {"RX": self.source, "TX": self.sink}

    def set_gain(self, side: str, gain: float) -> None:
        for channel in self._channels:
            # A transmit channel that sends only zeros would still leak its carrier.
            self.blocks[side].set_gain(0 if channel and side == "TX" else gain, channel)

    def start_streaming(self) -> None:
        from gnuradio import uhd

        command = uhd.stream_cmd(uhd.stream_mode.STREAM_MODE_START_CONTINUOUS)
        command.stream_now = not self._channels[1:]
        if not command.stream_now:
            command.time_spec = self.source.get_time_now() + uhd.time_spec(START_DELAY)
        self.source.issue_stream_cmd(command)


def lo_offset_for(asked: float | None, rate: float, clock: float, bandwidth: float) -> float:
    """Return the offset that was `asked`, or else the best up to the `rate`. All are in Hz.

    The band must stay inside the master clock's and the analogue filter's. If that leaves no
    room to move the oscillator out of it, the centre is best, where DC is removed.

    >>> [lo_offset_for(None, 10e6, clock, 56e6) for clock in (40e6, 30e6, 20e6)]
    [10000000.0, 7000000.0, 0.0]
    """
    room = max(min(USABLE_CLOCK * clock, bandwidth / 2) - rate / 2, 0)
    if asked is None:
        return float(min(rate, room)) if room > rate / 2 else 0.0
    if abs(asked) > room:
        warnings.warn(
            f"an LO offset of {asked:g} Hz moves part of the band past this radio's filters; "
            f"it has room for {room:g} Hz",
            stacklevel=2,
        )
    return asked
