"""What a radio really does, against what it was asked. UHD rounds and clips without an error."""

import contextlib
import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import combinations
from typing import Any

from ...dsp import checks
from ..address import address_fields
from ..round.plan import RoundPlan

TUNING_STEP = 100.0  # Hz; a synthesiser's own rounding stays well within this
RATE_ROUNDING = 1e-7  # relative; a hundredth of a sample over the default round
GAIN_ROUNDING = 0.5  # dB; half of the coarsest step of a B200, an N210 or an X310
CLOCK_ROUNDING = 0.1  # Hz; UHD takes two master clock rates this close as one
TELECOM_CLOCK = 122.88e6  # Hz; an X410 or N320 starts on a multiple, which makes no round rate
# Of the sample rate. The link follows an echo that turns by 1e-4, which two radios share.
SIDES_APART = 0.5e-4
SAME_ADDRESS = (
    ". Every N210 is sold with this address; usrp_burn_mb_eeprom can give it another, in a subnet "
    "of its own"
)


def check_frequency(who: str, freq: float, plan: RoundPlan, running: bool = False) -> None:
    """Raise unless `freq` is the plan's. Once `running`, it may be within the tolerance."""
    allowed = max(TUNING_STEP, 1e-6 * plan.tolerance_ppm * plan.freq if running else 0)
    if not abs(freq - plan.freq) <= allowed:
        problem = "was retuned from" if running else "cannot tune to"
        raise ValueError(f"{who} {problem} {plan.freq:.10g} Hz; it got {freq:.10g}")


def check_rate(who: str, rate: float, plan: RoundPlan, clock: float | None = None) -> None:
    """Raise unless `rate` is the plan's. The radio's master `clock` in Hz improves the advice."""
    if math.isclose(rate, plan.samp_rate, rel_tol=RATE_ROUNDING):
        return
    advice = "Give every node a rate that divides its radio's master clock"
    if clock and clock % TELECOM_CLOCK == 0:
        advice = f"Add master_clock_rate={clock / TELECOM_CLOCK * 125:g}e6 to its address"
        advice += ", and use a rate of 1M, 2.5M or 5M"
    elif rates := [f"{r / 1e6:g}M" for r in (1e6, 2e6, 2.5e6, 4e6, 5e6) if clock and not clock % r]:
        advice = (
            f"Give every node a rate that its radio can make. This one makes {', '.join(rates)}"
        )
    raise ValueError(
        f"{who} cannot run at {plan.samp_rate:.10g} S/s; it runs at {rate:.10g}. {advice}"
    )


@dataclass
class Usrp:
    """One role's radio. `blocks` and `asked_gains` are keyed by "RX" and "TX", where known."""

    role: str
    address: str = ""
    asked_gains: dict[str, float | None] = field(default_factory=dict)
    blocks: dict[str, Any] = field(default_factory=dict)
    serial: str = ""
    gains: dict[str, float] = field(default_factory=dict)  # as last read back
    gain_ranges: dict[str, tuple[float, float]] = field(default_factory=dict)
    model: str = ""
    fixed_clock: bool = False  # its master clock has been set, so UHD leaves it alone
    _apart: float = field(default=0.0, init=False)  # TX less RX in Hz, if that matters
    _said_apart: bool = field(default=False, init=False)

    def __post_init__(self) -> None:
        for side, gain in self.asked_gains.items():
            if gain is not None:
                checks.real(f"{side.lower()}_gain", gain)

    def __str__(self) -> str:
        name = self.address or (self.serial and f"serial={self.serial}")
        return f"{self.role}'s radio" + (f" ({name})" if name else "")

    def attach(self, blocks: dict[str, Any]) -> None:
        self.blocks = blocks
        for block in blocks.values():
            with contextlib.suppress(RuntimeError, LookupError):  # it has no EEPROM
                info = block.get_usrp_info(0)
                self.serial, self.model = info["mboard_serial"], info.get("mboard_id", "")

    def room(self, side: str) -> tuple[float, float]:
        """Return by how many dB a side's gain can fall and rise, which is no limit if unknown."""
        if (gain := self.gains.get(side)) is None:
            return math.inf, math.inf
        low, high = self.gain_ranges[side]
        return gain - low, high - gain

    def gain_fields(self) -> dict[str, float]:
        """Return `tx_gain` and `rx_gain` in dB, where they are known."""
        return {f"{side.lower()}_gain": gain for side, gain in dict(self.gains).items()}

    def names(self) -> set[tuple[str, str]]:
        """Everything that picks out this one radio."""
        names = {("serial", self.serial)} if self.serial else set()
        for key, value in address_fields(self.address).items():
            if re.fullmatch(r"(serial|name|resource|(\w+_)?addr)\d*", key):
                names.add(("addr" if "addr" in key else key.rstrip("0123456789"), value))
        return names

    def check_tuning(self, plan: RoundPlan, running: bool = False) -> None:
        freqs = {}
        for side, block in self.blocks.items():
            with self._answering():
                freqs[side], rate = block.get_center_freq(0), block.get_samp_rate()
            check_frequency(f"the {side} side of {self}", freqs[side], plan, running)
            with self._answering():
                clock = None if running else block.get_clock_rate(0)
            check_rate(f"the {side} side of {self}", rate, plan, clock)
            if clock:
                self._check_master_clock(clock, plan)
        apart = freqs["TX"] - freqs["RX"] if len(freqs) == 2 else 0.0
        self._apart = apart if abs(apart) > SIDES_APART * plan.samp_rate else 0.0

    def _check_master_clock(self, clock: float, plan: RoundPlan) -> None:
        """Raise if a B200 missed the clock that UHD chose for it.

        UHD then sets it again at each stream's start, which reloads its time with no new rx_time.
        """
        fixed = self.fixed_clock or "master_clock_rate" in address_fields(self.address)
        if fixed or not self.model.startswith("B2"):
            return
        chosen = round(clock / plan.samp_rate) * round(plan.samp_rate)
        if abs(clock - chosen) > CLOCK_ROUNDING:
            raise ValueError(
                f"{self} cannot run at {plan.samp_rate:.10g} S/s: its master clock misses "
                f"{chosen} Hz by {abs(clock - chosen):.2g} Hz, so UHD sets it again at the start, "
                "which shifts the radio's time. Give every node a rate of 1M, 2M, 2.5M, 4M or 5M, "
                f"or add master_clock_rate={chosen} to this radio's address"
            )

    def new_warnings(self) -> Iterator[str]:
        """Yields a warning for each gain that has newly been clipped, or set to the maximum.

        There is one too if `check_tuning` has newly found the two sides far apart.
        """
        if self._apart and not self._said_apart:
            yield (
                f"{self} transmits {self._apart:+.1f} Hz from where it receives, so the echo may "
                "turn too fast for the data link. Tune both sides alike, or try another frequency"
            )
        self._said_apart = bool(self._apart)
        for side, block in self.blocks.items():
            with self._answering():
                gain = block.get_gain(0)
                if gain == self.gains.get(side):
                    continue
                span = block.get_gain_range(0)
            # What a slider asked for later is not known, only where the gain ended up.
            asked = None if side in self.gains else self.asked_gains.get(side)
            low, high = self.gain_ranges[side] = span.start(), span.stop()
            self.gains[side] = gain
            limits = f"its range is {low:g} to {high:g} dB"
            if side == "TX" and gain >= high:
                limits += ", so this is full power"
            if asked is not None and (
                not low <= asked <= high or abs(gain - asked) > GAIN_ROUNDING
            ):
                yield f"{self} clipped the {side} gain from {asked:g} to {gain:g} dB; {limits}"
            elif gain >= high > low:
                yield f"{self} has its highest {side} gain, and goes no higher; {limits}"

    @contextlib.contextmanager
    def _answering(self) -> Iterator[None]:
        try:
            yield
        except (RuntimeError, LookupError) as error:
            raise RuntimeError(f"{self} stopped answering: {error}") from None


def check_distinct(usrps: Iterable[Usrp]) -> None:
    for one, other in combinations(usrps, 2):
        same_address = one.address and address_fields(one.address) == address_fields(other.address)
        if same_address or one.names() & other.names():
            raise ValueError(
                f"each role needs a radio of its own, but {one} is also {other}. Tell them apart "
                "by serial= or addr=. Two channels of one radio share an oscillator, and so are "
                "one node" + SAME_ADDRESS * (("addr", "192.168.10.2") in one.names())
            )
