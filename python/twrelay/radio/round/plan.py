"""The timing of one round, which all three nodes must agree on.

    relay     beacon ................ (listens) ................ forwarded slot   next beacon
    sources          |<- turnaround ->| answer |<- turnaround ->| (listen)

Times are in samples from the start of the beacon.
"""

from __future__ import annotations

import inspect
import math
from dataclasses import dataclass, field
from functools import cached_property, wraps
from typing import TYPE_CHECKING, Any, TypeVar

from ...dsp import checks
from ...dsp.preamble import Pair, checked_pair, optimal_pair, wrap
from ...dsp.search.prepared_pair import offset_limit
from ...link import bundle
from ...own.named import find_pair
from ...own.stored_pair import digest
from .beacon import Beacon

SOURCES = ("source1", "source2")
ROLES = ("relay", *SOURCES)
MARGIN = 64  # samples listened to either side of where a burst is due
QUIET = slice(MARGIN - 16)  # the part of a slot that holds only noise
TAIL = 100  # zeros after a burst, since a radio's filters stop with its last sample
NOTCH_CLEARANCE = 0.8  # line widths that the partner must keep from the echo
# Each of a B200, an N210 and an X310 makes these without rounding.
EXACT_RATES = (0.25e6, 0.5e6, 1e6, 2e6, 2.5e6, 5e6, 10e6, 12.5e6, 25e6)
Plan = TypeVar("Plan")


class _Unchosen(float):
    """A default carrier, which only a virtual radio may transmit on."""


def _taking_a_pair(cls: type[Plan]) -> type[Plan]:
    """Give a plan the argument `pair`, which sets the field `_pair`, and L and M.

    It is no field itself, since `dataclasses.replace` would then keep the old pair for a new M.
    """
    usual = cls.__init__
    signature = inspect.signature(usual)

    @wraps(usual)
    def init(*args: Any, pair: Any = None, **keywords: Any) -> None:
        given = signature.bind(*args, **keywords).arguments
        if pair := find_pair(pair):
            replacing, given["_pair"] = "_pair" in given, pair
            for name in ("block_len", "num_blocks"):
                if replacing or given.get(name, default := getattr(cls, name)) == default:
                    given[name] = getattr(pair[0], name)
        usual(**given)

    shown = [each for name, each in signature.parameters.items() if name[0] != "_"]
    pair = inspect.Parameter("pair", inspect.Parameter.KEYWORD_ONLY, default=None)
    init.__signature__ = signature.replace(parameters=[*shown, pair])  # type: ignore[attr-defined]
    cls.__init__ = init  # type: ignore[method-assign]
    return cls


@_taking_a_pair
@dataclass(frozen=True)
class RoundPlan:
    """The timing of one round on radios. All three nodes need the same plan.

    In a round the relay sends a beacon, both sources answer it in the same slot, and the relay
    forwards that slot. The properties give these times in samples from the start of the beacon.

    Args:
        samp_rate: The sample rate of the radios in Hz.
        freq: The carrier frequency in Hz. `usrp_node` takes the default only for a virtual radio.
        tolerance_ppm: The most by which any two radios' oscillators differ, in parts per million.
            The receivers widen their range to cover it. If the sample rate is too low for that, the
            plan raises ValueError.
        block_len: The preambles' block length L in samples, from 8 to 256.
        num_blocks: The preambles' M, from 3 to 100. Each has M + 1 blocks.
        payload_len: The room for data after the preamble, in samples.
        turnaround: The time in seconds that a host has between hearing a burst and sending its
            reply. Raise it if bursts are late.
        latency: The most delay in samples that four passes through the radios' filters can add.
        lead: The time in seconds for which zeros are sent before each burst, while the amplifier
            switches on. It may be up to a quarter of the turnaround.
        peak: The peak amplitude of every burst. The converter clips at 1.
        group: A name for your three nodes, of up to 64 characters. A source answers only a relay
            with the same name, so give one where others use the same carrier. Without it, a source
            follows the strongest relay that has none.
        pair: Your own two preambles, source 1's first, or "module:name" for a variable that holds
            them. They then give `block_len` and `num_blocks`. None means `optimal_pair`. A source
            answers only a relay with the same pair.

    Example:
        >>> plan = RoundPlan(samp_rate=1e6, freq=915e6)
        >>> round(plan.samp_rate / plan.period, 1)  # rounds a second
        8.1
    """

    samp_rate: float = 1e6
    freq: float = _Unchosen(915e6)
    tolerance_ppm: float = 10.0
    block_len: int = 16
    num_blocks: int = 9
    payload_len: int = 4000
    turnaround: float = 0.05
    latency: int = 500
    lead: float = 100e-6
    peak: float = 0.7
    group: str = field(default="", kw_only=True)
    _pair: Pair | None = field(default=None, kw_only=True, repr=False)  # if the user gave one
    _payload: str = field(default="", kw_only=True, repr=False)  # what both sources must send

    def __post_init__(self) -> None:
        checks.real("samp_rate", self.samp_rate, 1e4, 1e9)
        checks.positive("freq", self.freq)
        checks.real("tolerance_ppm", self.tolerance_ppm, 0, 1e4)
        for name, low, high in (
            ("block_len", 8, 256),
            ("num_blocks", 3, 100),
            ("payload_len", 0, 1 << 20),
            ("latency", 0, 1 << 16),
        ):
            object.__setattr__(self, name, checks.integer(name, getattr(self, name), low, high))
        if self._pair:
            first = checked_pair(self._pair)[0]
            for name in ("block_len", "num_blocks"):
                if (asked := getattr(self, name)) != (its := getattr(first, name)):
                    raise ValueError(f"{name} is {asked}, but the pair's is {its}; leave it out")
        checks.real("turnaround (s)", self.turnaround, 1e-3, 10)
        checks.real("lead (s)", self.lead, 0, self.turnaround / 4)
        checks.real("peak", self.peak, 1e-6, 1)
        if not (isinstance(self.group, str) and self.group.isprintable()) or len(self.group) > 64:
            raise ValueError(f"group must be up to 64 printable characters, got {self.group!r}")
        needed, limit = 1e-6 * self.tolerance_ppm * self.freq, offset_limit(self.pair[0])
        if needed > limit * self.samp_rate:
            rate = next((rate for rate in EXACT_RATES if needed <= limit * rate), None)
            faster = f"Raise the sample rate to {rate / 1e6:g}M, or s" if rate else "S"
            raise ValueError(
                f"{self.tolerance_ppm:g} ppm at {self.freq / 1e6:g} MHz is {needed:.0f} Hz, but "
                f"these settings cover only {limit * self.samp_rate:.0f} Hz. {faster}tate a "
                "smaller tolerance"
            )

    @property
    def max_offset_hz(self) -> float | None:
        """The range in Hz that covers the tolerance, or None if the receivers' usual range does."""
        needed = 1e-6 * self.tolerance_ppm * self.freq
        usual = self.samp_rate / (2 * self.block_len)
        return needed if needed > usual else None

    @property
    def usable_range_hz(self) -> float:
        """The largest offset in Hz at which the partner is still easy to tell from the echo."""
        first, second = self.pair
        to_notch = abs(wrap(second.angle - first.angle)) / (2 * math.pi * self.block_len)
        return max(to_notch - NOTCH_CLEARANCE / len(first), 0.0) * self.samp_rate

    if TYPE_CHECKING:
        pair: Any = field(default=None, kw_only=True)
    else:

        @cached_property
        def pair(self) -> Pair:
            """Source 1's and source 2's preambles."""
            return self._pair or optimal_pair(self.block_len, self.num_blocks)

    @cached_property
    def beacon(self) -> Beacon:
        """The burst with which the relay opens a round."""
        own = own_pair(self)
        settings = f"{self._agreed!r}{self.group}{digest(own) if own else ''}{self._payload}"
        # Few blocks would be slow to search for. And a host that has not been given the user's
        # pair finds a beacon of the default length, so it can say why it does not answer.
        blocks = RoundPlan.num_blocks if own or self.num_blocks < 5 else self.num_blocks
        return Beacon(self.block_len, blocks, settings.encode())

    @property
    def _agreed(self) -> tuple[object, ...]:
        return (self.block_len, self.num_blocks, self.payload_len, self.latency, self._reaction)

    @property
    def lead_len(self) -> int:
        """The `lead` in samples."""
        return round(self.lead * self.samp_rate)

    @property
    def _reaction(self) -> int:
        return round(self.turnaround * self.samp_rate)

    @property
    def answer_at(self) -> int:
        """The sample at which the sources begin to answer."""
        return len(self.beacon) + self._reaction

    @property
    def slot_len(self) -> int:
        """The number of samples that the relay forwards, with a margin either side."""
        return len(self.pair[0]) + self.payload_len + self.latency + 2 * MARGIN

    @property
    def forward_at(self) -> int:
        """The sample at which the relay begins to forward the slot."""
        return self.answer_at + self.slot_len + self._reaction

    @property
    def period(self) -> int:
        """The number of samples from one beacon to the next, with room for the longest `lead`."""
        return self.forward_at + self.slot_len + TAIL + 4 * MARGIN + self._reaction // 4

    @property
    def listen_at(self) -> int:
        """The sample from which the air is free for the next beacon."""
        return self.forward_at + self.slot_len + MARGIN


@_taking_a_pair
@dataclass(frozen=True)
class PipelinedPlan(RoundPlan):
    """A `RoundPlan` whose rounds overlap, so that the turnaround costs delay but no air time.

    ``twrelay tunnel`` uses this plan. A frame holds as many packets as fit. By default the air
    looks like this::

        relay     beacon 2, forwarded slot 0 ............ beacon 3, forwarded slot 1 ............
        sources   .......................... answer 2 ... .......................... answer 3 ...

    An answer and its forwarding each take the first such place that is a turnaround away, so
    `answer_at` and `forward_at` may exceed `period`.

    The arguments `samp_rate`, `freq`, `tolerance_ppm`, `block_len`, `num_blocks`, `latency`,
    `lead`, `peak`, `group` and `pair` are those of `RoundPlan`. Two have other defaults.

    Args:
        payload_len: The room for data after the preamble, in samples. In QPSK, the default holds a
            packet of 1,500 bytes and two TCP acknowledgements.
        turnaround: The time in seconds that a host has to react.
    """

    payload_len: int = 20856
    turnaround: float = 0.02

    @property
    def _agreed(self) -> tuple[object, ...]:
        return (*super()._agreed, self.lead_len, f"pipelined {bundle.VERSION}")

    @property
    def _gap(self) -> int:
        return TAIL + MARGIN + self.lead_len

    @property
    def _downlink_at(self) -> int:
        return len(self.beacon) + self._gap

    @property
    def _uplink_at(self) -> int:
        # The relay hears itself through two of the four filters, and its slot must open quietly.
        return self._downlink_at + self.slot_len + self._gap + self.latency // 2 + MARGIN

    def _first(self, place: int, earliest: int) -> int:
        return earliest + (place - earliest) % self.period

    @cached_property
    def period(self) -> int:
        return self._uplink_at + self.slot_len + self._gap

    @cached_property
    def answer_at(self) -> int:
        return self._first(self._uplink_at, super().answer_at)

    @cached_property
    def forward_at(self) -> int:
        return self._first(self._downlink_at, super().forward_at)

    @property
    def listen_at(self) -> int:
        return self.period - self._gap


def check_plan(plan: object) -> RoundPlan:
    if not isinstance(plan, RoundPlan):
        raise ValueError(f"plan must be a RoundPlan, got {type(plan).__name__}")
    return plan


def own_pair(plan: RoundPlan) -> Pair | None:
    """Return the plan's pair, unless its samples are those of `optimal_pair`."""
    usual = optimal_pair(plan.block_len, plan.num_blocks)
    return plan._pair if plan._pair and digest(plan._pair) != digest(usual) else None


def chosen_carrier(plan: RoundPlan) -> float | None:
    """Return the plan's `freq`, or None if that is only the default."""
    return None if isinstance(plan.freq, _Unchosen) else plan.freq
