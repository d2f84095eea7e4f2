"""Opening USRPs through the stock gr-uhd blocks."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from ...dsp import checks
from .. import virtual_usrp
from ..round.plan import RoundPlan
from . import host_setup
from .read_back import Usrp, address_fields

LENGTH_TAG = "packet_len"
B210_DUAL_CLOCK = 30.72e6  # Hz; the fastest master clock with two channels


def usrp_address(args: str, freq: float | None) -> str:
    """Check a device address, and return it for a UHD Source and Sink.

    It raises ValueError unless you have chosen a device and, for a real one, a frequency. So a
    flowgraph cannot transmit by accident. For ``type=twrelay_virtual`` it builds and loads the
    virtual radio.

    Args:
        args: The UHD device address, such as "serial=31A2B3C" or "addr=192.168.10.2".
        freq: The carrier frequency in Hz. Only a virtual radio may have 0 or None.
    """
    fields = address_fields(args)
    if not any(re.fullmatch(r"(type|serial|addr|mgmt_addr|name|resource)\d*", k) for k in fields):
        raise ValueError(
            f"name a device, as in serial=31A2B3C or addr=192.168.10.2; got {args!r}. "
            "uhd_find_devices lists yours"
        )
    if fields.get("type") == virtual_usrp.TYPE:
        virtual_usrp.load()
    elif not freq:
        raise ValueError(
            f"{args} is a real radio, so it needs a frequency that you may transmit on"
        )
    return args


def uhd_log_level(addresses: Iterable[str]) -> str:
    """A real radio can be slow to open, and only UHD's "info" lines say that it is at work."""
    virtual = all(address_fields(args).get("type") == virtual_usrp.TYPE for args in addresses)
    return "warning" if virtual else "info"


def why_no_answer(args: str) -> str:
    fields = address_fields(args)
    networked = any("addr" in key or "resource" in key for key in fields)
    message = (
        f"no USRP answers to {args}. Check its cable and power, and compare with "
        "uhd_find_devices; use --virtual to run with no hardware"
    )
    if fields.get("type", "b200") == "b200" and not networked:
        message += "".join(f"\nLikely cause: {cause}" for cause in host_setup.usb_problems())
    return message


@dataclass(frozen=True)
class Frontend:
    tx_gain: float = 20.0
    rx_gain: float = 20.0
    tx_antenna: str = "TX/RX"
    rx_antenna: str = "RX2"
    lo_offset: float = 0.0

    def __post_init__(self) -> None:
        checks.real("tx_gain", self.tx_gain, 0, 100)
        checks.real("rx_gain", self.rx_gain, 0, 100)
        checks.real("lo_offset", self.lo_offset)


def _fix_b210_clock(source: Any, samp_rate: float) -> None:
    """Left to itself, UHD lowers it as the second channel starts, and that shifts the time."""
    radio = Usrp("source", "")
    radio.attach({"RX": source})
    if radio.model.startswith("B2"):
        halvings = min(max(int(math.log2(B210_DUAL_CLOCK / samp_rate)), 0), 9)
        source.set_clock_rate(samp_rate * 2**halvings, 0)


def open_usrp(args: str, plan: RoundPlan, frontend: Frontend, antennas: int = 1) -> tuple[Any, Any]:
    """The stock (source, sink) of one radio, on its own oscillator and with its own time.

    UHD may have changed any setting; `read_back.Usrp` checks them. A B210 refuses two receive
    channels with one transmit channel, so the sink has a channel for each of the `antennas` too.
    """
    from gnuradio import uhd

    channels = list(range(antennas))
    address, stream = usrp_address(args, plan.freq), uhd.stream_args("fc32", channels=channels)
    try:
        source, sink = uhd.usrp_source(address, stream), uhd.usrp_sink(address, stream, LENGTH_TAG)
        if antennas > 1 and "master_clock_rate" not in address_fields(args):
            _fix_b210_clock(source, plan.samp_rate)
        for block, gain, antenna in (
            (source, frontend.rx_gain, frontend.rx_antenna),
            (sink, frontend.tx_gain, frontend.tx_antenna),
        ):
            block.set_clock_source("internal", 0)  # an N210 would pick a fitted GPSDO
            block.set_samp_rate(plan.samp_rate)
            for channel in channels:
                block.set_center_freq(uhd.tune_request(plan.freq, frontend.lo_offset), channel)
                # A transmit channel that sends only zeros would still leak its carrier.
                block.set_gain(0 if channel and block is sink else gain, channel)
                block.set_antenna(antenna, channel)
    except (RuntimeError, LookupError, ValueError) as error:
        if "No devices found" in str(error):
            raise RuntimeError(why_no_answer(args)) from None
        with_what = f" with {antennas} antennas" if antennas > 1 else ""
        raise RuntimeError(f"the USRP {args} failed{with_what}: {error}") from None
    return source, sink
