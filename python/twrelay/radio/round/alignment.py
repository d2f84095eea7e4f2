"""Lining up the two sources, whose radios may delay their bursts by different amounts.

Each sees the skew in every forwarded slot. Source 1 moves to its partner at once. Source 2 moves
only if the skew outlasts that, as it does when source 1 runs a release that never moves.
"""

import numpy as np

from ...dsp.burst import Burst
from ...dsp.checks import Complex
from ...dsp.echo.taps import AUDIBLE_DB
from ...dsp.fit.verdict import BESIDE_NOTCH, IMAGE_REJECTION
from ...dsp.kernels import plain as ops
from ...dsp.receiver import Receiver
from ...dsp.search.echo import echo_distance
from ...dsp.search.prepared_pair import PreparedPair
from .beacon import arrival, first_path
from .plan import RoundPlan

MAX_SKEW = 256  # samples; more is not a radio's delay
TOLERATED = 1.75  # samples. Each source rounds its time to a whole one, so less would only chatter
HARMFUL = 24  # samples of skew from which one source's payload can spoil the other's preamble
MATCHED = 1024  # samples of the own burst that show where its echo is
FORGET = 16  # rounds without a skew, after which a shift may be what hides the partner
CLEAR = 40.0  # times the matched filter's mean power, at an echo that is really there


def skew_in(burst: Burst) -> float | None:
    """The samples by which the echo follows the partner, if there is one."""
    if burst.snr_db + burst.echo_db < AUDIBLE_DB:
        return None
    return burst.sample + burst.own_first_tap + first_path(burst.own_channel) - arrival(burst)


def skew_under_payload(
    heard: Complex, sent: Complex, searcher: Receiver, pair: PreparedPair
) -> float | None:
    """The same where a payload hides one preamble. `searcher` looks for the partner's, one-way.

    All that was sent shows where the echo is. Without that, the partner's preamble stands clear.
    """
    sent, taps = sent[:MATCHED], 32
    size = 1 << (len(heard) + len(sent)).bit_length()
    spectrum = np.fft.fft(sent, size)
    matched = np.fft.ifft(np.fft.fft(heard - heard.mean(), size) * spectrum.conj())
    peak = int(np.argmax(np.abs(matched[: len(heard)])))
    chance = ops.energy(sent) * ops.variance(heard[peak:][: len(sent)])
    if abs(matched[peak]) ** 2 < CLEAR * chance / 4:
        return None
    first, lags = peak - taps // 4, np.fft.ifft(ops.power(spectrum))
    gram = lags[np.subtract.outer(np.arange(taps), np.arange(taps))] + 0.01 * lags[0] * np.eye(taps)
    channel = np.linalg.solve(gram, matched[first + np.arange(taps)])
    rest = heard.astype(complex)
    ops.synthesise(rest, -1.0, sent, first, channel, 0, len(rest))
    bursts = searcher.feed(rest[: peak + 2 * MAX_SKEW]) + searcher.flush()

    def is_partner(burst: Burst) -> bool:
        """What is left of the echo lies in the notch, and the echo's IQ image is faint."""
        distance = echo_distance(2 * np.pi * burst.cfo_hz / searcher.samp_rate, pair)
        strong = IMAGE_REJECTION * ops.energy(burst.partner_channel) > ops.energy(channel)
        return strong and (distance > BESIDE_NOTCH or not pair.separable)

    best = max(filter(is_partner, bursts), key=lambda burst: burst.snr_db, default=None)
    return best and first + first_path(channel) - arrival(best)  # type: ignore[return-value]


class Alignment:
    """Finds the `shift`: how many samples later than the plan says this source should send."""

    def __init__(self, plan: RoundPlan, source: int) -> None:
        in_flight = (plan.forward_at + plan.slot_len) // plan.period + 1  # rounds, until it shows
        self._patience = 0 if source == 1 else in_flight + 1
        self.shift = self._seen = self._unseen = 0

    def note(self, skew: float | None, shift: int) -> None:
        """Take the skew of a round that was answered with this `shift`."""
        self._unseen = self._unseen + 1 if skew is None else 0
        if self._unseen > FORGET:
            self.shift = self._seen = 0
        if skew is None or shift != self.shift or abs(shift - skew) > MAX_SKEW:
            return
        self._seen = self._seen + 1 if abs(skew) > TOLERATED else 0
        if self._seen > self._patience:
            self.shift, self._seen = shift - round(skew), 0
