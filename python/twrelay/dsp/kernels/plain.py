"""The hot loops, in their plain NumPy form. `compiled` has the twin of each.

Several speak of the *columns* of a template: column k is the template placed so that it
starts at sample `first + k`, and only rows `lo` to `hi` count.
"""

from typing import TypeVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ..checks import Complex, Real
from ..qfilter import apply_q

HOP = 8  # samples that the trigger scores at a time
# Rounding must not decide between the equal peaks of a noiseless burst.
METRIC_STEP = 2.0**-16
MIN_ENERGY = 1e-36  # of a hop; single precision underflows not far below
# Behind the Q filter, noise moves a score 2.5 times as much, in power, across the rotation.
CROSS_DISCOUNT = 1 - 1 / 2.5
Value = TypeVar("Value")


def borrowed(arguments: Value) -> Value:
    """A function's own arguments, of which it returns no part. Its caller keeps them alive.

    Numba then counts no references to their arrays, which would take a fifth of a burst's time.
    """
    return arguments


def energy(x: Complex) -> float:
    return float(np.vdot(x, x).real)


def total(x: Complex) -> complex:
    return complex(x.sum())


def subtract_constant(x: Complex, value: complex) -> None:
    x -= value


def finite_run(samples: Complex, middle: int, lo: int, hi: int) -> tuple[int, int]:
    """The stretch around `middle`, within lo to hi, that holds no NaN or Inf."""
    bad = np.flatnonzero(~np.isfinite(samples))
    return int(bad[bad < middle].max(initial=lo - 1)) + 1, int(bad[bad >= middle].min(initial=hi))


def inner(a: Complex, b: Complex) -> complex:
    """a^H b."""
    return complex(np.vdot(a, b))


def power(x: Complex) -> Real:
    return np.square(x.real) + np.square(x.imag)


def add_scaled(a: Complex, scale: float, b: Complex) -> Complex:
    return a + scale * b


def multiply(out: Complex, scale: complex, a: Complex, b: Complex) -> None:
    out[:] = scale * a * b


def turned(x: Complex, step: float, phase: float) -> Complex:
    """x[n] exp(j (step n + phase))."""
    return x * np.exp(1j * (step * np.arange(len(x)) + phase))


def ramped(x: Complex, centre: float) -> Complex:
    """j (n - centre) x[n], the derivative of a turning signal by its frequency."""
    return 1j * (np.arange(len(x)) - centre) * x


def bent(signal: Complex, first: int, length: int, mode: int, lo: int, hi: int) -> Complex:
    """The signal's change when its phase follows `mode` half cycles of a cosine over `length`."""
    out, angles = np.zeros_like(signal), np.pi * mode * (np.arange(lo, hi) - first + 0.5) / length
    out[lo:hi] = 1j * np.cos(angles) * signal[lo:hi]
    return out


def walk_gain(signal: Complex, weights: Complex) -> float:
    """The variance of Re(weights^H e), where e is the signal's change under a unit phase walk."""
    return float(np.sum(np.cumsum(np.imag(np.conj(signal) * weights)[::-1]) ** 2))


def weakest_axis(x: Complex) -> float:
    """The variance of x along the direction of the complex plane where that is least."""
    x = x - x.mean()
    return float(np.mean(power(x)) - abs(np.mean(x * x))) / 2


def at_the_rails(x: Complex, band: float) -> tuple[int, int]:
    """How many of the I and Q values equal their highest or lowest, and how many are just short.

    Just short is within `band`, or on the very next level of a coarse converter. Where no extreme
    repeats, both counts are 0.
    """
    on = near = 0
    for values in (x.real, -x.real, x.imag, -x.imag):
        inner = values[values < values.max()]
        on += len(values) - len(inner) - 1
        near += int(np.sum(inner >= min(values.max() - band, inner.max(initial=-np.inf))))
    return on, near if on else 0


def moving_sum(x: Real, length: int) -> Real:
    return np.convolve(x, np.ones(length), "valid")


def fft(x: Complex, size: int) -> Complex:
    """The transform of x, padded to `size`, which is a power of two. Numba lacks NumPy's."""
    return np.fft.fft(x, size)


def _columns(template: Complex, first: int, count: int, lo: int, hi: int) -> Complex:
    index = np.arange(lo, hi)[:, None] - (first + np.arange(count))
    inside = (index >= 0) & (index < len(template))
    return np.append(template, 0)[np.where(inside, index, -1)]


def correlate(out: Complex, x: Complex, template: Complex, first: int, lo: int, hi: int) -> None:
    """out = columns^H x."""
    out[:] = np.conj(_columns(template, first, len(out), lo, hi)).T @ x[lo:hi]


def synthesise(
    out: Complex, sign: float, template: Complex, first: int, taps: Complex, lo: int, hi: int
) -> None:
    """out += sign columns @ taps."""
    begin, end = max(lo, first), min(hi, first + len(template) + len(taps) - 1)
    if begin < end and len(template) and len(taps):
        out[begin:end] += sign * np.convolve(template, taps)[begin - first : end - first]


def gram(
    out: Complex, row: int, column: int,
    a: Complex, a_first: int, a_count: int,
    b: Complex, b_first: int, b_count: int,
    lo: int, hi: int,
) -> None:  # fmt: skip
    """Write (columns of a)^H (columns of b) into `out`, from the given row and column.

    What lies above the diagonal of `out` may be left out.
    """
    left, right = _columns(a, a_first, a_count, lo, hi), _columns(b, b_first, b_count, lo, hi)
    out[row : row + a_count, column : column + b_count] = np.conj(left).T @ right


def cholesky(matrix: Complex, ridge: float) -> Complex:
    """The lower factor of matrix + ridge I, of which only the lower triangle is read."""
    return np.linalg.cholesky(matrix + ridge * np.eye(len(matrix), dtype=complex))


def cholesky_solve(factor: Complex, rhs: Complex) -> Complex:
    return np.linalg.solve(np.conj(factor).T, np.linalg.solve(factor, rhs))


def fold(x: Complex, first: int, count: int, block_len: int, blocks: int, angle: float) -> Complex:
    """`count` samples of the sum of x over `blocks` blocks, with their rotation undone."""
    index = first + block_len * np.arange(blocks)[:, None] + np.arange(count)
    return np.exp(-1j * angle * np.arange(blocks)) @ x[index]


def beam_powers(x: Complex, first: int, block_len: int, beams: Complex) -> Real:
    """The energy that each row of weights draws from the blocks that begin at `first`."""
    blocks = x[first : first + beams.shape[1] * block_len].reshape(-1, block_len)
    if block_len >= 4:  # removes DC exactly, and costs the partner 1 / L of its energy
        blocks = blocks - blocks.mean(axis=1, keepdims=True)
    return power(beams @ blocks).sum(axis=1)


def widened(samples: Complex, size: int) -> Complex:
    """The samples in double precision, cut or padded to `size`, with NaN and Inf zeroed."""
    x, kept = np.zeros(size, complex), samples[:size]
    x[: len(kept)] = np.where(np.isfinite(kept), kept, 0)
    return x


def normalised(samples: Complex) -> tuple[Complex, float]:
    """The samples `widened` and at unit power, and their RMS."""
    x = widened(samples, len(samples))
    scale = float(np.sqrt(energy(x) / len(x)))
    return (x / scale if scale > 0 else x), scale


def hop_scores(samples: Complex, first: int, count: int, lag: int, rotation: complex) -> Complex:
    """The lag-L correlation coefficient of the Q filter's output, for each hop from `first`.

    Each hop loses the means of its even and its odd samples, which removes DC and the echo's
    ringing at the Nyquist frequency. Each has its own normalisation, so that neither the edges
    of a strong echo nor a NaN can outvote its neighbours.
    """
    with np.errstate(all="ignore"):
        raw = samples[first - 2 * lag : first + count * HOP].astype(complex)
        z = apply_q(raw, lag, rotation)
        halves = z[lag:].reshape(count, -1, 2), z[:-lag].reshape(count, -1, 2)
        late, early = ((x - x.mean(axis=1, keepdims=True)).reshape(count, HOP) for x in halves)
        late_energy, early_energy = power(late).sum(axis=1), power(early).sum(axis=1)
        # The Q filter alone gives noise a coefficient of -rotation / 2.
        bias = rotation / 2 * np.sqrt(late_energy * early_energy)
        total = (late_energy + early_energy) / 2
        scores = ((late * np.conj(early)).sum(axis=1) + bias) / total
        return np.where((total > MIN_ENERGY) & np.isfinite(scores), scores, 0)


def peaks(
    scores: Complex, window: int, spacing: int, level: float, rotation: complex
) -> NDArray[np.int64]:
    """Where the mean of `window` scores exceeds `level` and is highest within `spacing`.

    The first and last `spacing` positions serve only as neighbours.
    """
    means = sliding_window_view(scores, window).mean(axis=1)
    across = np.imag(means * np.conj(rotation))
    metric = np.floor((power(means) - CROSS_DISCOUNT * across**2) / METRIC_STEP)
    around = sliding_window_view(metric, 2 * spacing + 1)
    strong = np.flatnonzero(around[:, spacing] > level**2 / METRIC_STEP)
    return strong[np.argmax(around[strong], axis=1) == spacing] + spacing


def variance(samples: Complex) -> float:
    with np.errstate(invalid="ignore"):
        return float(np.var(samples.astype(complex)))


def tone_share(
    samples: Complex, first: int, blocks: int, rotation: complex, angle: float, bins: Complex
) -> float:
    """The share of the strongest spectral line in the Q-filtered blocks that turn by `angle`."""
    block_len = len(bins)
    with np.errstate(all="ignore"):
        raw = samples[first - block_len : first + blocks * block_len].astype(complex)
        z = apply_q(raw, block_len, rotation)
        block = fold(z - z.mean(), 0, block_len, block_len, blocks, angle)
        lines = power(bins @ turned(block, -angle / block_len, 0.0))
        return float(lines.max() / lines.sum())


def filter_and_turn(x: Complex, taps: Complex, step: float, phase: float) -> Complex:
    """The full convolution of x with the taps, then turned; in single precision."""
    return turned(np.convolve(x, taps), step, phase).astype(np.complex64)
