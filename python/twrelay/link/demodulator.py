"""From a burst's `joint` fit to the partner's packet: cancel, correct, track and decode."""

from __future__ import annotations

import numpy as np

from ..dsp import channel
from ..dsp.burst import Burst
from ..dsp.checks import Complex, Real
from ..dsp.preamble import Preamble
from . import frame, modulation
from .frame import CARRIERS, FFT_LEN, HEADER_SYMBOLS, IS_PILOT, PREFIX, SYMBOL_LEN, Header

EARLY = 5  # samples by which the FFT starts inside the prefix, for paths ahead of the first
LONG_FRAME = 32  # symbols; in fewer, the pilots measure clock drift worse than ignoring it
TAPS = 28  # of each channel that the payload refines
_PADDED = 192  # an FFT length in which a window and TAPS taps do not wrap around
_DELAYS = np.exp(-2j * np.pi * np.outer(CARRIERS, np.arange(FFT_LEN)) / FFT_LEN)
_RESPONSES = _DELAYS[:, :TAPS].copy()


def _shifted(x: Complex, delay: int, size: int) -> Complex:
    """x delayed, then cut or padded to `size`."""
    out = np.zeros(size, complex)
    part = x[max(0, -delay) : max(0, size - delay)]
    out[max(0, delay) : max(0, delay) + len(part)] = part
    return out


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
        self._heard[~np.isfinite(self._heard)] = 0
        self._own = own if own is not None and len(own) and len(burst.own_channel) else None
        delays = EARLY + burst.partner_first_tap + np.arange(len(burst.partner_channel))
        self._response = _DELAYS[:, delays % FFT_LEN] @ burst.partner_channel
        self._cleaned = self._without_echo(cfo)

        first = len(partner) + frame.PAUSE + PREFIX - EARLY
        self._starts = first + SYMBOL_LEN * np.arange(header.symbols)  # of the FFT windows
        phases = np.exp(-2j * np.pi * cfo * self._starts)
        self._correction = np.outer(phases, channel.oscillator(-cfo, FFT_LEN))
        self._spectra = self._carriers(self._cleaned * self._correction)
        self._turns = np.ones(self._spectra.shape, complex)  # what remains of offset and drift
        self._drift = 0.0  # of the sample clock, in rad for each carrier and symbol

    def follow_pilots(self) -> None:
        self._track(self._pilots_only(), drift=self.header.symbols > LONG_FRAME)

    def sharpen(self) -> None:
        """After `follow_pilots`: let the decisions and the own payload improve every estimate."""
        decided = self._decisions()
        self._track(decided, drift=self.header.symbols > 8)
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
        return {name: grid[HEADER_SYMBOLS:, ~IS_PILOT].ravel() for name, grid in stages.items()}

    def _without_echo(self, cfo: float) -> Complex:
        """The FFT windows, less the echo and DC as the preamble showed them."""
        burst, length, cleaned = self._burst, len(self._preamble), self._heard
        if self._own is not None:
            echo = np.convolve(self._own[: self._size + FFT_LEN], burst.own_channel)
            cleaned = cleaned - _shifted(echo, burst.own_first_tap, self._size)
        partner = np.convolve(self._preamble.samples, burst.partner_channel)
        partner = _shifted(partner, burst.partner_first_tap, length)
        dc = np.mean(cleaned[:length] - partner * channel.oscillator(cfo, length))
        return self._rows_of(cleaned) - dc

    def _rows_of(self, samples: Complex) -> Complex:
        """The FFT windows, one to a row."""
        symbols = _shifted(
            samples, -len(self._preamble) - frame.PAUSE, self.header.symbols * SYMBOL_LEN
        )
        return symbols.reshape(-1, SYMBOL_LEN)[:, PREFIX - EARLY : SYMBOL_LEN - EARLY]

    @staticmethod
    def _carriers(rows: Complex) -> Complex:
        return np.fft.fft(rows)[:, CARRIERS] / frame.FFT_SCALE

    def _pilots_only(self) -> Complex:
        return frame.carrier_grid(
            np.zeros(self.header.symbols * frame.DATA_CARRIERS, complex), self._sender
        )

    def _soft(self, rows: slice, order: int) -> Real:
        matched = (self._spectra * np.conj(self._response * self._turns))[rows, ~IS_PILOT]
        return modulation.soft_bits(matched, np.abs(self._response[~IS_PILOT]) ** 2, order)

    def _decisions(self) -> Complex:
        points = [frame.header_points(self.header, self._sender)]
        if self.header.order:
            bits = (self.soft_bits() > 0).astype(np.uint8)
            points.append(modulation.modulate(bits, self.header.order))
        return frame.carrier_grid(np.concatenate(points), self._sender)

    def _track(self, sent: Complex, drift: bool) -> None:
        """Follow the phase of each symbol, and the tilt across carriers that clock drift adds."""
        expected = sent * self._response
        products, weights = self._spectra * np.conj(expected), np.abs(expected) ** 2
        times = np.arange(len(sent))
        lever = np.outer(times + 1, CARRIERS)
        tilts: Complex | float = 1.0
        if drift:
            # Common phase must not pass for tilt when the channel is stronger on one side.
            centred = lever - np.sum(weights * lever, axis=1, keepdims=True) / (
                weights.sum(axis=1, keepdims=True) + 1e-300
            )
            for _ in range(1 + len(sent) // 100):
                untilted = products * np.conj(self._tilts()) if self._drift else products
                errors = np.imag(
                    untilted * np.exp(-1j * _smooth_phase(untilted.sum(axis=1)))[:, None]
                )
                self._drift += np.sum(centred * errors) / (np.sum(centred**2 * weights) + 1e-300)
            tilts = self._tilts()
        phases = _smooth_phase(np.sum(products * np.conj(tilts), axis=1))
        self._turns = np.exp(1j * phases)[:, None] * tilts * np.ones(len(CARRIERS))

    def _tilts(self) -> Complex:
        return np.cumprod(
            np.tile(np.exp(1j * self._drift * CARRIERS), (self.header.symbols, 1)), axis=0
        )

    def _refine_response(self, sent: Complex) -> None:
        """Least squares on TAPS taps, with the preamble's estimate as the prior."""
        error = self._spectra * np.conj(self._turns) - sent * self._response
        weights = np.sum(np.abs(sent) ** 2, axis=0)
        adjoint = np.conj(_RESPONSES.T)
        prior = len(self._preamble) * len(CARRIERS) / FFT_LEN * np.eye(TAPS)
        gradient = adjoint @ np.sum(np.conj(sent) * error, axis=0)
        self._response += _RESPONSES @ np.linalg.solve(
            (adjoint * weights) @ _RESPONSES + prior, gradient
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
        own = _shifted(self._own, first + TAPS - 1, self._size + SYMBOL_LEN)
        reference = np.fft.fft(own[self._starts[:, None] + np.arange(FFT_LEN + TAPS - 1)], _PADDED)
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


def _smooth_phase(sums: Complex) -> Real:
    """The phase of each symbol: a steady turn, plus a moving average of what that leaves."""
    times = np.arange(len(sums)) + 1.0
    rate = 0.0
    if len(sums) > 4:
        size = 16 * len(sums)
        rate = 2 * np.pi * np.fft.fftfreq(size, 1.0)[np.argmax(np.abs(np.fft.fft(sums, size)))]
    window = np.hanning(9)[1:-1]
    return rate * times + np.angle(np.convolve(sums * np.exp(-1j * rate * times), window)[3:-3])
