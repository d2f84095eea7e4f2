"""One radio hop: two oscillators, multipath, delay and noise (the paper's equations 1 and 2)."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from . import checks
from .checks import Complex, Real
from .impairments import phase_walk, with_image
from .kernels import plain
from .kernels.switch import fastest

MAX_TAPS = 4096
MAX_DELAY = 1 << 24
SINC_REACH = 16  # taps either side of a fractional delay


def complex_noise(rng: np.random.Generator, shape: tuple[int, ...]) -> Complex:
    """Circular Gaussian values of unit power."""
    return rng.standard_normal((*shape, 2)).view(complex)[..., 0] * math.sqrt(0.5)


def exponential_powers(num_taps: int, decay: float = 1.0) -> Real:
    """Powers that fall as exp(-n / decay) and sum to 1."""
    powers = np.exp(-np.arange(num_taps) / decay)
    return powers / powers.sum()


def rayleigh_taps(
    rng: np.random.Generator, shape: tuple[int, ...] = (), num_taps: int = 8, decay: float = 1.0
) -> Complex:
    """Independent Rayleigh taps whose mean powers fall as exp(-n / decay) and sum to 1."""
    return complex_noise(rng, (*shape, num_taps)) * np.sqrt(exponential_powers(num_taps, decay))


def delay_taps(fraction: ArrayLike) -> Complex:
    """A windowed sinc that delays by SINC_REACH + fraction samples."""
    time = np.arange(-SINC_REACH, SINC_REACH + 1) - np.asarray(fraction)[..., None]
    return (np.sinc(time) * np.cos(np.pi * time / (2 * SINC_REACH + 2)) ** 2).astype(complex)


def convolve(x: Complex, taps: Complex) -> Complex:
    """Full convolution along the last axis, with the other axes broadcast."""
    if taps.shape[-1] > x.shape[-1]:
        x, taps = taps, x
    length, count = x.shape[-1], taps.shape[-1]
    batch = np.broadcast_shapes(x.shape[:-1], taps.shape[:-1])
    out = np.zeros((*batch, length + count - 1), complex)
    for k in range(count):
        out[..., k : k + length] += taps[..., k, None] * x
    return out


def delayed_copies(x: Complex, count: int) -> Complex:
    """The convolution matrix of x, with a column for each of `count` delays."""
    return convolve(np.eye(count, dtype=complex), x).T


def oscillator(freq: float, length: int) -> Complex:
    """exp(j 2 pi freq n), with freq in cycles/sample."""
    return np.exp(2j * np.pi * freq * np.arange(length))


def baseband_taps(taps: Complex, freq: float) -> Complex:
    """The taps as they act on a signal before it is moved up to `freq`."""
    return taps * oscillator(-freq, taps.shape[-1])


def propagate(x: Complex, taps: Complex, tx_freq: float, rx_freq: float) -> Complex:
    """Up-convert, pass through the taps and down-convert, with no noise."""
    on_air = convolve(x * oscillator(tx_freq, x.shape[-1]), taps)
    return on_air * oscillator(-rx_freq, on_air.shape[-1])


class Link:
    """`propagate` plus delay and noise, on a stream. Frequencies are in cycles/sample.

    With `fading_taps` > 0 the taps are Rayleigh, and are drawn again wherever `process` is told.
    `linewidth` is that of the two oscillators together. `image` is the amplitude of each mixer's
    IQ image, whose phase the seed decides.
    """

    def __init__(
        self,
        taps: ArrayLike = (1.0,),
        fading_taps: int = 0,
        decay: float = 1.0,
        delay: float = 0.0,
        seed: int = 0,
    ) -> None:
        self.tx_freq = self.rx_freq = self.noise_voltage = self.linewidth = self.image = 0.0
        self._fading_taps = checks.integer("fading_taps", fading_taps, 0, MAX_TAPS)
        self._decay = checks.positive("decay", decay)
        self.delay = checks.real("delay", delay, 0, MAX_DELAY)
        seeds = np.random.SeedSequence(checks.integer("seed", seed, 0)).spawn(5)
        *rngs, mixers = map(np.random.default_rng, seeds)
        self._fading_rng, self._radius_rng, self._angle_rng, self._walk_rng = rngs
        self._tx_leak, self._rx_leak = np.exp(2j * np.pi * mixers.random(2)).tolist()
        self._filter = fastest(plain.filter_and_turn)
        self._filter(np.zeros(1, np.complex64), np.ones(1, complex), 0.0, 0.0)  # compile now
        self.set_taps(taps)
        self._redraw()
        self.reset()

    def set_taps(self, taps: ArrayLike) -> None:
        checked = checks.finite_vector("taps", taps, MAX_TAPS)
        if not self._fading_taps:
            self._use(checked)

    def process(self, samples: Complex, redraws: Iterable[int] = ()) -> Complex:
        """Filter the next samples, with new fading from each index in `redraws`."""
        if self.image:
            samples = with_image(samples, self.image * self._tx_leak)
        pieces, first = [], 0
        for index in redraws if self._fading_taps else ():
            pieces.append(self._filtered(samples[first:index]))
            self._redraw()
            first = index
        pieces.append(self._filtered(samples[first:]))
        return self._finished(pieces)

    def flush(self) -> Complex:
        """The tail of the filter."""
        out = self._finished([self._tail])
        self.reset()
        return out

    def reset(self) -> None:
        self._phase = self._walked = 0.0
        self._tail: Complex = np.zeros(0, np.complex64)
        # Zeros still to insert or, if negative, samples of the sinc's lead still to drop.
        self._shift = int(self.delay) - (SINC_REACH if self.delay % 1 else 0)

    def _use(self, taps: Complex) -> None:
        self._taps = convolve(taps, delay_taps(self.delay % 1)) if self.delay % 1 else taps

    def _redraw(self) -> None:
        if self._fading_taps:
            self._use(rayleigh_taps(self._fading_rng, (), self._fading_taps, self._decay))

    def _filtered(self, samples: Complex) -> Complex:
        if len(samples) == 0:
            return samples
        step = 2 * np.pi * (self.tx_freq - self.rx_freq)
        if step == self._phase == 0 and len(self._tail) == 0 and self._taps.tolist() == [1]:
            return samples
        out = self._filter(samples, baseband_taps(self._taps, self.tx_freq), step, self._phase)
        self._phase = (self._phase + step * len(samples)) % (2 * np.pi)
        if len(self._tail) > len(out):  # the taps have been shortened
            out = np.pad(out, (0, len(self._tail) - len(out)))
        out[: len(self._tail)] += self._tail
        self._tail = out[len(samples) :]
        return out[: len(samples)]

    def _noise(self, count: int) -> Complex:
        """Draw noise by Box and Muller's method, which vectorises where NumPy's own does not."""
        radius = np.sqrt(-np.log(1 - self._radius_rng.random(count, np.float32)))
        radius *= self.noise_voltage
        angle = self._angle_rng.random(count, np.float32) * np.float32(2 * np.pi)
        noise = np.empty(count, np.complex64)
        np.multiply(radius, np.cos(angle), out=noise.real)
        np.multiply(radius, np.sin(angle), out=noise.imag)
        return noise

    def _finished(self, pieces: list[Complex]) -> Complex:
        if self._shift > 0:
            pieces, self._shift = [np.zeros(self._shift, np.complex64), *pieces], 0
        out = pieces[0] if len(pieces) == 1 else np.concatenate(pieces)
        if self._shift < 0:
            out, self._shift = out[-self._shift :], min(0, self._shift + len(out))
        # Once the phase has wandered it stays there, so turning the noise off makes no jump.
        if (self.linewidth or self._walked) and len(out):
            walk = phase_walk(self._walk_rng, out.shape, self.linewidth, self._walked)
            out, self._walked = (out * np.exp(1j * walk)).astype(np.complex64), float(walk[-1])
        if self.image:
            out = with_image(out, self.image * self._rx_leak)
        if self.noise_voltage:
            out = out + self._noise(len(out))
        return out
