"""The one model of the echo, which `echo_canceller` and the data link share.

    echo = exp(j phase[n]) (taps * (sent + a conj(sent))), plus b times the conjugate of that

a and b are the IQ images of the own transmitter and receiver. `taps` gives the first taps, and
`motion` follows the phase. Images and a drift of the taps count only if the samples show them, so a
still echo pays nothing for them.
"""

import numpy as np

from ..checks import Complex, Real
from ..kernels import plain as ops
from ..kernels.least_squares import NOISE_FLOOR, Model
from ..kernels.switch import fastest, portable
from .motion import CHOICES, follow, with_phases
from .sharing import Pilots, Runs, cell_products, seen_runs, without_copy
from .taps import TAIL, Head, Sighting, fit_taps, over_runs

STRETCH = 4096  # samples fitted at a time. More would gain little, and hold the output back longer
DRIFT = 0.03  # the power, relative to a tap's, by which fading may change it within a stretch
# An echo, an image or a drift must explain this many times what chance would.
SURE_ECHO, SURE_IMAGE, SURE_DRIFT = 4.0, 6.0, 2.0
WORST_IMAGE = 0.25  # in amplitude; any more is the partner
NOTHING, NO_RUNS = np.zeros(0, complex), np.zeros((0, 2), np.int64)


@portable
def filtered(sent: Complex, taps: Complex, first: int, size: int) -> Complex:
    """Return `size` samples of what was sent, through taps that begin at the delay `first`."""
    out = np.zeros(size, np.complex128)
    ops.synthesise(out, 1.0, sent, first, taps, 0, size)
    return out


class Echo:
    """Fits the echo of one source's bursts, a stretch at a time. Tap 0 has the delay `first`."""

    def __init__(self, taps: Complex = NOTHING, first: int = 0) -> None:
        self.taps, self.first, self._dc = taps, first, 0j
        self._doubts: Real = np.zeros(CHOICES)
        self._pilots = Pilots()
        self.missed = 0.0  # the energy that the last stretch's echo is expected to lack
        self.is_sure = False  # that echo was more than any taps would find in noise

    def stretch(
        self,
        heard: Complex,
        sent: Complex,
        at: int,
        head: Head | None = None,
        copy: Complex = NOTHING,
    ) -> Complex:
        """Return the echo in `heard`, or zeros if subtracting it would add power.

        sent[0] belongs at heard[at], before the taps' delay. With a `head`, this is the burst's
        start, and gives the taps. `copy` is as for `without_copy`. Stretches may overlap.
        """
        (x, scale), (sent, level) = _normalised(heard), _normalised(sent)
        size, quiet = len(x), 0
        taps: Complex = self.taps * (level / scale)
        known = np.full(size, self._dc / scale)  # all that is neither echo nor payload
        if head:
            weights = fastest(fit_taps)(x[: head.quiet], sent, head, NO_RUNS)
            taps, theirs = weights[: len(head.precision)], weights[len(head.precision) : -1]
            known = weights[-1] + fastest(filtered)(head.partner, theirs, head.partner_first, size)
            self.first, self._dc, quiet = head.first, weights[-1] * scale, head.quiet
        first, rest, copy = self.first + at, x - known, copy / scale

        def through(taps: Complex, samples: Complex = sent) -> Complex:
            return fastest(filtered)(samples, taps, first, size)

        still = through(taps)
        rest, sharing = fastest(without_copy)(rest, still, copy, quiet)
        runs, seen = seen_runs(sharing.blind, quiet, size), np.zeros(size, np.float64)
        for lo, hi in runs:
            seen[lo:hi] = 1
        pilots = self._pilots.copy_in(rest, still, copy, sharing)

        # First the phase, then the images.
        echo, phases = fastest(follow)(rest - pilots, still, sharing, quiet, self._doubts)[:2]
        mirrored = fastest(with_phases)(through(taps, sent.conj()), phases)
        image = _images(rest - echo, (mirrored, echo.conj()), seen)

        # With those undone, the taps are fitted as a still echo's.
        error = rest - echo - image
        error[quiet:] = fastest(with_phases)(error, -phases)[quiet:]
        if head:
            taps = fastest(fit_taps)(known + still + error, sent, head, runs)[: len(taps)]
            error += still - through(taps)
        change: Complex = np.zeros(len(taps), complex)
        # Under a still echo, a partner that may send the same is the likelier cause of a change.
        if (len(phases) or not len(copy)) and seen.any():
            noise = np.average(ops.power(error), weights=seen * (ops.power(still) + 1e-99))
            change = fastest(_drift)(error, sent, first, taps, runs, float(noise) + NOISE_FLOOR)

        motion = fastest(follow)(
            rest - image - pilots, through(taps + change), sharing, quiet, self._doubts
        )
        echo, phases, missed, self._doubts = motion
        echo = echo + image
        missed += ops.energy(change) * size / 12  # a steady drift, seen as steps
        self.taps = (taps + change) * scale / level * np.exp(1j * phases[-1:].sum())
        # The wrong own burst has the right preamble, so the payload has to decide.
        payload = seen * echo
        if 2 * ops.inner(payload, rest).real < ops.energy(payload):
            echo, missed = 0 * echo, ops.energy(echo)
        self.missed = missed * scale**2
        self.is_sure = ops.energy(echo) * size > SURE_ECHO * len(taps) * ops.energy(rest - echo)
        return scale * echo

    def beyond(self, sent: Complex, at: int, size: int) -> Complex:
        """Return `size` more samples of the echo, through the last stretch's channel."""
        return fastest(filtered)(ops.widened(sent, len(sent)), self.taps, self.first + at, size)


def preamble_taps(heard: Complex, sent: Complex, head: Head) -> tuple[Complex, int]:
    """Return the taps that the preambles alone give, and the first one's delay."""
    (x, scale), (sent, level) = _normalised(heard[: head.quiet]), _normalised(sent[: head.quiet])
    taps = fastest(fit_taps)(x, sent, head, NO_RUNS)[: len(head.precision)]
    return taps * (scale / level), head.first


def copy_of(sighting: Sighting, sent: Complex, at: int, size: int) -> Complex:
    """Return what the partner would add by sending the own samples too, but for its phase."""
    if not (burst := sighting.burst):
        return NOTHING
    first = at + TAIL + burst.sample - sighting.at + burst.partner_first_tap
    copy = fastest(filtered)(ops.widened(sent, len(sent)), burst.partner_channel, first, size)
    return ops.turned(copy, sighting.step, 0.0)


def compile_now() -> None:
    """Compile the echo's kernels, which a live stream could not wait for."""
    ones = np.ones(64, complex)
    Echo().stretch(ones, ones, 0, Head(ones, 0, 0, 0, 32, np.eye(2, dtype=complex)))
    fastest(_drift)(ones, ones, 0, ones[:2], np.array([[0, 64]], np.int64), 1.0)
    fastest(unfollowed)(ones, ones, 1, 0, 0)


def _normalised(samples: Complex) -> tuple[Complex, float]:
    x, scale = ops.normalised(samples) if len(samples) else (NOTHING, 0.0)
    return x, scale or 1.0


def _images(error: Complex, shapes: tuple[Complex, ...], seen: Real) -> Complex:
    """Return as much of each image's shape as the `seen` samples of the payload show."""
    images = np.zeros(len(error), complex)  # in a preamble, an image would pass for the partner
    for shape in shapes:
        # Chance is judged from the cells' own scatter, which holds for any spectrum.
        cells = fastest(cell_products)(part := seen * shape, error - images)
        size = cells.sum() / (ops.energy(part) + 1e-300)
        if abs(cells.sum()) ** 2 > SURE_IMAGE * ops.energy(cells) and abs(size) < WORST_IMAGE:
            images += size * shape
    return images


@portable
def unfollowed(rest: Complex, sent: Complex, count: int, first: int, lo: int) -> float:
    """Return the power of the echo that `count` taps still find in rest[lo:], beyond chance."""
    found, rows = np.empty(count, np.complex128), len(rest) - lo
    ops.correlate(found, rest, sent, first, lo, len(rest))
    energy = ops.energy(sent[max(lo - first, 0) : max(len(rest) - first, 0)]) + 1e-300
    chance = SURE_DRIFT * count * ops.energy(rest[lo:]) / rows
    return max(ops.energy(found) / energy - chance, 0.0) / rows


@portable
def _drift(
    error: Complex, sent: Complex, first: int, taps: Complex, runs: Runs, noise: float
) -> Complex:
    """Return the change of the taps that the `error` in these runs shows beyond chance."""
    no_terms = np.zeros((0, len(error)), np.complex128)
    # No partner taps; a literal 0 would make this a new type of Model to Numba.
    model = Model(first, len(taps), first, first - first, no_terms, first, first)
    matrix, rhs = over_runs(error, sent, sent, model, runs)
    floor, chance = ops.energy(taps) / len(taps) ** 2 + 1e-30, 0.0
    for k in range(len(taps)):
        damping = noise / (DRIFT * (abs(taps[k]) ** 2 + floor))
        chance += noise * matrix[k, k].real / (matrix[k, k].real + damping)
        matrix[k, k] += damping
    change = ops.cholesky_solve(ops.cholesky(matrix, 1e-9), rhs)
    return change * max(1 - SURE_DRIFT * chance / (ops.inner(rhs, change).real + 1e-300), 0.0)
