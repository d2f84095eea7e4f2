"""Frame format 1: the preamble, a pause, a header and a coded OFDM payload."""

from __future__ import annotations

import binascii
import functools
import hashlib
import struct
import zlib
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..dsp import checks
from ..dsp.checks import Complex, Real
from ..dsp.echo.taps import PAUSE
from ..dsp.kernels.switch import brief, fastest, portable
from ..dsp.preamble import Preamble
from . import coding, modulation
from .coding import Bits

Order = NDArray[np.intp]
Signs = NDArray[np.int8]

VERSION = 1
FFT_LEN, PREFIX = 128, 24
SYMBOL_LEN = FFT_LEN + PREFIX
_PILOTS = np.array([-45, -32, -19, -6, 6, 19, 32, 45])
# A grid has a column for each: those with data, and then the pilots.
CARRIERS = np.r_[np.setdiff1d(np.r_[-52:0, 1:53], _PILOTS), _PILOTS]
DATA_CARRIERS = len(CARRIERS) - len(_PILOTS)
HEADER_SYMBOLS, HEADER_BITS = 2, 40
MAX_BYTES = 8192
FFT_SCALE = FFT_LEN / np.sqrt(len(CARRIERS))  # gives the waveform unit power
_PILOT_DFT = np.exp(-2j * np.pi * np.outer(np.arange(FFT_LEN), _PILOTS) / FFT_LEN)


@dataclass(frozen=True)
class Header:
    order: int  # bits on each carrier; 0 when there is no packet
    size: int  # bytes

    @property
    def coded_bits(self) -> int:
        return coding.coded_len(8 * (self.size + 4)) if self.order else 0

    @functools.cached_property
    def symbols(self) -> int:
        """The number of symbols in the whole frame."""
        return HEADER_SYMBOLS + -(-self.coded_bits // (DATA_CARRIERS * max(self.order, 1)))

    def pack(self) -> bytes:
        fields = struct.pack(">BH", VERSION << 4 | self.order, self.size)
        return fields + struct.pack(">H", binascii.crc_hqx(fields, 0xFFFF))

    @classmethod
    @functools.lru_cache(maxsize=64)
    def unpack(cls, data: bytes) -> Header | None:
        header = cls(data[0] & 0xF, int.from_bytes(data[1:3], "big"))
        possible = header.order in (0, 1, 2, 4) and header.size <= MAX_BYTES
        return header if possible and header.pack() == data else None


NO_PACKET = Header(0, 0)


def header_for(size: int | None, modulation_name: str) -> Header:
    checks.choice("modulation", modulation_name, modulation.BITS_PER_SYMBOL)
    if size is None:
        return NO_PACKET
    size = checks.integer("a packet's size in bytes", size, 0, MAX_BYTES)
    return Header(modulation.BITS_PER_SYMBOL[modulation_name], size)


def payload_len(header: Header) -> int:
    """Return the samples that follow the preamble."""
    return PAUSE + header.symbols * SYMBOL_LEN


def frame_len(preamble: Preamble, header: Header) -> int:
    return len(preamble) + payload_len(header)


@functools.cache
def _random_table(purpose: str, source: int, log_size: int) -> Signs:
    seed = f"gr-twrelay frame {VERSION} {purpose} {source}".encode()
    data = hashlib.shake_128(seed).digest(1 << log_size >> 3)
    return 1 - 2 * np.unpackbits(np.frombuffer(data, np.uint8)).view(np.int8)


def _random_signs(purpose: str, source: int, count: int) -> Signs:
    """-1 where the pseudo-random bit is set. Frames of all sizes share a few tables."""
    return _random_table(purpose, source, count.bit_length())[:count]


@functools.lru_cache(maxsize=64)
def pilots(source: int, symbols: int) -> Complex:
    signs = _random_signs("pilots", source, symbols * len(_PILOTS))
    return -signs.reshape(symbols, -1).astype(complex)


@functools.lru_cache(maxsize=64)
def _interleaver(count: int) -> Order:
    """The coded bit in each place: neighbours land far apart in both frequency and time."""
    if count.bit_count() == 1:
        return np.argsort(np.arange(count) * 2654435769 % (1 << 32))
    longer = _interleaver(1 << count.bit_length())  # has the same order, which saves a sort
    return longer.compress(longer < count)


def _spread(data: bytes, purpose: str, source: int, count: int) -> Bits:
    """Encode, repeat to fill `count` bits, interleave and scramble."""
    bits = np.unpackbits(np.frombuffer(data, np.uint8))
    # Each source has its own scrambling, so that equal packets still give unrelated waveforms.
    return fastest(_scattered)(bits, _interleaver(count), _random_signs(purpose, source, count))


@brief
@portable
def _scattered(bits: Bits, order: Order, signs: Signs) -> Bits:
    coded, repeated = coding.encode(bits), np.empty(len(order), np.uint8)
    for n in range(len(order)):
        repeated[n] = coded[n] if n < len(coded) else repeated[n - len(coded)]
    return np.bitwise_xor(np.take(repeated, order), signs < 0)


def _gathered(soft: Real, purpose: str, source: int, coded_bits: int) -> bytes:
    """Undo `_spread`."""
    signs, order = _random_signs(purpose, source, len(soft)), _interleaver(len(soft))
    return np.packbits(coding.decode(fastest(_summed)(soft, order, signs, coded_bits))).tobytes()


@brief
@portable
def _summed(soft: Real, order: Order, signs: Signs, coded_bits: int) -> Bits:
    ordered = np.empty(len(soft))
    for n in range(len(soft)):
        ordered[order[n]] = soft[n] * signs[n]
    for n in range(len(soft) - 1, coded_bits - 1, -1):
        ordered[n - coded_bits] += ordered[n]
    return coding.levels(ordered[:coded_bits])


def payload_bits(packet: bytes, header: Header, source: int) -> Bits:
    """Return a packet's coded bits, as they are put on the data carriers."""
    count = (header.symbols - HEADER_SYMBOLS) * DATA_CARRIERS * header.order
    return _spread(packet + struct.pack(">I", zlib.crc32(packet)), "payload", source, count)


@functools.lru_cache(maxsize=64)
def header_points(header: Header, source: int) -> Complex:
    bits = _spread(header.pack(), "header", source, HEADER_SYMBOLS * DATA_CARRIERS)
    return modulation.modulate(bits, 1)


def read_header(soft: Real, source: int) -> Header | None:
    return Header.unpack(_gathered(soft, "header", source, coding.coded_len(HEADER_BITS)))


def read_packet(soft: Real, header: Header, source: int) -> bytes | None:
    """Decode the soft bits, and return the packet, or None if its CRC fails."""
    data = _gathered(soft, "payload", source, header.coded_bits)
    return data[:-4] if data[-4:] == struct.pack(">I", zlib.crc32(data[:-4])) else None


def carrier_grid(points: Complex, source: int) -> Complex:
    """Data points and pilots, with a row for each symbol and a column for each carrier."""
    data = points.reshape(-1, DATA_CARRIERS)
    return np.concatenate([data, pilots(source, len(data))], axis=1)


def waveforms(grid: Complex) -> Complex:
    """The symbols in time, without their prefixes."""
    return np.fft.ifft(fastest(_on_bins)(grid), norm="forward")


@brief
@portable
def _on_bins(grid: Complex) -> Complex:
    spectra = np.zeros((len(grid), FFT_LEN), np.complex128)
    for k in range(len(grid)):
        for column in range(len(CARRIERS)):
            spectra[k, CARRIERS[column]] = grid[k, column] * (FFT_SCALE / FFT_LEN)
    return spectra


def grid_of(windows: Complex) -> Complex:
    """Undo `waveforms`."""
    return fastest(_on_carriers)(np.fft.fft(windows))


@brief
@portable
def _on_carriers(spectra: Complex) -> Complex:
    grid = np.empty((len(spectra), len(CARRIERS)), np.complex128)
    for k in range(len(grid)):
        for column in range(len(CARRIERS)):
            grid[k, column] = spectra[k, CARRIERS[column]] * (1 / FFT_SCALE)
    return grid


def is_sent_by(samples: Complex, preamble: Preamble, source: int) -> bool | None:
    """Whether a frame, as it was sent, has this source's pilots; None if it has no header."""
    header = samples[len(preamble) + PAUSE :][: HEADER_SYMBOLS * SYMBOL_LEN]
    if len(header) < HEADER_SYMBOLS * SYMBOL_LEN or not header.any():
        return None
    found = header.reshape(HEADER_SYMBOLS, -1)[:, PREFIX:] @ _PILOT_DFT
    match = abs(np.vdot(pilots(source, HEADER_SYMBOLS), found)) ** 2
    return bool(match > 0.9 * found.size * np.vdot(found, found).real)


def build_frame(
    preamble: Preamble, source: int, packet: bytes | None, modulation_name: str = "qpsk"
) -> Complex:
    """The frame that `source` sends, at unit power. With no packet it ends after the header."""
    header = header_for(None if packet is None else len(packet), modulation_name)
    points = [header_points(header, source)]
    if packet is not None:
        bits = payload_bits(packet, header, source)
        points.append(fastest(modulation.modulate)(bits, header.order))
    samples = np.empty(frame_len(preamble, header), complex)
    samples[: len(preamble)], samples[len(preamble) :][:PAUSE] = preamble.samples, 0
    symbols = samples[len(preamble) + PAUSE :].reshape(-1, SYMBOL_LEN)
    symbols[:, PREFIX:] = waveforms(carrier_grid(np.concatenate(points), source))
    symbols[:, :PREFIX] = symbols[:, -PREFIX:]
    return samples
