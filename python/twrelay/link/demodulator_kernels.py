"""The steps of demodulation that every frame takes, and which are therefore compiled."""

import cmath

import numpy as np

from ..dsp.checks import Complex, Real
from ..dsp.echo.model import STRETCH, filtered, unfollowed
from ..dsp.echo.motion import CHOICES, follow
from ..dsp.echo.sharing import nothing_shared
from ..dsp.kernels import plain as ops
from ..dsp.kernels.switch import brief, portable
from .frame import CARRIERS, DATA_CARRIERS, FFT_LEN, HEADER_SYMBOLS
from .modulation import soft_bits

EARLY = 5  # samples by which the FFT starts inside the prefix, for paths ahead of the first
SMOOTHING = np.hanning(9)[1:-1].astype(complex)  # of the phase, from symbol to symbol
FINER = 12  # times the symbols, at least: the steady turns that are tried
Heard = tuple[Complex, Complex, int]  # what was sent, its taps, and the first tap's delay


@portable
def corrected_windows(
    out: Complex, first: int, spacing: int, heard: Complex, own: Heard, partner: Heard, step: float
) -> tuple[Complex, float, Complex]:
    """Fill each row with one FFT window, less the echo, DC and an offset of `step` rad/sample.

    Returns the echo, the energy that it is expected to lack, and the partner's gain on each
    carrier. NaN, Inf and what was not heard count as zero. Of the partner only the preamble is
    known, and that shows the DC.
    """
    out, heard, own, partner = ops.borrowed((out, heard, own, partner))
    count, width = out.shape
    size, (preamble, taps, first_tap) = first + (count - 1) * spacing + width, partner
    rest, sent = ops.widened(heard, size), ops.widened(own[0], len(own[0]))
    echo = filtered(sent, own[1], own[2], size)
    fitted = ops.turned(filtered(preamble, taps, first_tap, len(preamble) + len(taps)), step, 0.0)
    for n in range(min(len(fitted), first)):
        rest[n] -= fitted[n]
    dc = (ops.total(rest[: len(preamble)]) - ops.total(echo[: len(preamble)])) / len(preamble)
    ops.subtract_constant(rest, dc)
    # The two sources scramble their frames differently.
    echo, _, missed, _ = follow(rest, echo, nothing_shared(size), len(preamble), np.zeros(CHOICES))
    ops.synthesise(rest, -1.0, echo, 0, np.ones(1, np.complex128), 0, size)
    undo = ops.turned(np.ones(width, np.complex128), -step, 0.0)
    # Paths that fade have moved furthest from the preamble's taps by the frame's end.
    last_rows = max(first, size - STRETCH // 2)
    missed += unfollowed(rest, sent, len(own[1]), own[2], last_rows) * size / 3
    for row in range(count):
        at = first + row * spacing
        ops.multiply(out[row], cmath.rect(1.0, -step * at), undo, rest[at : at + width])
    return echo, missed, response_of(taps, EARLY + first_tap)


@portable
def response_of(taps: Complex, first: int) -> Complex:
    """Return the gain on each carrier of taps that begin at the delay `first`."""
    wrapped = np.zeros(FFT_LEN, np.complex128)
    for k, tap in enumerate(taps):
        wrapped[(first + k) % FFT_LEN] += tap
    return ops.fft(wrapped, FFT_LEN)[CARRIERS]


@brief
@portable
def header_soft_bits(spectra: Complex, response: Complex, pilots: Complex) -> Real:
    """Return the header's soft bits, at the one phase that its own pilots show."""
    matched, turn = np.empty((HEADER_SYMBOLS, len(response)), np.complex128), 0j
    soft = np.empty(HEADER_SYMBOLS * DATA_CARRIERS)
    for k in range(HEADER_SYMBOLS):
        ops.multiply(matched[k], 1.0, np.conj(response), spectra[k])
        turn += ops.inner(matched[k, DATA_CARRIERS:], pilots[k])
    for n in range(len(soft)):
        soft[n] = (turn * matched[n // DATA_CARRIERS, n % DATA_CARRIERS]).real
    return soft


@portable
def smooth_turns(sums: Complex) -> Complex:
    """Unit phasors that take the steady turn that fits `sums` best, and follow what that leaves."""
    step, size = 0.0, 1
    if len(sums) > 4:
        while size <= FINER * len(sums):
            size *= 2
        step = 2 * np.pi * int(np.argmax(ops.power(ops.fft(sums, size)))) / size
    average = np.full(len(sums), 1e-100 + 0j)  # so that silence has a phase
    level, first = ops.turned(sums, -step, 0.0), -(len(SMOOTHING) // 2)
    ops.synthesise(average, 1.0, level, first, SMOOTHING.copy(), 0, len(sums))
    return ops.turned(average / np.sqrt(ops.power(average)), step, 0.0)


@brief
@portable
def tracked(
    spectra: Complex, response: Complex, sent: Complex, drift: float, passes: int
) -> tuple[Complex, float]:
    """Return each symbol's phasor, and the sample clock's drift after `passes` steps from `drift`.

    `sent` is what is known of the last carriers of each symbol. A drift d turns carrier c of
    symbol k by d c (k + 1).
    """
    symbols, count = sent.shape
    first, products = len(CARRIERS) - count, np.empty((symbols, count), np.complex128)
    carriers, centres, stiffness = CARRIERS[first:], np.empty(symbols), 1e-300
    for k in range(symbols):
        weight, moment, inertia = 1e-300, 0.0, 0.0
        for c in range(count):
            expected = sent[k, c] * response[first + c]
            products[k, c] = spectra[k, first + c] * expected.conjugate()
            power = expected.real**2 + expected.imag**2
            weight, moment = weight + power, moment + power * carriers[c]
            inertia += power * carriers[c] ** 2
        # Common phase must not pass for tilt when the channel is stronger on one side.
        centres[k] = moment / weight
        stiffness += (k + 1) ** 2 * (inertia - moment * centres[k])
    sums, moments = np.empty(symbols, np.complex128), np.empty(symbols, np.complex128)
    while True:
        step = np.exp(-1j * drift * carriers)
        untilt = step.copy()
        for k in range(symbols):
            sums[k] = moments[k] = 0
            for c in range(count):
                sums[k] += products[k, c] * untilt[c]
                moments[k] += products[k, c] * untilt[c] * (carriers[c] - centres[k])
                untilt[c] *= step[c]
        phasors, passes = smooth_turns(sums), passes - 1
        if passes < 0:
            return phasors, drift
        for k in range(symbols):
            drift += (k + 1) * (moments[k] * phasors[k].conjugate()).imag / stiffness


@brief
@portable
def payload_soft_bits(
    spectra: Complex, response: Complex, phasors: Complex, drift: float, order: int
) -> Real:
    """Return the payload's soft bits, as they were sent. The turns are as `tracked` gives them."""
    spectra = ops.borrowed(spectra)
    matched = np.empty((len(spectra) - HEADER_SYMBOLS, DATA_CARRIERS), np.complex128)
    gains, step = np.empty(matched.shape), np.exp(-1j * drift * CARRIERS[:DATA_CARRIERS])
    weights, powers = np.conj(response[:DATA_CARRIERS]), ops.power(response)
    weights *= step**HEADER_SYMBOLS
    for row in range(len(matched)):
        k = HEADER_SYMBOLS + row
        ops.multiply(weights, 1.0, weights, step)
        ops.multiply(matched[row], phasors[k].conjugate(), weights, spectra[k, :DATA_CARRIERS])
        for c in range(DATA_CARRIERS if order > 2 else 0):
            gains[row, c] = powers[c]
    return soft_bits(matched.ravel(), gains.ravel(), order)


@portable
def solve_toeplitz(lags: Complex, ridge: float, rhs: Complex) -> Complex:
    """Solve the Hermitian system whose first column is `lags`. LAPACK leaves threads spinning."""
    matrix = np.zeros((len(rhs), len(rhs)), np.complex128)
    for row in range(len(rhs)):
        for column in range(row + 1):
            matrix[row, column] = lags[row - column]
    return ops.cholesky_solve(ops.cholesky(matrix, ridge), rhs)
