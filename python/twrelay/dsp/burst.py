"""What a receiver reports of one burst."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .checks import Complex


@dataclass
class Burst:
    """What a receiver reports of one preamble that it heard from the partner.

    Only the method "joint" gives the channels. With m = n - sample, and the offset cfo in
    cycles/sample, it models input sample n as::

        sum_k own_channel[k] own[m - own_first_tap - k]
        + exp(j 2 pi cfo m) sum_k partner_channel[k] partner[m - partner_first_tap - k]

    The own term rotates by the receiver's `echo_offset` in the same way. With several antennas,
    each channel has a row for each, which is zero for an antenna that was left out.

    Attributes:
        sample: The index in the stream at which the partner's first path begins.
        cfo_hz: The carrier frequency offset in Hz, partner minus own.
        std_hz: The standard error of that offset in Hz.
        snr_db: The partner's power over the noise for each sample, in dB.
        echo_db: The own echo's power over the partner's in dB, or -200 if there is no echo.
        trusted: True if there are no flags.
        flags: The reasons to doubt the estimate, such as "clipped".
            docs/reference/receiver.md lists them.
        own_channel: The complex taps through which the own echo came, over both hops.
        partner_channel: The complex taps through which the partner came, over both hops.
        own_first_tap: The delay of the own channel's tap 0 from `sample`, in samples.
        partner_first_tap: The same for the partner's channel.
    """

    sample: int
    cfo_hz: float
    std_hz: float
    snr_db: float
    echo_db: float
    trusted: bool
    flags: tuple[str, ...]
    own_channel: Complex = field(compare=False, repr=False)
    partner_channel: Complex = field(compare=False, repr=False)
    own_first_tap: int = field(repr=False)
    partner_first_tap: int = field(repr=False)

    def summary(self) -> dict[str, Any]:
        """Return the fields other than the channels, as a dict that is ready for JSON."""
        return {name: getattr(self, name) for name in SUMMARY_FIELDS}


SUMMARY_FIELDS = ("sample", "cfo_hz", "std_hz", "snr_db", "echo_db", "trusted", "flags")


def flawless_burst() -> Burst:
    """Return a burst at sample 0 with no offset and unit channels, to compile kernels on."""
    taps = np.ones(1, complex)
    return Burst(0, 0.0, 0.0, 0.0, 0.0, True, (), taps, taps, 0, 0)
