"""From a node's levels to the gain that should change: whose, on which side, and by how much."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median

from ...dsp.burst import Burst
from .auto_gain import NOISE_DB
from .levels import BLIND_STEP_DB, TARGET_DB, Level, lead_db
from .plan import SOURCES, RoundPlan

LOOKS, FEWEST = 5, 2  # that advice rests on; and at the end of a short run
LOW_SNR_DB, GOOD_SNR_DB = 15.0, 30.0  # of one hop; the two hops together have about 6 dB less
WEAK_PARTNER_DB, LOUD_ECHO_DB = 12.0, 10.0  # an SNR, and the echo that explains it
STEP_DB = 5  # amounts are rounded to this, and so much of the receive gain is kept in hand
UNEVEN_DB = 6.0  # a source that leads by more is turned down alone


def name_of(role: str) -> str:
    return "the relay" if role == "relay" else role


@dataclass(frozen=True)
class Change:
    """A change to one side's gain at some nodes.

    >>> print(Change(("source1",), "transmit", -11))
    lower source1's transmit gain by about 10 dB
    """

    roles: tuple[str, ...]
    side: str
    db: float

    def __str__(self) -> str:
        verb, amount = "raise" if self.db > 0 else "lower", max(round(abs(self.db) / STEP_DB), 1)
        return ", and ".join(
            f"{verb} {name_of(role)}'s {self.side} gain by about {STEP_DB * amount} dB"
            for role in self.roles
        )


class GainAdvice:
    """Judges the one hop that a node receives. Clear `looks` when its gain changes."""

    def __init__(self, role: str, plan: RoundPlan) -> None:
        self._role, self._plan = role, plan
        self._senders = SOURCES if role == "relay" else ("relay",)
        self.looks: deque[Level] = deque(maxlen=LOOKS)

    def judge(self, below: float, above: float, fewest: int) -> tuple[str, Change] | None:
        """Return what is wrong and its cure, if `fewest` looks show that anything is.

        The node's receive gain can fall by `below` dB, and rise by `above`.
        """
        if len(looks := self.looks) < fewest:
            return None
        peak, name = median(look.peak_db for look in looks), name_of(self._role)
        heard = [look.snr_db for look in looks if look.snr_db is not None]
        if _most([look.clipped for look in looks]):
            excess = peak - (TARGET_DB if heard else NOISE_DB)
            loud = self._loudest() if heard else self._senders
            # With no burst heard, what clips may be noise, which no sender can lower.
            if loud == self._senders and (excess if heard else 0) <= below - STEP_DB:
                change = Change((self._role,), "receive", -min(excess, below))
            else:
                change = Change(loud, "transmit", -excess)
            return f"{name}'s receiver clips", change
        snr = median(heard) if heard else -math.inf
        lack = min(TARGET_DB - peak, above, math.inf if heard else BLIND_STEP_DB)
        coarse = _most([look.coarse for look in looks])
        if coarse and snr < GOOD_SNR_DB - STEP_DB and lack >= 2 * STEP_DB:
            change = Change((self._role,), "receive", lack)
            return f"{name}'s samples are too small for its converter", change
        if len(heard) < fewest / 2 or snr >= LOW_SNR_DB:
            return None
        change = Change(self._senders, "transmit", GOOD_SNR_DB - snr)
        return f"the SNR at {name} is only {snr:.0f} dB", change

    def _loudest(self) -> tuple[str, ...]:
        if self._role != "relay":
            return self._senders
        lead = median(lead_db(look.samples, self._plan) for look in self.looks)
        return SOURCES if abs(lead) <= UNEVEN_DB else (SOURCES[lead < 0],)


def imbalance(partner: str, bursts: Sequence[Burst]) -> tuple[str, Change] | None:
    """Judge a source's latest bursts. The relay sees only the sum, and misses a weak partner."""
    if len(bursts) < LOOKS:
        return None
    snr, echo = median(each.snr_db for each in bursts), median(each.echo_db for each in bursts)
    if snr < WEAK_PARTNER_DB and echo >= LOUD_ECHO_DB:
        return f"{partner} is {echo:.0f} dB under the echo", Change((partner,), "transmit", echo)
    return None


def _most(facts: Sequence[bool]) -> bool:
    return sum(facts) > len(facts) / 2
