"""What a receiver reports of one burst."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from .checks import Complex


@dataclass
class Burst:
    """One preamble heard from the partner. docs/reference/receiver.md explains the flags.

    Only `joint` gives the channels. With m = n - sample, it models the input as

        sum_k own_channel[k] own[m - own_first_tap - k]
        + exp(j 2 pi cfo m) sum_k partner_channel[k] partner[m - partner_first_tap - k]

    where the own term turns by `echo_offset` in the same way. With several antennas, each
    channel has a row for each, which is zero for an antenna that was left out.
    """

    sample: int  # index in the stream of the partner's first path
    cfo_hz: float
    std_hz: float  # standard error of cfo_hz
    snr_db: float  # the partner's power over the noise, per sample
    echo_db: float  # the own echo's power over the partner's
    trusted: bool  # True when there are no flags
    flags: tuple[str, ...]
    own_channel: Complex = field(compare=False, repr=False)
    partner_channel: Complex = field(compare=False, repr=False)
    own_first_tap: int = field(repr=False)
    partner_first_tap: int = field(repr=False)

    def summary(self) -> dict[str, Any]:
        """The fields other than the channels, ready for JSON."""
        return {name: getattr(self, name) for name in SUMMARY_FIELDS}


SUMMARY_FIELDS = ("sample", "cfo_hz", "std_hz", "snr_db", "echo_db", "trusted", "flags")
