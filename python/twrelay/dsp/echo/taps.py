"""Where an echo is, and its taps as its burst's preamble and first stretch of payload show them.

A preamble has only L spectral lines, which fix L taps. A fractional delay or a radio's filter adds
tails beyond them, and the burst's edges cannot tell the echo's tails from the partner's. So the fit
knows what such tails look like, and learns the rest from the own payload. The partner's payload is
noise to it, so those rows count for that much less than the preamble's.
"""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..burst import Burst
from ..checks import Complex
from ..kernels import plain as ops
from ..kernels.least_squares import NOISE_FLOOR, Model, gram_matrix, products, with_weights
from ..kernels.switch import portable
from ..preamble import Preamble
from ..search.prepared_pair import FIRST_PATH, span_of
from .sharing import Runs

PAUSE = 32  # zeros after a preamble, at least. They are part of every waveform on the air
TAIL = 24  # taps fitted on either side of the channel's span
UNKNOWN_TAIL = 0.001  # of a sinc's tail, in power: what the shapes of `tap_precision` may miss
AUDIBLE_DB = -3.0  # over the noise. Taps fitted to a payload, or to noise, stay well below
CROWDED = 0.01  # of the burst's power, well before it; a sinc's tail is below that there
STILL = 0.25  # cycles over the preamble; an echo turns far less


def pause_after(preamble: Preamble) -> int:
    """Return the number of zeros to send after a preamble, so that `joint` sees its tail."""
    return max(PAUSE, 2 * span_of(preamble))


@dataclass(frozen=True)
class Sighting:
    """A place where an echo of the own preamble was found, or is expected."""

    at: int  # the stream index of the echo's first path
    burst: Burst | None = None  # the partner's preamble on top of it
    step: float = 0.0  # that one's offset, rad/sample
    expected: bool = False  # it was not found, and lies where the last echo's delay puts it

    def exact(self, partner: Preamble) -> Burst | None:
        """Return the burst if its own fit found no tails, since its fewer taps are then better."""
        burst = self.burst
        tight = burst and burst.trusted and len(burst.own_channel) == span_of(partner)
        return burst if tight else None


def under_partner(burst: Burst, samp_rate: float) -> Sighting | None:
    """Return the echo under a burst of the partner's, or None if there is none."""
    if burst.snr_db + burst.echo_db < AUDIBLE_DB:
        return None
    paths = ops.power(burst.own_channel)
    at = burst.sample + burst.own_first_tap + int(np.argmax(paths > FIRST_PATH * paths.max()))
    return Sighting(at, burst, 2 * np.pi * burst.cfo_hz / samp_rate)


def alone(burst: Burst, own: Preamble) -> Sighting | None:
    """Return the echo that a one-way search at a sample rate of 1 found, unless it turns fast."""
    return Sighting(burst.sample) if abs(burst.cfo_hz) * len(own) < STILL else None


@functools.cache
def tap_precision(span: int) -> Complex:
    """Return the inverse covariance of the taps, for paths of unit power in all and of any delay.

    Each is seen through a sinc, ideal or cut off by a window.
    """
    delays, taps = np.arange(-3, span, 0.25)[:, None], np.arange(-TAIL, span + TAIL)
    time = taps - delays
    profile = np.exp(-np.abs(delays - 1) / (span / 4))
    profile /= profile.sum()
    covariance = np.diag(UNKNOWN_TAIL * np.sum(profile / (1 + (np.pi * time) ** 2), axis=0))
    for reach in (TAIL / 3, 2 * TAIL / 3, np.inf):
        paths = np.sinc(time) * np.cos(np.pi / 2 * np.clip(time / reach, -1, 1)) ** 2
        covariance += paths.T @ (profile * paths) / 3
    return np.linalg.inv(covariance).astype(complex)


def is_crowded(heard: Complex, own: Preamble) -> bool:
    """Return whether the packet before runs into the burst that is TAIL samples into `heard`."""
    before, burst = heard[: TAIL // 2], heard[TAIL : TAIL + len(own)]
    return len(burst) > 0 and ops.variance(before) > CROWDED * ops.variance(burst)


class Head(NamedTuple):
    """What to fit. Rows lo to quiet hold only the preambles, and the rest the payloads."""

    partner: Complex  # its preamble at its offset, or nothing
    partner_first: int  # the row of its first tap
    first: int  # and of the echo's
    lo: int
    quiet: int
    precision: Complex  # of each one's taps


def head_of(heard: Complex, sighting: Sighting, own: Preamble, partner: Preamble) -> Head:
    """Choose the rows and taps to fit. `heard` begins TAIL samples before the first path."""
    template: Complex = np.zeros(0, complex)
    skew, quiet, span = 0, len(own), span_of(own)
    if sighting.burst:
        template = ops.turned(partner.samples, sighting.step, 0.0)
        skew = sighting.burst.sample - sighting.at
        quiet = max(min(quiet, skew + len(partner)), 0)
    # The second half of the pause already holds the skirt of the partner's payload.
    quiet = min(TAIL + quiet + pause_after(own) // 2, len(heard))
    # Steady blocks, which are all that is left of a crowded burst, hide any tails.
    if is_crowded(heard, own):
        return Head(template, skew, 0, min(TAIL + span, quiet // 2), quiet, tap_precision(span))
    if burst := sighting.exact(partner):
        firsts = TAIL + skew + burst.partner_first_tap, TAIL + skew + burst.own_first_tap
        return Head(template, *firsts, 0, quiet, np.eye(span, dtype=complex))
    return Head(template, skew, 0, 0, quiet, tap_precision(span))


@portable
def over_runs(
    x: Complex, own: Complex, partner: Complex, model: Model, runs: Runs
) -> tuple[Complex, Complex]:
    """Return the model's normal equations for these runs of rows. Its terms are as long as x."""
    size = model.own_taps + model.partner_taps + len(model.terms)
    matrix, rhs = np.zeros((size, size), np.complex128), np.zeros(size, np.complex128)
    for k in range(len(runs)):
        lo, hi = runs[k, 0], runs[k, 1]
        terms = model.terms[:, lo:hi].copy()
        part = Model(
            model.own_first, model.own_taps, model.partner_first, model.partner_taps, terms, lo, hi
        )
        matrix += gram_matrix(own, partner, part)
        rhs += products(x, own, partner, part)
    return matrix, rhs


@portable
def fit_taps(x: Complex, own: Complex, rows: Head, runs: Runs) -> Complex:
    """Fit the echo's taps, the partner's, and DC, to the head and these `runs` of the payload.

    The samples have about unit power.
    """
    partner, partner_first, first, lo, quiet, precision = rows
    taps = len(precision)
    partner_taps, dc = taps if len(partner) else 0, np.ones((1, len(x)), np.complex128)
    head = Model(first, taps, partner_first, partner_taps, dc[:, lo:quiet].copy(), lo, quiet)
    rest = Model(first, taps, partner_first, partner_taps, dc, lo - lo, len(x))
    matrix, rhs = gram_matrix(own, partner, head), products(x, own, partner, head)
    prior = np.zeros_like(matrix)
    for at in range(0, taps + partner_taps, taps):
        prior[at : at + taps, at : at + taps] = precision

    count = quiet - lo
    noise, spare = 1e-3, max(count - (taps + partner_taps) // 3, count // 4, 1)
    for _ in range(2):
        weights = ops.cholesky_solve(ops.cholesky(matrix + noise * prior, 1e-9), rhs)
        left = with_weights(x, own, partner, head, weights).residual[lo:quiet]
        noise = ops.energy(left) / spare + NOISE_FLOOR
    if not len(runs):
        return weights
    matrix += noise * prior
    more_matrix, more_rhs = over_runs(x, own, partner, rest, runs)
    refined, length = weights, np.sum(runs[:, 1] - runs[:, 0])
    for _ in range(2):  # under a silent partner, the first round's residual is its own error
        left = with_weights(x, own, partner, rest, refined).residual
        energy = 0.0
        for k in range(len(runs)):
            energy += ops.energy(left[runs[k, 0] : runs[k, 1]])
        share = noise / max(energy / length, noise)
        factor = ops.cholesky(matrix + share * more_matrix, 1e-9)
        refined = ops.cholesky_solve(factor, rhs + share * more_rhs)
    # A partner with the same pilots at the same frequency passes for echo. The preambles then fit
    # worse than the true taps would, and the payload is left out.
    left = with_weights(x, own, partner, head, refined).residual[lo:quiet]
    misled = partner_taps > 0 and ops.energy(left) > noise * count
    return weights if misled else refined
