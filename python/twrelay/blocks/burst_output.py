"""How a burst leaves a block: as tags on output 0, and as a message on port `cfo`."""

import math
from typing import Any

import pmt

from ..dsp.burst import Burst
from .messages import has_listeners, symbol, to_dict


def publish(gateway: Any, bursts: list[Burst], samp_rate: float) -> None:
    add_tag, number, nobody = gateway.add_item_tag, pmt.from_double, pmt.PMT_F
    freq_est, cfo_hz, snr_db, trusted = map(symbol, ("freq_est", "cfo_hz", "snr_db", "trusted"))
    to_step = 2 * math.pi / samp_rate
    for burst in bursts:
        at = burst.sample
        add_tag(0, at, freq_est, number(burst.cfo_hz * to_step), nobody)
        add_tag(0, at, cfo_hz, number(burst.cfo_hz), nobody)
        add_tag(0, at, snr_db, number(burst.snr_db), nobody)
        add_tag(0, at, trusted, pmt.PMT_T if burst.trusted else pmt.PMT_F, nobody)
    if bursts and has_listeners(gateway, "cfo"):
        # Built first and sent together, so that the listener's thread is woken once.
        for message in [to_dict(vars(burst)) for burst in bursts]:
            gateway.message_port_pub(symbol("cfo"), message)
