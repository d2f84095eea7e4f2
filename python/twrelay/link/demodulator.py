"""From a burst's `joint` fit to the partner's packet: cancel, correct, track and decode."""

import functools
import itertools
import math

import numpy as np

from ..dsp.burst import Burst, flawless_burst
from ..dsp.checks import Complex, Real
from ..dsp.echo import model as echo
from ..dsp.kernels.plain import energy, widened
from ..dsp.kernels.switch import fastest
from ..dsp.preamble import Preamble
from . import frame, modulation
from .demodulator_kernels import (
    EARLY,
    corrected_windows,
    header_soft_bits,
    payload_soft_bits,
    solve_toeplitz,
    tracked,
)
from .frame import CARRIERS, DATA_CARRIERS, FFT_LEN, HEADER_SYMBOLS, PREFIX, SYMBOL_LEN, Header

LONG_FRAME = 32  # symbols; in fewer, the pilots measure clock drift worse than ignoring it
UNDECIDABLE_DB = -12.0  # of echo left, over the partner
TAPS = 28  # of each channel that the payload refines
_SILENCE = np.zeros(0, np.complex64)
_RESPONSES = np.exp(-2j * np.pi * np.outer(CARRIERS, np.arange(TAPS)) / FFT_LEN)  # of each tap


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
        reaching = _SILENCE if own is None else own[: self._size + max(-burst.own_first_tap, 0)]
        self.own = np.ascontiguousarray(reaching, np.complex64)
        self._first = len(partner) + frame.PAUSE + PREFIX - EARLY  # of the first FFT window
        self._corrected = np.empty((header.symbols, FFT_LEN), complex)
        self._echo, self._missed, self._response = fastest(corrected_windows)(
            self._corrected,
            self._first,
            SYMBOL_LEN,
            self._heard,
            (self.own, burst.own_channel, burst.own_first_tap),
            (partner.samples.copy(), burst.partner_channel, burst.partner_first_tap),
            self._step,
        )
        self._spectra = frame.grid_of(self._corrected)
        self._phasors: Complex = np.ones(header.symbols, complex)  # what remains of the offset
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
        power = energy(self._response) / len(CARRIERS) + 1e-300  # the partner's
        left = self._missed / rows / power + of_taps * 10 ** (-burst.snr_db / 10)
        return 10 * math.log10(left + 1e-20)

    @property
    def holds_a_frame(self) -> bool:
        """Whether anything follows the partner's preamble."""
        return energy(self._spectra[:HEADER_SYMBOLS]) > HEADER_SYMBOLS * energy(self._response) / 2

    def follow_pilots(self) -> None:
        symbols = self.header.symbols
        self._track(frame.pilots(self._sender, symbols), drift=symbols > LONG_FRAME)

    def sharpen(self, echo_too: bool = True) -> None:
        """After `follow_pilots`: let the decisions and the own payload improve every estimate.

        Refitting the echo is nine tenths of the work.
        """
        if self.echo_left_db > UNDECIDABLE_DB:  # wrong decisions would hide the echo
            if not echo_too:
                return
            self._refine_echo(np.zeros_like(self._spectra))
            self.follow_pilots()
        decided = self._decisions()
        self._track(decided, drift=self.header.symbols > 8)
        self._refine_response(decided)
        if echo_too:
            self._refine_echo(decided)

    def read_header(self) -> Header | None:
        """Decode the header from its own symbols, so a wrong guess at the length does no harm."""
        pilots = frame.pilots(self._sender, HEADER_SYMBOLS)
        soft = fastest(header_soft_bits)(self._spectra, self._response, pilots)
        return frame.read_header(soft, self._sender)

    def read_packet(self) -> bytes | None:
        return frame.read_packet(self.soft_bits(), self.header, self._sender)

    def soft_bits(self) -> Real:
        turns, order = (self._phasors, self._drift), self.header.order
        return fastest(payload_soft_bits)(self._spectra, self._response, *turns, order)

    def constellations(self) -> dict[str, Complex]:
        """The payload's equalised points as received, without the echo, and fully corrected."""
        raw = self._rows_of(widened(self._heard, self._size))
        stages = {
            "received": frame.grid_of(raw) / self._response,
            "cancelled": frame.grid_of(self._corrected * self._correction.conj()) / self._response,
            "corrected": self._spectra / (self._response * self._turns()),
        }
        return {name: x[HEADER_SYMBOLS:, :DATA_CARRIERS].ravel() for name, x in stages.items()}

    @functools.cached_property
    def _correction(self) -> Complex:
        """What has undone the offset, in each FFT window."""
        starts = np.arange(self._first, self._size, SYMBOL_LEN)
        undo = np.exp(-1j * self._step * np.arange(FFT_LEN))
        return np.exp(-1j * self._step * starts)[:, None] * undo

    def _rows_of(self, samples: Complex) -> Complex:
        """The FFT windows, one to a row."""
        return _windows(samples[self._first :], self.header.symbols, SYMBOL_LEN, FFT_LEN)

    def _decisions(self) -> Complex:
        points = [frame.header_points(self.header, self._sender)]
        if self.header.order:
            bits = (self.soft_bits() > 0).astype(np.uint8)
            points.append(modulation.modulate(bits, self.header.order))
        return frame.carrier_grid(np.concatenate(points), self._sender)

    def _track(self, sent: Complex, drift: bool) -> None:
        """Follow each symbol's phase and, with `drift`, the tilt across carriers that it adds."""
        start, passes = (self._drift, 1 + len(sent) // 100) if drift else (0.0, 0)
        self._phasors, self._drift = fastest(tracked)(
            self._spectra, self._response, sent, start, passes
        )

    def _turns(self) -> Complex:
        """Return the turn of each symbol and carrier. Doubling is faster than np.cumprod."""
        tilts = np.exp(1j * self._drift * CARRIERS)[None]
        while (missing := self.header.symbols - len(tilts)) > 0:
            tilts = np.concatenate([tilts, tilts[:missing] * tilts[-1]])
        return self._phasors[:, None] * tilts

    def _refine_response(self, sent: Complex) -> None:
        """Least squares on TAPS taps, with the preamble's estimate as the prior."""
        error = self._spectra * np.conj(self._turns()) - sent * self._response
        weights = np.sum(np.abs(sent) ** 2, axis=0)
        adjoint = np.conj(_RESPONSES.T)
        prior = len(self._preamble) * len(CARRIERS) / FFT_LEN
        gradient = adjoint @ np.sum(np.conj(sent) * error, axis=0)
        self._response += _RESPONSES @ fastest(solve_toeplitz)(adjoint @ weights, prior, gradient)

    def _refine_echo(self, sent: Complex) -> None:
        """Fit the echo again to the whole own frame, with the partner's symbols taken out."""
        if not (len(self.own) and len(self.burst.own_channel)):
            return
        partner = frame.waveforms(sent * self._response * self._turns())
        residual = (self._corrected - partner) * self._correction.conj()
        dc, heard, better = residual.mean(), self._echo.copy(), np.empty_like(self._echo)
        self._rows_of(heard)[:] += residual - dc
        extra = max(TAPS - len(self.burst.own_channel), 0) // 2
        model = echo.Echo(np.pad(self.burst.own_channel, extra), self.burst.own_first_tap - extra)
        ends = map(int, np.linspace(0, len(heard), -(-len(heard) // echo.STRETCH) + 1))
        self._missed, self._sharpened = 0.0, True
        for first, last in itertools.pairwise(ends):
            better[first:last] = model.stretch(heard[first:last], self.own, -first)
            self._missed += model.missed
        self._corrected -= self._correction * (dc + self._rows_of(better - self._echo))
        self._echo, self._spectra = better, frame.grid_of(self._corrected)
        # The decisions take in some of what is left, so it is also looked for without them.
        rest, own = np.zeros_like(better), widened(self.own, len(self.own))
        self._rows_of(rest)[:] = self._corrected * self._correction.conj()
        for first in range(self._first, len(rest), size := echo.STRETCH // 4):
            part = rest[: first + size]
            power = fastest(echo.unfollowed)(part, own, len(model.taps), model.first, first)
            self._missed += power * (len(part) - first)


def compile_now(partner: Preamble) -> None:
    """Compile the kernels of sending and receiving, which a live stream could not wait for."""
    heard, header = frame.build_frame(partner, 1, b""), frame.header_for(0, "bpsk")
    demodulator = Demodulator(heard, flawless_burst(), 0.0, None, partner, 1, header)
    demodulator.read_header()
    demodulator.sharpen()
    echo.compile_now()
