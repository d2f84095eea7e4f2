"""One burst from what several antennas, on one oscillator, each made of it.

The offsets are averaged with weights of one over their noise variance, which to first order is
the least-squares fit to all antennas at once. Their errors are not independent, though:

    variance = sum_ab w_a w_b (rho_ab n_a n_b + r_a r_b)

n is the standard error from noise. The relay's share of that reaches every antenna, so rho is
measured from the residuals. r is the rest, from phase noise and leakage, which all antennas share.
"""

import dataclasses
import itertools
import math
from collections import deque
from collections.abc import Collection, Mapping

import numpy as np

from ..burst import Burst
from ..checks import Complex, Real
from ..search.prepared_pair import PreparedPair
from .reporter import Report

MAX_ANTENNAS = 64
# These flags tell of one antenna's view. Any other tells of the signal, and so of them all.
LOCAL_FLAGS = frozenset({"real", "clipped", "weak", "alias", "notch", "edge", "swapped"})
DISAGREEMENT = 5.0  # standard errors between two antennas, which chance all but never gives
# An antenna with this many times the best's noise variance cannot cast doubt on it. With timing
# given, a dead one may pass a tone for the partner.
OUTWEIGHED = 16.0


class Usage:
    """Which antennas had a part in the last bursts."""

    def __init__(self, antennas: int) -> None:
        self.antennas, self._recent = antennas, deque[Collection[int]](maxlen=16)

    def note(self, used: Collection[int]) -> None:
        self._recent.append(tuple(used))

    def outsiders(self) -> list[int]:
        """Those that had none, or else those that shared none, as when they are out of step."""
        if len(self._recent) != self._recent.maxlen:
            return []
        every, shared = set(range(self.antennas)), (k for k in self._recent if len(k) > 1)
        return sorted(every.difference(*self._recent) or every.difference(*shared))


def combined(
    reports: Mapping[int, Report], usage: Usage, samp_rate: float, pair: PreparedPair
) -> Burst:
    """Combine the antennas' reports. The best gives the flags, and those with no more join."""
    best = min(reports.values(), key=_rank)
    flags, used = best.burst.flags, {}
    for antenna, report in reports.items():
        if set(report.burst.flags) <= set(best.burst.flags):
            if _agree(report, best):
                used[antenna] = report
            elif not flags and _noise(report) < OUTWEIGHED * _noise(best):
                flags = ("antennas",)

    usage.note(used)
    members, antennas = list(used.values()), usage.antennas
    noise = np.sqrt([_noise(member) for member in members])
    rest = np.sqrt(np.maximum(np.square([member.std for member in members]) - noise**2, 0))
    weights = noise**-2 / np.sum(noise**-2)
    rho = _error_correlations(members, pair)
    std = math.sqrt((weights * noise) @ rho @ (weights * noise) + (weights @ rest) ** 2)

    to_hz = samp_rate / (2 * math.pi)
    cfo_hz = float(weights @ [member.burst.cfo_hz for member in members])
    joint_hz = (weights @ [m.fit.measurement.step for m in members] + pair.echo_step) * to_hz
    sample = min(member.burst.sample for member in members)
    owns, partners = {}, {}
    for antenna, report in used.items():
        b, late = report.burst, report.burst.sample - sample
        owns[antenna] = _Channel(b.own_channel, b.own_first_tap, pair.echo_step, late)
        partners[antenna] = _Channel(b.partner_channel, b.partner_first_tap, b.cfo_hz / to_hz, late)
    own, own_first = _rows(owns, antennas, pair.echo_step, pair)
    partner, first = _rows(partners, antennas, cfo_hz / to_hz, pair)
    return dataclasses.replace(
        best.burst,
        sample=sample,
        cfo_hz=cfo_hz,
        std_hz=math.hypot(std * to_hz, cfo_hz - joint_hz),
        trusted=not flags,
        flags=flags,
        own_channel=own,
        partner_channel=partner,
        own_first_tap=own_first,
        partner_first_tap=first,
    )


def _rank(report: Report) -> tuple[bool, float]:
    flags = report.burst.flags
    return bool(flags) and set(flags) <= LOCAL_FLAGS, _noise(report)


def _noise(report: Report) -> float:
    return report.fit.measurement.evidence.noise


def _agree(a: Report, b: Report) -> bool:
    apart = a.fit.measurement.step - b.fit.measurement.step
    return abs(apart) <= DISAGREEMENT * math.hypot(a.std, b.std) + 1e-6


def _error_correlations(members: list[Report], pair: PreparedPair) -> Real:
    """Return the correlations of the antennas' errors, each of which is Re(slope^H noise).

    Noises that share the last hops' input correlate only within those hops' spread.
    """
    reach, size = pair.span // 2, 1 << (members[0].fit.traces.shape[1] + pair.span).bit_length()
    spectra = np.fft.fft([member.fit.traces for member in members], size)
    lags = np.arange(-reach, reach + 1)
    covariance = np.empty((len(members), len(members)))
    for a, b in itertools.combinations_with_replacement(range(len(members)), 2):
        slopes, noises = np.fft.ifft(spectra[a] * spectra[b].conj())[:, lags]
        covariance[a, b] = covariance[b, a] = np.vdot(slopes, noises).real
    scale = np.sqrt(np.abs(np.diag(covariance))) + 1e-150
    rho = np.clip(covariance / np.outer(scale, scale), 0, 1)
    np.fill_diagonal(rho, 1)
    return rho


@dataclasses.dataclass(frozen=True)
class _Channel:
    """A channel as one antenna's burst has it."""

    taps: Complex
    first_tap: int
    step: float  # by which it turns, rad/sample
    late: int  # samples by which that burst begins after the combined one


def _rows(
    channels: Mapping[int, _Channel], antennas: int, step: float, pair: PreparedPair
) -> tuple[Complex, int]:
    """A row for each antenna, all from one first tap, and turning by `step` from one start."""
    first = min(c.late + c.first_tap for c in channels.values())
    ends = (c.late + c.first_tap + len(c.taps) for c in channels.values() if len(c.taps))
    rows = np.zeros((antennas, max(ends, default=first) - first), complex)
    middle = len(pair.partner) / 2
    for antenna, c in channels.items():
        # An antenna's own offset is right for its taps in the middle of the burst.
        phase = c.step * middle - step * (middle + c.late)
        rows[antenna, c.late + c.first_tap - first :][: len(c.taps)] = c.taps * np.exp(1j * phase)
    return rows, first
