"""The relay's beacon: a preamble of its own, a pause, and the round's number."""

import functools
import hashlib
import math
import zlib

import numpy as np
from numpy.typing import NDArray

from ...dsp.burst import Burst, flawless_burst
from ...dsp.checks import Complex
from ...dsp.kernels import plain as ops
from ...dsp.kernels.switch import brief, fastest, portable
from ...dsp.preamble import Preamble

BITS = 48  # 32 of round number and 16 of check
FINE = 16  # places tried for a path, in each sample


class Beacon:
    """Makes and reads beacons. Each bit is differential BPSK, on a block of pseudo-random chips.

    The check covers `settings` too, so that a source with another plan does not answer.
    """

    def __init__(self, block_len: int, num_blocks: int, settings: bytes) -> None:
        root = next(r for r in range(3, 99) if math.gcd(r, block_len) == 1)
        self.preamble, self._settings = Preamble(block_len, num_blocks, math.pi, root), settings
        self._data_at = len(self.preamble) + 3 * block_len
        self.pause = slice(len(self.preamble) + block_len, self._data_at)  # once it has rung out
        random = hashlib.shake_128(b"gr-twrelay beacon 1").digest((BITS + 1) * block_len)
        self._chips = 1j ** (np.frombuffer(random, np.uint8) % 4).reshape(BITS + 1, block_len)

    def __len__(self) -> int:
        return self._data_at + self._chips.size

    def _word(self, number: int) -> bytes:
        count = (number % (1 << 32)).to_bytes(4, "big")
        return count + (zlib.crc32(count + self._settings) & 0xFFFF).to_bytes(2, "big")

    def samples(self, number: int) -> Complex:
        bits = np.unpackbits(np.frombuffer(self._word(number), np.uint8))
        signs = np.cumprod(np.r_[1, 1 - 2.0 * bits])
        pause = np.zeros(self._data_at - len(self.preamble))
        data = (signs[:, None] * self._chips).ravel()
        return np.concatenate([self.preamble.samples, pause, data])

    def number(self, samples: Complex, burst: Burst) -> int | None:
        """Read the beacon that starts at samples[0]. None if it is not a beacon of this plan."""
        first, taps = self._data_at + burst.partner_first_tap, burst.partner_channel
        heard = samples[first : first + self._chips.size + len(taps) - 1].astype(complex)
        bits = fastest(_despread)(heard, 2 * np.pi * burst.cfo_hz, taps.copy(), self._chips)
        word = np.packbits(bits).tobytes()
        number = int.from_bytes(word[:4], "big")
        return number if word == self._word(number) else None


@brief
@portable
def _despread(heard: Complex, step: float, taps: Complex, chips: Complex) -> NDArray[np.bool_]:
    """Return the bits in `heard`, which came through `taps` and turns by `step` rad/sample."""
    ops.subtract_constant(heard, ops.total(heard) / len(heard))
    matched = np.empty(chips.size, np.complex128)
    ops.correlate(matched, ops.turned(heard, -step, 0.0), taps, 0, 0, len(heard))
    rows, bits, before = matched.reshape(chips.shape), np.empty(len(chips), np.bool_), 0j
    for k in range(len(chips)):
        symbol = ops.inner(chips[k], rows[k])
        bits[k], before = (symbol * before.conjugate()).real < 0, symbol
    return bits[1:]


def arrival(burst: Burst) -> float:
    """When the partner's first path arrived, as an index in the stream with a fraction."""
    return burst.sample + burst.partner_first_tap + first_path(burst.partner_channel)


def first_path(taps: Complex) -> float:
    """Return the first path's place among the taps, to a fraction of a sample.

    The strongest path would not do: the answer crosses the channel again, doubling its delay.
    """
    place = fastest(_rise)(np.array(taps, complex), _pulse(len(taps)))
    return place / FINE + 0.6  # a lone path rises this early


@functools.cache
def _pulse(count: int) -> Complex:
    """Return what interpolates `count` taps: a row for each fraction, from lag 1 - count on."""
    size = 2 * count
    window = np.cos(np.pi * np.fft.fftfreq(size, 1.0)) ** 0.5
    pulse = np.fft.ifft(np.insert(window, count, np.zeros((FINE - 1) * size)))
    return pulse[FINE * np.arange(1 - count, count) + np.arange(FINE)[:, None]]


@brief
@portable
def _rise(taps: Complex, pulse: Complex) -> int:
    """Return the first place, in FINE parts of a sample, at which the taps' power has risen."""
    fine = np.zeros((FINE, len(taps)), np.complex128)
    for k in range(FINE):
        ops.synthesise(fine[k], 1.0, pulse[k], 1 - len(taps), taps, 0, len(taps))
    power = ops.power(fine.T.copy().ravel())
    return int(np.argmax(power > 0.35 * power.max()))


def compile_now(beacon: Beacon) -> None:
    """Compile what reads a beacon, which a live stream could not wait for."""
    burst = flawless_burst()
    beacon.number(beacon.samples(0), burst)
    arrival(burst)
