"""Which own burst an echo belongs to, when the relay may be several bursts behind."""

import bisect
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..checks import Complex
from ..kernels import plain as ops
from ..kernels.switch import fastest
from ..stream.history import History
from .model import filtered

SKEW = 64  # samples by which a burst may be heard before it is expected
# An echo's own burst is looked for among this many before `delay`, and at most this far back.
CANDIDATES, HORIZON = 64, 1 << 22
COHERENT = 256  # samples over which any echo holds its phase
SURE_BURST = 12.0  # samples' worth of power by which another burst must beat the expected one


@dataclass
class Sent:
    """An own burst, by its indices in the own stream."""

    start: int
    end: float = math.inf  # until its length or the next burst says


class OwnStream(History):
    """Keeps what a source has sent, and says which of its bursts an echo may belong to.

    An echo is expected to be that of the last burst that began `lag` or more before it, but no more
    than `patience` samples earlier than that. The lag starts as the relay's least `delay`. The
    reader changes it when a payload shows the echo to be another burst's.
    """

    def __init__(self, delay: int, patience: int) -> None:
        super().__init__()
        self.lag, self._delay, self._patience = delay, delay, patience
        self.wanted = 0  # how far this stream must get, beyond keeping up with the heard one
        self._bursts: list[Sent] = []

    def begin_burst(self, start: int, length: float = math.inf) -> None:
        """Note the next burst, which ends the one before."""
        if self._bursts:
            self._bursts[-1].end = min(self._bursts[-1].end, start)
        self._bursts.append(Sent(start, start + length))

    def expected(self, sample: int) -> Sent | None:
        """Return the burst whose echo is expected at this heard sample."""
        count = self._begun_by(sample - self.lag)
        sent = self._bursts[count - 1] if count else None
        return sent if sent and sent.start >= sample - self.lag - self._patience else None

    def candidates(self, sample: int) -> list[Sent]:
        """Return the bursts whose echo can lie there: the expected one, and then the newest."""
        count, expected = self._begun_by(sample - self._delay), self.expected(sample)
        recent = reversed(self._bursts[max(count - CANDIDATES, 0) : count])
        oldest = sample - self._delay - HORIZON
        others = [sent for sent in recent if sent is not expected and sent.start >= oldest]
        return [expected, *others] if expected else others

    def after(self, start: int) -> Sent | None:
        """Return the first burst that begins after this index."""
        count = self._begun_by(start - SKEW)
        return self._bursts[count] if count < len(self._bursts) else None

    def part_of(self, sent: Sent, first: int, last: int) -> Complex:
        """Return a burst's samples between two places in it."""
        return self.between(sent.start + first, int(min(sent.end, sent.start + last)))

    def awaits(self, sent: Sent, rows: int) -> bool:
        """Ask for so many of a burst's samples, and return whether some are still to come."""
        wanted = int(min(sent.end, sent.start + rows))
        self.wanted = max(self.wanted, wanted)
        return self.end < wanted and not self.ended

    def forget(self, sample: int) -> int:
        """Drop the bursts with no echo from this heard sample on. Returns the first index kept."""
        sent_at = sample - self._delay
        too_old = self._begun_by(sent_at - HORIZON - 2 * SKEW)
        del self._bursts[: max(self._begun_by(sent_at) - CANDIDATES, too_old)]
        return min(sent_at, self._bursts[0].start) if self._bursts else sent_at

    def _begun_by(self, index: int) -> int:
        """Count the kept bursts that begin by this index, give or take SKEW."""
        return bisect.bisect(self._bursts, index + SKEW, key=lambda sent: sent.start)


def likeliest(
    heard: Complex, taps: Complex, first: int, skip: int, bursts: Sequence[Complex]
) -> int:
    """Return the index of the own burst whose echo is in `heard`, after its first `skip` samples.

    Doubt favours the first.
    """
    x, size = ops.widened(heard, len(heard)), len(heard) - first
    if size <= skip or len(bursts) < 2:
        return 0
    # One matched filter picks the best of the others, and only that one is tried in full.
    filter_out = fastest(filtered)(x, taps[::-1].conj(), 1 - len(taps) - first, size)
    matched, others = _in_cells([filter_out], skip, size), _in_cells(bursts[1:], skip, size)
    along = np.abs(np.einsum("bcn,cn->bc", others, matched[0].conj()))
    best = 1 + int(np.argmax(np.sum(along**2 / (ops.power(others).sum(axis=2) + 1e-99), axis=1)))
    tried = (ops.widened(bursts[k], size) for k in (0, best))
    echoes = (fastest(filtered)(sent, taps, first, len(x)) for sent in tried)
    cells = _in_cells([x, *echoes], max(first + skip, 0), len(x))
    along = np.abs(np.sum(cells[1:] * cells[0].conj(), axis=2)).sum(axis=1)
    energies = ops.power(cells[1:]).sum(axis=(1, 2))
    # The right one removes more, and is heard at the strength that the preamble gives it.
    gains, misfits = 2 * along - energies, np.abs(along - energies) / (energies + 1e-99)
    sure = gains[1] > gains[0] + SURE_BURST * np.mean(ops.power(x))
    return best if sure and (misfits[1] < misfits[0] or not energies[0]) else 0


def _in_cells(signals: Sequence[Complex], first: int, last: int) -> Complex:
    rows = np.zeros((len(signals), -((first - last) // COHERENT) * COHERENT), complex)
    for row, signal in zip(rows, signals, strict=True):
        row[: len(signal[first:last])] = signal[first:last]
    return np.nan_to_num(rows, posinf=0, neginf=0).reshape(len(signals), -1, COHERENT)
