"""From a burst's `joint` fit to the partner's packet: cancel, correct, track and decode."""

from __future__ import annotations

import functools
import math

import numpy as np
from numpy.typing import NDArray

from ..dsp import channel
from ..dsp.burst import Burst
from ..dsp.checks import Complex, Real
from ..dsp.preamble import Preamble
from . import frame, modulation
from .frame import (
    CARRIERS,
    DATA_COLUMNS,
    FFT_LEN,
    HEADER_SYMBOLS,
    PILOT_COLUMNS,
    PREFIX,
    SYMBOL_LEN,
    Header,
)

EARLY = 5  # samples by which the FFT starts inside the prefix, for paths ahead of the first
LONG_FRAME = 32  # symbols; in fewer, the pilots measure clock drift worse than ignoring it
TAPS = 28  # of each channel that the payload refines
_PADDED = 192  # an FFT length in which a window and TAPS taps do not wrap around
_BLOCK = 16  # output samples in each row of a filter's matrix product
_SMOOTHING = np.hanning(9)[1:-1].astype(complex)


@functools.lru_cache(maxsize=64)
def _responses(first: int, count: int) -> Complex:
    """On each carrier, of `count` taps from delay `first` on."""
    return np.exp(-2j * np.pi * np.outer(CARRIERS, first + np.arange(count)) / FFT_LEN)


def _shifted(x: Complex, delay: int, size: int) -> Complex:
    """x delayed, then cut or padded to `size`."""
    out = np.zeros(size, complex)
    if delay < 0:
        x, delay = x[-delay:], 0
    out[delay : delay + len(x)] = x[: max(0, size - delay)]
    return out


def _windows(x: Complex, count: int, step: int, size: int) -> Complex:
    """A view of contiguous x, with a row every `step` samples."""
    return np.ndarray((count, size), x.dtype, x, 0, (step * x.itemsize, x.itemsize))


def _filtered(x: Complex, taps: Complex, delay: int, size: int) -> Complex:
    """`_shifted(np.convolve(x, taps), delay, size)`, as one matrix product, which is faster."""
    rows, reach = -(-size // _BLOCK), _BLOCK + len(taps) - 1
    padded = _shifted(x, delay + len(taps) - 1, rows * _BLOCK + reach)
    band = _windows(_shifted(taps[::-1], _BLOCK - 1, reach + _BLOCK), _BLOCK, 1, reach)[::-1]
    return (_windows(padded, rows, _BLOCK, reach).copy() @ band.T.copy()).ravel()[:size]


class Demodulator:
    """Works on as much of one frame as `header` describes: for NO_PACKET, just the header.

    `heard[0]` is the burst's first sample, `cfo` is in cycles/sample, and `own` is the frame
    that was sent in the same slot, or None.
    """

    def __init__(
        self,
        heard: Complex,
        burst: Burst,
        cfo: float,
        own: Complex | None,
        partner: Preamble,
        sender: int,
        header: Header,
    ) -> None:
        self._burst, self._preamble, self._sender = burst, partner, sender
        self.header, self._size = header, frame.frame_len(partner, header)
        self._heard = _shifted(heard, 0, self._size)
        if not math.isfinite(np.vdot(self._heard, self._heard).real):
            self._heard[~np.isfinite(self._heard)] = 0
        self._own = own if own is not None and len(own) and len(burst.own_channel) else None
        taps = burst.partner_channel
        self._response = _responses(EARLY + burst.partner_first_tap, len(taps)) @ taps
        self._first = len(partner) + frame.PAUSE + PREFIX - EARLY  # of the first FFT window
        undo = channel.oscillator(-cfo, max(FFT_LEN, len(partner)))
        self._cleaned = self._without_echo(undo[: len(partner)])

        starts = np.arange(self._first, self._size, SYMBOL_LEN)
        self._correction = np.exp(-2j * np.pi * cfo * starts)[:, None] * undo[:FFT_LEN]
        self._spectra = self._carriers(self._cleaned * self._correction)
        # What remains of offset and drift. One column serves all carriers until there is drift.
        self._turns = np.ones((header.symbols, 1), complex)
        self._drift = 0.0  # of the sample clock, in rad for each carrier and symbol

    def follow_pilots(self) -> None:
        sent = frame.pilots(self._sender, self.header.symbols)
        self._track(sent, PILOT_COLUMNS, drift=self.header.symbols > LONG_FRAME)

    def sharpen(self) -> None:
        """After `follow_pilots`: let the decisions and the own payload improve every estimate."""
        decided = self._decisions()
        self._track(decided, slice(None), drift=self.header.symbols > 8)
        self._refine_response(decided)
        self._refine_echo(decided)

    def read_header(self) -> Header | None:
        self.follow_pilots()
        return frame.read_header(self._soft(slice(None), 1), self._sender)

    def read_packet(self) -> bytes | None:
        return frame.read_packet(self.soft_bits(), self.header, self._sender)

    def soft_bits(self) -> Real:
        return self._soft(slice(HEADER_SYMBOLS, None), self.header.order)

    def constellations(self) -> dict[str, Complex]:
        """The payload's equalised points as received, without the echo, and fully corrected."""
        raw = self._rows_of(self._heard)
        stages = {
            "received": self._carriers(raw) / self._response,
            "cancelled": self._carriers(self._cleaned) / self._response,
            "corrected": self._spectra / (self._response * self._turns),
        }
        return {name: grid[HEADER_SYMBOLS:, DATA_COLUMNS].ravel() for name, grid in stages.items()}

    def _without_echo(self, undo_offset: Complex) -> Complex:
        """The FFT windows, less the echo and DC as the preamble showed them."""
        burst, length, cleaned = self._burst, len(self._preamble), self._heard
        if self._own is not None:
            echo = _filtered(self._own, burst.own_channel, burst.own_first_tap, self._size)
            cleaned = np.subtract(cleaned, echo, out=echo)
        partner = np.convolve(self._preamble.samples, burst.partner_channel)
        partner = _shifted(partner, burst.partner_first_tap, length)
        dc = (cleaned[:length].sum() - np.vdot(undo_offset, partner)) / length
        return self._rows_of(cleaned) - dc

    def _rows_of(self, samples: Complex) -> Complex:
        """The FFT windows, one to a row."""
        return _windows(samples[self._first :], self.header.symbols, SYMBOL_LEN, FFT_LEN)

    @staticmethod
    def _carriers(rows: Complex) -> Complex:
        return np.fft.fft(rows).take(CARRIERS, axis=1) * (1 / frame.FFT_SCALE)

    def _soft(self, rows: slice, order: int) -> Real:
        matched = self._spectra[rows] * (self._response.conj() * self._turns[rows].conj())
        gains = np.abs(self._response[DATA_COLUMNS]) ** 2
        return modulation.soft_bits(matched.take(DATA_COLUMNS, axis=1), gains, order)

    def _decisions(self) -> Complex:
        points = [frame.header_points(self.header, self._sender)]
        if self.header.order:
            bits = (self.soft_bits() > 0).astype(np.uint8)
            points.append(modulation.modulate(bits, self.header.order))
        return frame.carrier_grid(np.concatenate(points), self._sender)

    def _track(self, sent: Complex | Real, columns: NDArray[np.intp] | slice, drift: bool) -> None:
        """Follow the phase of each symbol, and the tilt across carriers that clock drift adds.

        `sent` is what is known of the carriers in `columns`.
        """
        expected = sent * self._response[columns]
        products = self._spectra[:, columns] * expected.conj()
        if not drift:
            self._turns = _smooth_turns(products)
            return
        carriers, weights = CARRIERS[columns], np.abs(expected) ** 2
        # Common phase must not pass for tilt when the channel is stronger on one side.
        centres = weights @ carriers / (weights.sum(axis=1) + 1e-300)
        lever = np.arange(1, len(sent) + 1)[:, None] * (carriers - centres[:, None])
        stiffness = np.sum(lever**2 * weights) + 1e-300
        for _ in range(1 + len(sent) // 100):
            untilted = products * self._tilts(-carriers) if self._drift else products
            self._drift += (
                np.sum(lever * (untilted * _smooth_turns(untilted).conj()).imag) / stiffness
            )
        tilts = self._tilts(CARRIERS)
        self._turns = _smooth_turns(products * tilts[:, columns].conj()) * tilts

    def _tilts(self, carriers: NDArray[np.intp]) -> Complex:
        """Row k is the first row to the power of k + 1. Doubling is faster than np.cumprod."""
        tilts = np.exp(1j * self._drift * carriers)[None]
        while (missing := self.header.symbols - len(tilts)) > 0:
            tilts = np.concatenate([tilts, tilts[:missing] * tilts[-1]])
        return tilts

    def _refine_response(self, sent: Complex) -> None:
        """Least squares on TAPS taps, with the preamble's estimate as the prior."""
        error = self._spectra * np.conj(self._turns) - sent * self._response
        weights = np.sum(np.abs(sent) ** 2, axis=0)
        responses = _responses(0, TAPS)
        adjoint = np.conj(responses.T)
        prior = len(self._preamble) * len(CARRIERS) / FFT_LEN * np.eye(TAPS)
        gradient = adjoint @ np.sum(np.conj(sent) * error, axis=0)
        self._response += responses @ np.linalg.solve(
            (adjoint * weights) @ responses + prior, gradient
        )

    def _refine_echo(self, sent: Complex) -> None:
        """With the partner taken out, the whole own frame serves as a preamble for the echo."""
        if self._own is None:
            return
        partner = frame.waveforms(sent * self._response * self._turns) * np.conj(self._correction)
        residual = self._cleaned - partner
        dc = residual.mean()
        first = self._burst.own_first_tap + max(0, len(self._burst.own_channel) - TAPS) // 2
        # Each window's own samples, reaching back as far as the taps do.
        own = _shifted(self._own, first + TAPS - 1 - self._first, self._size)
        reference = np.fft.fft(_windows(own, len(sent), SYMBOL_LEN, FFT_LEN + TAPS - 1), _PADDED)
        aligned = np.fft.fft(np.pad(residual - dc, ((0, 0), (TAPS - 1, 0))), _PADDED)
        gradient = np.fft.ifft(np.sum(np.conj(reference) * aligned, axis=0))[:TAPS]
        lags = np.fft.ifft(np.sum(np.abs(reference) ** 2, axis=0)) * FFT_LEN / (FFT_LEN + TAPS - 1)
        normal = lags[np.subtract.outer(np.arange(TAPS), np.arange(TAPS))]
        taps = np.linalg.solve(normal + len(self._preamble) * np.eye(TAPS), gradient)
        self._cleaned -= (
            dc
            + np.fft.ifft(reference * np.fft.fft(taps, _PADDED))[:, TAPS - 1 : TAPS - 1 + FFT_LEN]
        )
        self._spectra = self._carriers(self._cleaned * self._correction)


def _smooth_turns(products: Complex) -> Complex:
    """The phasor of each row: a steady turn, times a moving average of what that leaves."""
    sums = products.sum(axis=1)
    steady: Complex | complex = 1 + 0j
    if len(sums) > 4:
        size = 1 << (12 * len(sums)).bit_length()
        steady = channel.oscillator(int(np.abs(np.fft.fft(sums, size)).argmax()) / size, len(sums))
    average = np.correlate(sums * steady.conjugate(), _SMOOTHING, "full")[3:-3]
    return (steady * np.exp(1j * np.arctan2(average.imag, average.real)))[:, None]
