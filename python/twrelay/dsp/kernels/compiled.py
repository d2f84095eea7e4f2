"""Numba twins of `plain`, which documents them. Importing this registers them.

Indices are unsigned where it matters: Numba's handling of negative ones stops vectorisation.
"""

import cmath
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import uint64 as unsigned
from numba.extending import overload, register_jitable
from numpy.typing import NDArray

from ..checks import Complex, Real
from . import plain
from .plain import CROSS_DISCOUNT, HOP, METRIC_STEP, MIN_ENERGY
from .simd import FIR_WIDTH, axpy, centre_hop, dot, fir, hop_sums, uncounted

# NaN and Inf must keep their meaning, so this is less than full fast-math.
JIT_OPTIONS: dict[str, Any] = {
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
    "error_model": "numpy",
}
TILE = 128  # values worked on at a time, small enough to stay in the first-level cache
FEW = 3  # with no more taps or outputs than this, `fir` would mostly multiply zeros
Loop = Callable[..., Any]
TWINS: dict[Loop, Loop] = {}


def replaces(reference: Loop, allocates: bool = True) -> Callable[[Loop], Loop]:
    def register(kernel: Loop) -> Loop:
        TWINS[reference] = kernel
        options = {**JIT_OPTIONS, "_nrt": allocates}  # without it, no reference counting
        overload(reference, jit_options=options, strict=False)(lambda *_: kernel)
        return kernel

    return register


@replaces(plain.borrowed)
def borrowed(arguments: Any) -> Any:
    return uncounted(arguments)


@replaces(plain.energy, allocates=False)
def energy(x: Complex) -> float:
    return dot(x, 0, x, 0, len(x)).real


@replaces(plain.total, allocates=False)
def total(x: Complex) -> complex:
    result = 0j
    for n in range(len(x)):
        result += x[n]
    return result


@replaces(plain.subtract_constant, allocates=False)
def subtract_constant(x: Complex, value: complex) -> None:
    for n in range(len(x)):
        x[n] -= value


@replaces(plain.finite_run, allocates=False)
def finite_run(samples: Complex, middle: int, lo: int, hi: int) -> tuple[int, int]:
    for n in range(len(samples)):
        if not (abs(samples[n].real) < np.inf and abs(samples[n].imag) < np.inf):
            if n >= middle:
                return lo, min(hi, n)
            lo = max(lo, n + 1)
    return lo, hi


@replaces(plain.inner, allocates=False)
def inner(a: Complex, b: Complex) -> complex:
    return dot(a, 0, b, 0, len(a))


@replaces(plain.power)
def power(x: Complex) -> Real:
    out = np.empty(len(x))
    for n in range(len(x)):
        out[n] = x[n].real * x[n].real + x[n].imag * x[n].imag
    return out


@replaces(plain.add_scaled)
def add_scaled(a: Complex, scale: float, b: Complex) -> Complex:
    (a, b), out = uncounted((a, b)), np.empty(len(a), np.complex128)
    for n in range(len(a)):
        out[n] = complex(a[n].real + scale * b[n].real, a[n].imag + scale * b[n].imag)
    return out


@replaces(plain.multiply, allocates=False)
def multiply(out: Complex, scale: complex, a: Complex, b: Complex) -> None:
    for n in range(len(out)):
        out[n] = scale * a[n] * b[n]


@replaces(plain.turned)
def turned(x: Complex, step: float, phase: float) -> Complex:
    out = np.empty(len(x), np.complex128)
    phasor, turn = cmath.rect(1.0, phase), cmath.rect(1.0, step)
    for n in range(len(x)):
        out[n] = x[n] * phasor
        phasor *= turn
    return out


@replaces(plain.ramped)
def ramped(x: Complex, centre: float) -> Complex:
    out = np.empty(len(x), np.complex128)
    for n in range(len(x)):
        out[n] = complex(-(n - centre) * x[n].imag, (n - centre) * x[n].real)
    return out


@replaces(plain.bent)
def bent(signal: Complex, first: int, length: int, mode: int, lo: int, hi: int) -> Complex:
    out, step = np.zeros(len(signal), np.complex128), math.pi * mode / length
    now, before = math.cos(step * (lo - first + 0.5)), math.cos(step * (lo - first - 0.5))
    twice = 2 * math.cos(step)
    for n in range(unsigned(lo), unsigned(hi)):
        out[n] = complex(-now * signal[n].imag, now * signal[n].real)
        now, before = twice * now - before, now
    return out


@replaces(plain.walk_gain, allocates=False)
def walk_gain(signal: Complex, weights: Complex) -> float:
    later = result = 0.0
    for n in range(len(signal) - 1, -1, -1):
        later += signal[n].real * weights[n].imag - signal[n].imag * weights[n].real
        result += later * later
    return result


@replaces(plain.weakest_axis, allocates=False)
def weakest_axis(x: Complex) -> float:
    mean, squares, size = plain.total(x) / len(x), 0j, 0.0
    for n in range(len(x)):
        value = x[n] - mean
        squares, size = squares + value * value, size + value.real**2 + value.imag**2
    return (size - abs(squares)) / (2 * len(x))


@replaces(plain.at_the_rails, allocates=False)
def at_the_rails(x: Complex, band: float) -> tuple[int, int]:
    left = right = x[0].real
    low = high = x[0].imag
    for n in range(len(x)):
        left, right = min(left, x[n].real), max(right, x[n].real)
        low, high = min(low, x[n].imag), max(high, x[n].imag)
    on, near = -4, 0
    for n in range(len(x)):
        on += (x[n].real == left) + (x[n].real == right) + (x[n].imag == low) + (x[n].imag == high)
    for side in range(4 if on else 0):
        a, b = float((side == 0) - (side == 1)), float((side == 2) - (side == 3))
        top = second = -np.inf
        for n in range(len(x)):
            value = a * x[n].real + b * x[n].imag
            if value > second and value != top:
                top, second = max(top, value), min(top, value)
        floor = min(top - band, second)
        for n in range(len(x)):
            value = a * x[n].real + b * x[n].imag
            near += (value >= floor) & (value < top)
    return on, near


@replaces(plain.moving_sum)
def moving_sum(x: Real, length: int) -> Real:
    out = np.empty(len(x) - length + 1)
    total = 0.0
    for n in range(length):
        total += x[n]
    for n in range(unsigned(len(out) - 1)):
        out[n] = total
        total += x[n + unsigned(length)] - x[n]
    out[-1] = total
    return out


@replaces(plain.fft)
def fft(x: Complex, size: int) -> Complex:
    # Stockham's order: `now` holds `width` interleaved transforms, and each pass merges two.
    now, then = plain.widened(x, size), np.empty(size, np.complex128)
    turns = plain.turned(np.ones(size // 2, np.complex128), -2 * math.pi / size, 0.0)
    half, width = unsigned(size // 2), unsigned(size // 2)
    while width:
        for k in range(unsigned(0), half, width):
            for n in range(k, k + width):
                even, odd = now[n + k], now[n + k + width] * turns[k]
                then[n], then[n + half] = even + odd, even - odd
        now, then, width = then, now, width // unsigned(2)
    return now


@register_jitable(**JIT_OPTIONS)  # type: ignore[untyped-decorator]
def _sliding(
    taps: Complex, sign: float, x: Complex, first: int, step: int, count: int, lo: int, hi: int
) -> Complex:
    """`fir` for at least `count` outputs and a step of +-1, with x taken as zero outside lo:hi."""
    size, reach = count + -count % FIR_WIDTH, len(taps) - 1
    base = first if step > 0 else first - reach
    work = np.empty(2 * size + reach, np.complex128)  # the outputs, and then the padded inputs
    begin = min(max(lo - base, 0), size + reach)
    end = max(min(hi - base, size + reach), begin)
    for n in range(unsigned(size), unsigned(size + begin)):
        work[n] = 0
    for n in range(unsigned(end - begin)):
        work[unsigned(size + begin) + n] = x[unsigned(base + begin) + n]
    for n in range(unsigned(size + end), unsigned(len(work))):
        work[n] = 0
    for n in range(0, size, FIR_WIDTH):
        fir(work, n, taps, sign, work, size + first - base + n, step)
    return work


@replaces(plain.correlate)
def correlate(out: Complex, x: Complex, template: Complex, first: int, lo: int, hi: int) -> None:
    out, x, template = uncounted((out, x, template))
    count = len(out)
    if count >= FIR_WIDTH and lo <= first and first + count + len(template) - 1 <= hi:
        for n in range(0, count, FIR_WIDTH):
            at = min(n, count - FIR_WIDTH)
            fir(out, at, template, -1.0, x, first + at, 1)
    elif count > FEW:
        sums = _sliding(template, -1.0, x, first, 1, count, lo, hi)
        for k in range(count):
            out[k] = sums[k]
    else:
        for k in range(count):
            at = first + k
            begin = max(lo, at)
            out[k] = dot(template, begin - at, x, begin, min(hi, at + len(template)) - begin)


@replaces(plain.synthesise)
def synthesise(
    out: Complex, sign: float, template: Complex, first: int, taps: Complex, lo: int, hi: int
) -> None:
    out, template, taps = uncounted((out, template, taps))
    short, long = (taps, template) if len(taps) <= len(template) else (template, taps)
    begin, end = max(lo, first), min(hi, first + len(short) + len(long) - 1)
    if len(short) > FEW and begin < end:
        for at in range(begin, end, 8 * TILE):
            count = min(8 * TILE, end - at)
            sums = _sliding(short, 1.0, long, at - first, -1, count, 0, len(long))
            axpy(out, at, sign, sums, 0, count)
        return
    for k in range(len(short)):
        at = first + k
        begin = max(lo, at)
        axpy(out, begin, sign * short[k], long, begin - at, min(hi, at + len(long)) - begin)


@replaces(plain.gram)
def gram(
    out: Complex, row: int, column: int,
    a: Complex, a_first: int, a_count: int,
    b: Complex, b_first: int, b_count: int,
    lo: int, hi: int,
) -> None:  # fmt: skip
    if a_count == 0 or b_count == 0:
        return
    out, a, b = uncounted((out, a, b))
    width = out.shape[1]
    flat, corner = out.reshape(out.size), row * width + column
    top = flat[corner : corner + b_count]
    a_rows = max(lo - a_first, 0), min(hi - a_first, len(a))
    plain.correlate(top, a, b, b_first - a_first, a_rows[0], a_rows[1])
    for j in range(b_count):
        top[j] = top[j].conjugate()
    if a_count == 1:
        return
    work = np.empty(a_count + 2 * b_count, np.complex128)
    left, b_rows = work[:a_count], (max(lo - b_first, 0), min(hi - b_first, len(b)))
    plain.correlate(left, b, a, a_first - b_first, b_rows[0], b_rows[1])
    # Down a diagonal, the product in row lo - 1 enters the sum and that in row hi - 1 leaves it.
    for side, edge in enumerate((lo - 1, hi - 1)):
        for j in range(b_count):
            at = edge - b_first - j
            work[a_count + side * b_count + j] = b[unsigned(at)] if 0 <= at < len(b) else 0j
    for i in range(1, a_count):
        here = corner + i * width
        flat[here] = left[i]
        for j in range(unsigned(b_count - 1)):
            flat[unsigned(here + 1) + j] = flat[unsigned(here - width) + j]
        for side, edge in enumerate((lo - 1, hi - 1)):
            at = edge - a_first - i + 1
            if 0 <= at < len(a):
                factor = (1 - 2 * side) * a[unsigned(at)].conjugate()
                axpy(flat, here + 1, factor, work, a_count + side * b_count, b_count - 1)


@replaces(plain.cholesky)
def cholesky(matrix: Complex, ridge: float) -> Complex:
    # Each column is worked out from the earlier ones, which are kept as rows of `columns` too.
    size = len(matrix)
    width = size + FIR_WIDTH
    flat, columns = np.zeros(size * size, np.complex128), np.zeros(size * width, np.complex128)
    for j in range(size):
        for i in range(j, size, FIR_WIDTH):
            fir(columns, j * width + i, flat[j * size : j * size + j], -1.0, columns, i, width)
        pivot = matrix[j, j].real + ridge - columns[j * width + j].real
        root = math.sqrt(max(pivot, ridge))
        flat[j * size + j], scale = root, 1 / root
        for i in range(j + 1, size):
            rest = matrix[unsigned(i), unsigned(j)] - columns[unsigned(j * width + i)]
            value = complex(rest.real * scale, rest.imag * scale)
            flat[unsigned(i * size + j)] = columns[unsigned(j * width + i)] = value
    return flat.reshape(size, size)


@replaces(plain.cholesky_solve)
def cholesky_solve(factor: Complex, rhs: Complex) -> Complex:
    # Works on the conjugate of the solution, so that both passes run along rows.
    (factor, rhs), size = uncounted((factor, rhs)), len(rhs)
    flat = factor.reshape(size * size)
    out = np.empty(size, np.complex128)
    for i in range(size):
        rest = rhs[i].conjugate() - dot(flat, i * size, out, 0, i)
        scale = 1 / flat[i * size + i].real
        out[i] = complex(rest.real * scale, rest.imag * scale)
    for i in range(size - 1, -1, -1):
        scale = 1 / flat[i * size + i].real
        value = complex(out[i].real * scale, out[i].imag * scale)
        out[i] = value.conjugate()
        axpy(out, 0, -value, flat, i * size, i)
    return out


@replaces(plain.fold)
def fold(x: Complex, first: int, count: int, block_len: int, blocks: int, angle: float) -> Complex:
    out = np.zeros(count, np.complex128)
    phasor, turn = 1 + 0j, cmath.rect(1.0, -angle)
    for block in range(blocks):
        axpy(out, 0, phasor, x, first + block * block_len, count)
        phasor *= turn
    return out


@replaces(plain.beam_powers)
def beam_powers(x: Complex, first: int, block_len: int, beams: Complex) -> Real:
    count, blocks = beams.shape
    width = block_len + -block_len % FIR_WIDTH
    work, out = np.zeros((blocks + 1) * width, np.complex128), np.empty(count)
    for i in range(blocks):
        block = x[first + i * block_len : first + (i + 1) * block_len]
        mean = plain.total(block) * (1 / block_len) if block_len >= 4 else 0j
        for n in range(unsigned(block_len)):
            work[unsigned((i + 1) * width) + n] = block[n] - mean
    for k in range(count):
        for n in range(0, width, FIR_WIDTH):
            fir(work, n, beams[k], 1.0, work, width + n, width)
        out[k] = dot(work, 0, work, 0, width).real
    return out


@replaces(plain.widened)
def widened(samples: Complex, size: int) -> Complex:
    out, kept = np.empty(size, np.complex128), min(size, len(samples))
    for n in range(unsigned(kept)):
        real, imag = float(samples[n].real), float(samples[n].imag)
        finite = abs(real) + abs(imag) < np.inf
        out[n] = complex(real if finite else 0.0, imag if finite else 0.0)
    for n in range(unsigned(kept), unsigned(size)):
        out[n] = 0
    return out


@replaces(plain.normalised)
def normalised(samples: Complex) -> tuple[Complex, float]:
    out = plain.widened(samples, len(samples))
    scale = math.sqrt(plain.energy(out) / len(out))
    if scale > 0:
        for n in range(len(out)):
            out[n] = complex(out[n].real * (1 / scale), out[n].imag * (1 / scale))
    return out, scale


@replaces(plain.hop_scores)
def hop_scores(samples: Complex, first: int, count: int, lag: int, rotation: complex) -> Complex:
    single, turn = np.float32, np.complex64(rotation)
    scores, sums = np.empty(count + TILE, np.complex64), np.zeros(4 * TILE, single)
    # Where the lag is a whole number of hops, each hop serves twice: first late, then early.
    ahead = lag // HOP if lag % HOP == 0 and lag < TILE * HOP else TILE
    hops = np.zeros((ahead + TILE) * HOP, np.complex64)
    for done in range(0, count, TILE):
        at, todo = first + done * HOP, min(TILE, count - done)
        for hop in range(min(ahead, todo)):
            centre_hop(hops, hop * HOP, samples, at - lag + hop * HOP, lag, turn)
        for hop in range(todo):
            centre_hop(hops, (ahead + hop) * HOP, samples, at + hop * HOP, lag, turn)
        for hop in range(0, todo, 4):
            hop_sums(sums, 4 * hop, hops, (ahead + hop) * HOP, hop * HOP)
        # Always a whole tile, stale values and all, so that rounding is the same for every hop.
        for hop in range(TILE):
            late, early = sums[unsigned(4 * hop)], sums[unsigned(4 * hop + 1)]
            scale = single(2) / (late + early)
            bias = single(0.5) * np.sqrt(abs(late * scale * (single(2) - late * scale)))
            real = sums[unsigned(4 * hop + 2)] * scale + bias * turn.real
            imag = sums[unsigned(4 * hop + 3)] * scale + bias * turn.imag
            usable = (late + early > single(2 * MIN_ENERGY)) & (
                real * real + imag * imag < single(4)
            )
            scores[unsigned(done + hop)] = complex(
                real if usable else single(0), imag if usable else single(0)
            )
    return scores[:count]


@replaces(plain.peaks)
def peaks(
    scores: Complex, window: int, spacing: int, level: float, rotation: complex
) -> NDArray[np.int64]:
    count = len(scores) - window + 1
    # Sums over 1, 2, 4... hops, of which those that make up the window are added.
    runs, sums = scores.view(np.float32), np.zeros(2 * count, np.float32)
    length, covered = 1, 0
    while True:
        if window & length:
            for n in range(unsigned(2 * count)):
                sums[n] += runs[n + unsigned(2 * covered)]
            covered += length
        if covered == window:
            break
        longer = np.empty(len(runs) - 2 * length, np.float32)
        for n in range(unsigned(len(longer))):
            longer[n] = runs[n] + runs[n + unsigned(2 * length)]
        runs, length = longer, 2 * length
    metric, scale = np.empty(count), 1 / (window * window * METRIC_STEP)
    for n in range(count):
        real, imag = float(sums[unsigned(2 * n)]), float(sums[unsigned(2 * n + 1)])
        across = imag * rotation.real - real * rotation.imag
        metric[n] = np.floor((real * real + imag * imag - CROSS_DISCOUNT * across * across) * scale)
    found = np.empty(count // (spacing + 1) + 1, np.int64)
    size, threshold = 0, level * level / METRIC_STEP
    for n in range(spacing, count - spacing):
        value = metric[unsigned(n)]
        if value > threshold:
            for k in range(1, spacing + 1):
                if metric[unsigned(n - k)] >= value or metric[unsigned(n + k)] > value:
                    break
            else:
                found[size] = n
                size += 1
    return found[:size]


@replaces(plain.variance, allocates=False)
def variance(samples: Complex) -> float:
    real = imag = squares = 0.0
    for n in range(len(samples)):
        a, b = float(samples[n].real), float(samples[n].imag)
        real, imag, squares = real + a, imag + b, squares + a * a + b * b
    return (squares - (real * real + imag * imag) / len(samples)) / len(samples)


@replaces(plain.tone_share)
def tone_share(
    samples: Complex, first: int, blocks: int, rotation: complex, angle: float, bins: Complex
) -> float:
    block_len = len(bins)
    z = np.empty(blocks * block_len, np.complex128)
    total = 0j
    for n in range(unsigned(len(z))):
        z[n] = rotation * samples[unsigned(first - block_len) + n] - samples[unsigned(first) + n]
        total += z[n]
    for n in range(unsigned(len(z))):
        z[n] -= total * (1 / len(z))
    block = plain.fold(z, 0, block_len, block_len, blocks, angle)
    block = plain.turned(block, -angle / block_len, 0.0)
    flat = bins.reshape(block_len * block_len)
    strongest = 0.0
    for k in range(block_len):  # the conjugate DFT has the same lines in another order
        line = dot(flat, k * block_len, block, 0, block_len)
        strongest = max(strongest, line.real * line.real + line.imag * line.imag)
    return strongest / (block_len * plain.energy(block))


@replaces(plain.filter_and_turn)
def filter_and_turn(x: Complex, taps: Complex, step: float, phase: float) -> Complex:
    tail = len(taps) - 1
    out = np.empty(len(x) + tail, np.complex64)
    x_real, x_imag = np.empty(TILE + tail), np.empty(TILE + tail)
    y_real, y_imag = np.empty(TILE), np.empty(TILE)
    turns = plain.turned(np.ones(min(TILE, len(out)), np.complex128), step, 0.0)
    for done in range(0, len(out), TILE):
        todo = unsigned(min(TILE, len(out) - done))
        for n in range(TILE + tail):
            at = done - tail + n
            value = x[unsigned(at)] if 0 <= at < len(x) else np.complex64(0)
            x_real[n], x_imag[n] = value.real, value.imag
        for n in range(TILE):
            y_real[n] = y_imag[n] = 0.0
        phasor = cmath.rect(1.0, phase + step * done)
        for k in range(len(taps)):
            tap, back = taps[k] * phasor, unsigned(tail - k)
            for n in range(todo):
                y_real[n] += tap.real * x_real[n + back] - tap.imag * x_imag[n + back]
                y_imag[n] += tap.real * x_imag[n + back] + tap.imag * x_real[n + back]
        for n in range(todo):
            out[unsigned(done) + n] = complex(y_real[n], y_imag[n]) * turns[n]
    return out
