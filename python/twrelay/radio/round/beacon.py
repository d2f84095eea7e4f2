"""The relay's beacon: a preamble of its own, a pause, and the round's number."""

from __future__ import annotations

import hashlib
import math
import zlib

import numpy as np

from ...dsp import channel
from ...dsp.burst import Burst
from ...dsp.checks import Complex
from ...dsp.preamble import Preamble

BITS = 48  # 32 of round number and 16 of check


class Beacon:
    """The bits are differential BPSK, each spread over one block of pseudo-random chips.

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
        return np.concatenate(
            [self.preamble.samples, pause, (signs[:, None] * self._chips).ravel()]
        )

    def number(self, samples: Complex, burst: Burst) -> int | None:
        """Read the beacon that starts at samples[0]. None if it is not a beacon of this plan."""
        first, taps = self._data_at + burst.partner_first_tap, burst.partner_channel
        heard = samples[first : first + self._chips.size + len(taps) - 1]
        heard = (heard - heard.mean()) * channel.oscillator(-burst.cfo_hz, len(heard))
        matched = np.correlate(heard, taps, "valid").reshape(self._chips.shape)
        symbols = np.sum(matched * np.conj(self._chips), axis=1)
        word = np.packbits(np.real(symbols[1:] * np.conj(symbols[:-1])) < 0).tobytes()
        number = int.from_bytes(word[:4], "big")
        return number if word == self._word(number) else None


def arrival(burst: Burst) -> float:
    """When the partner's first path arrived, as an index in the stream with a fraction."""
    return burst.sample + burst.partner_first_tap + first_path(burst.partner_channel)


def first_path(taps: Complex) -> float:
    """Its place among the taps, to a fraction of a sample.

    The strongest path would not do: the answer crosses the channel again, doubling its delay.
    """
    fine, size = 16, 2 * len(taps)
    spectrum = np.fft.fft(taps, size) * np.cos(np.pi * np.fft.fftfreq(size, 1.0)) ** 0.5
    padded = np.insert(spectrum, len(taps), np.zeros((fine - 1) * size))
    power = np.abs(np.fft.ifft(padded))[: fine * len(taps)] ** 2
    return float(np.argmax(power > 0.35 * power.max())) / fine + 0.6  # a lone path rises this early
