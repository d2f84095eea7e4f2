"""From a burst's `joint` fit to the partner's packet: cancel, correct, track and decode."""

from __future__ import annotations

import functools
import itertools
import math

import numpy as np
from numpy.typing import NDArray

from ..dsp.burst import Burst
from ..dsp.checks import Complex, Real
from ..dsp.kernels.plain import energy, widened
from ..dsp.kernels.switch import fastest
from ..dsp.preamble import Preamble
from . import echo, frame, modulation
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
from .windows import corrected_windows, smooth_turns, solve_toeplitz

EARLY = 5  # samples by which the FFT starts inside the prefix, for paths ahead of the first
LONG_FRAME = 32  # symbols; in fewer, the pilots measure clock drift worse than ignoring it
UNDECIDABLE_DB = -12.0  # of echo left, over the partner
TAPS = 28  # of each channel that the payload refines
_SILENCE = np.zeros(0, np.complex64)


@functools.lru_cache(maxsize=64)
def _responses(first: int, count: int) -> Complex:
    """On each carrier, of `count` taps from delay `first` on."""
    return np.exp(-2j * np.pi * np.outer(CARRIERS, first + np.arange(count)) / FFT_LEN)


def _windows(x: Complex, count: int, step: int, size: int) -> Complex:
    """A view of contiguous x, with a row every `step` samples."""
    return np.ndarray((count, size), x.dtype, x, 0, (step * x.itemsize, x.itemsize))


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
        self.burst, self._preamble, self._sender = burst, partner, sender
        self.header, self._size = header, frame.frame_len(partner, header)
        self._heard, self._step = np.ascontiguousarray(heard, np.complex64), 2 * np.pi * cfo
        self.own = _SILENCE if own is None else np.ascontiguousarray(own, np.complex64)
        taps = burst.partner_channel
        self._response = _responses(EARLY + burst.partner_first_tap, len(taps)) @ taps
        self._first = len(partner) + frame.PAUSE + PREFIX - EARLY  # of the first FFT window
        self._corrected = np.empty((header.symbols, FFT_LEN), complex)
        self._echo, self._missed = fastest(corrected_windows)(
            self._corrected,
            self._first,
            SYMBOL_LEN,
            self._heard,
            (self.own, burst.own_channel, burst.own_first_tap),
            (partner.samples.copy(), taps, burst.partner_first_tap),
            self._step,
        )
        self._spectra = self._carriers(self._corrected)
        # What remains of offset and drift. One column serves all carriers until there is drift.
        self._turns: Complex = np.ones((header.symbols, 1), complex)
        self._drift = 0.0  # of the sample clock, in rad for each carrier and symbol
        self._sharpened = False

    @property
    def echo_left_db(self) -> float:
        """What is expected to be left of the echo, over the partner's power; -200 for no echo."""
        burst, rows = self.burst, len(self._echo) - len(self._preamble)
        if not (len(self.own) and len(burst.own_channel)):
            return -200.0
        # Each tap that the preamble fitted took in one sample's noise.
        of_taps = 0.0 if self._sharpened else len(burst.own_channel) / len(self._preamble)
        partner = energy(self._response) / len(CARRIERS) + 1e-300
        left = self._missed / rows / partner + of_taps * 10 ** (-burst.snr_db / 10)
        return 10 * math.log10(left + 1e-20)

    @property
    def holds_a_frame(self) -> bool:
        """Whether anything follows the partner's preamble."""
        return energy(self._spectra[:HEADER_SYMBOLS]) > HEADER_SYMBOLS * energy(self._response) / 2

    def follow_pilots(self) -> None:
        symbols = self.header.symbols
        if symbols > LONG_FRAME:
            self._track(frame.pilots(self._sender, symbols), PILOT_COLUMNS, drift=True)
        else:
            self._turns = _smooth_turns(self._pilot_sums(symbols))

    def sharpen(self) -> None:
        """After `follow_pilots`: let the decisions and the own payload improve every estimate."""
        if self.echo_left_db > UNDECIDABLE_DB:  # wrong decisions would hide the echo
            self._refine_echo(np.zeros_like(self._spectra))
            self.follow_pilots()
        decided = self._decisions()
        self._track(decided, slice(None), drift=self.header.symbols > 8)
        self._refine_response(decided)
        self._refine_echo(decided)

    def read_header(self) -> Header | None:
        """From its own symbols alone, so that a wrong guess at the frame's length does no harm."""
        turn = complex(self._pilot_sums(HEADER_SYMBOLS).sum())
        matched = self._spectra[:HEADER_SYMBOLS] * (turn * self._response).conj()
        return frame.read_header(matched.real.take(DATA_COLUMNS, axis=1).ravel(), self._sender)

    def read_packet(self) -> bytes | None:
        return frame.read_packet(self.soft_bits(), self.header, self._sender)

    def soft_bits(self) -> Real:
        response = self._response.take(DATA_COLUMNS).conj()
        turns = self._turns[HEADER_SYMBOLS:].conj()
        matched = self._spectra[HEADER_SYMBOLS:].take(DATA_COLUMNS, axis=1)
        matched *= response
        matched *= turns.take(DATA_COLUMNS, axis=1) if turns.shape[1] > 1 else turns
        return modulation.soft_bits(matched, np.abs(response) ** 2, self.header.order)

    def constellations(self) -> dict[str, Complex]:
        """The payload's equalised points as received, without the echo, and fully corrected."""
        raw = self._rows_of(widened(self._heard, self._size))
        stages = {
            "received": self._carriers(raw) / self._response,
            "cancelled": self._carriers(self._corrected * self._correction.conj()) / self._response,
            "corrected": self._spectra / (self._response * self._turns),
        }
        return {name: grid[HEADER_SYMBOLS:, DATA_COLUMNS].ravel() for name, grid in stages.items()}

    @functools.cached_property
    def _correction(self) -> Complex:
        """What has undone the offset, in each FFT window."""
        starts = np.arange(self._first, self._size, SYMBOL_LEN)
        undo = np.exp(-1j * self._step * np.arange(FFT_LEN))
        return np.exp(-1j * self._step * starts)[:, None] * undo

    def _rows_of(self, samples: Complex) -> Complex:
        """The FFT windows, one to a row."""
        return _windows(samples[self._first :], self.header.symbols, SYMBOL_LEN, FFT_LEN)

    @staticmethod
    def _carriers(rows: Complex) -> Complex:
        return np.fft.fft(rows).take(CARRIERS, axis=1) * (1 / frame.FFT_SCALE)

    def _pilot_sums(self, symbols: int) -> Complex:
        heard = self._spectra[:symbols].take(PILOT_COLUMNS, axis=1)
        heard *= frame.pilots(self._sender, symbols)
        return heard @ self._response.take(PILOT_COLUMNS).conj()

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
            self._turns = _smooth_turns(products.sum(axis=1))
            return
        carriers, weights = CARRIERS[columns], np.abs(expected) ** 2
        # Common phase must not pass for tilt when the channel is stronger on one side.
        centres = weights @ carriers / (weights.sum(axis=1) + 1e-300)
        lever = np.arange(1, len(sent) + 1)[:, None] * (carriers - centres[:, None])
        stiffness = np.sum(lever**2 * weights) + 1e-300
        for _ in range(1 + len(sent) // 100):
            untilted = products * self._tilts(-carriers) if self._drift else products
            self._drift += (
                np.sum(lever * (untilted * _smooth_turns(untilted.sum(axis=1)).conj()).imag)
                / stiffness
            )
        tilts = self._tilts(CARRIERS)
        self._turns = _smooth_turns((products * tilts[:, columns].conj()).sum(axis=1)) * tilts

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
        prior = len(self._preamble) * len(CARRIERS) / FFT_LEN
        gradient = adjoint @ np.sum(np.conj(sent) * error, axis=0)
        self._response += responses @ fastest(solve_toeplitz)(adjoint @ weights, prior, gradient)

    def _refine_echo(self, sent: Complex) -> None:
        """With the partner taken out, the whole own frame serves as a preamble for the echo."""
        if not (len(self.own) and len(self.burst.own_channel)):
            return
        partner = frame.waveforms(sent * self._response * self._turns)
        residual = (self._corrected - partner) * self._correction.conj()
        dc, heard, better = residual.mean(), self._echo.copy(), np.empty_like(self._echo)
        self._rows_of(heard)[:] += residual - dc
        extra = max(TAPS - len(self.burst.own_channel), 0) // 2
        model = echo.Echo(np.pad(self.burst.own_channel, extra), self.burst.own_first_tap - extra)
        ends = np.linspace(0, len(heard), -(-len(heard) // echo.STRETCH) + 1).astype(int).tolist()
        self._missed, self._sharpened = 0.0, True
        for first, last in itertools.pairwise(ends):
            better[first:last] = model.stretch(heard[first:last], self.own, -first)
            self._missed += model.missed
        self._corrected -= self._correction * (dc + self._rows_of(better - self._echo))
        self._echo, self._spectra = better, self._carriers(self._corrected)
        # The decisions take in some of what is left, so it is also looked for without them.
        rest, own = np.zeros_like(better), widened(self.own, len(self.own))
        self._rows_of(rest)[:] = self._corrected * self._correction.conj()
        for first in range(self._first, len(rest), size := echo.STRETCH // 4):
            part = rest[: first + size]
            power = fastest(echo.unfollowed)(part, own, len(model.taps), model.first, first)
            self._missed += power * (len(part) - first)


def compile_now(partner: Preamble) -> None:
    """Not in the middle of a live stream."""
    taps = np.ones(1, complex)
    burst = Burst(0, 0.0, 0.0, 0.0, 0.0, True, (), taps, taps, 0, 0)
    demodulator = Demodulator(_SILENCE, burst, 0.0, None, partner, 1, frame.NO_PACKET)
    demodulator.read_header()
    demodulator.sharpen()
    echo.compile_now()


def _smooth_turns(sums: Complex) -> Complex:
    """A column of each symbol's phasor, around the steady turn that fits best."""
    step = 0.0
    if len(sums) > 4:
        size = 1 << (12 * len(sums)).bit_length()
        step = 2 * np.pi * int(np.abs(np.fft.fft(sums, size)).argmax()) / size
    return fastest(smooth_turns)(sums, step)[:, None]
