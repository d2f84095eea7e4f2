"""The amplify-and-forward relay's scaling."""

from __future__ import annotations

from collections import deque
from typing import Any

import numpy as np

from .checks import Complex

CELL = 16  # samples whose power is measured together when looking for a burst's onset
ONSET_RATIO = 4.0  # power after an onset over that before it; noise all but never reaches it
MAX_BURST = 1 << 22


def gain_for_power(samples: Complex, power: float) -> Any:
    """The gain that brings the mean of |samples|^2 along the last axis to `power`.

    NaN and Inf count as zero, and silence gets a gain of 0.
    """
    magnitudes = np.abs(np.where(np.isfinite(samples), samples, 0).astype(complex))
    measured = np.mean(magnitudes**2, axis=-1)
    return np.sqrt(power / np.where(measured > 0, measured, np.inf))


def gain_for_peak(samples: Complex, peak: float) -> float:
    """The gain that brings the largest magnitude to `peak`, so that nothing can clip."""
    largest = float(np.abs(samples).max())
    return peak / largest if largest > 0 else 0.0


class PowerControl:
    """Scales a stream to a target power, with one gain from each burst's start to the next's.

    Bursts are announced with their lengths. Until one is, a burst is taken to be the
    `burst_len` samples that follow a rise in power. Output lags input, since the gain for a
    burst's first sample depends on its last.
    """

    def __init__(self, burst_len: int) -> None:
        self.power = 1.0
        self.fixed_gain: float | None = None  # if set, it is used instead
        self._burst_len = burst_len
        self.reset()

    def reset(self) -> None:
        self._held: Complex = np.zeros(0, np.complex64)
        self._base = 0  # stream index of the first held sample
        self._gain = 1.0
        # Each burst is (where its gain takes over, first sample measured, one past the last).
        self._bursts: deque[tuple[int, int, int]] = deque()
        self._onsets: deque[tuple[int, int, int]] = deque()
        self._announced_from: float = np.inf
        self._announced_until = 0
        self._searched = 0  # onsets before this index are known
        self._quiet_from = 0  # the last burst found ends here
        self._recent = np.zeros(2)  # energies of the two cells before _searched

    def announce(self, start: int, length: int) -> None:
        """Note a burst's start among the samples to come. A length below 1 is unknown."""
        self._announced_from = min(self._announced_from, start)
        if start >= self._announced_until:  # else it is the other source's half of one burst
            length = min(length, MAX_BURST) if length > 0 else self._burst_len
            self._bursts.append((start, start, start + length))
            self._announced_until = start + length

    def flush(self) -> Complex:
        out = self.process(self._held[:0], final=True)
        self.reset()
        return out

    def process(self, samples: Complex, final: bool = False) -> Complex:
        held = np.concatenate([self._held, samples]) if len(self._held) else samples
        end = self._base + len(held)
        if (fixed_gain := self.fixed_gain) is not None:
            self._bursts.clear()
            self._onsets.clear()
            self._held, self._base, self._searched, self._gain = held[:0], end, end, fixed_gain
            return held * np.float32(fixed_gain)
        settled = self._find_onsets(held, final)
        out = np.empty(len(held), np.complex64)
        done = 0

        def scale_until(index: int) -> int:
            stop = max(done, index - self._base)
            np.multiply(held[done:stop], np.float32(self._gain), out=out[done:stop])
            return stop

        while bursts := self._onsets or self._bursts:
            start, first, last = bursts[0]
            if start > settled or (last > end and not final):
                settled = min(settled, start)
                break
            bursts.popleft()
            done = scale_until(start)
            window = held[first - self._base : last - self._base]
            if window.any():
                self._gain = float(gain_for_power(window, self.power))
        done = scale_until(settled)
        self._held, self._base = held[done:].copy(), self._base + done
        return out[:done]

    def _find_onsets(self, held: Complex, final: bool) -> int:
        """Queue the rises in power, and return the index up to which none can still appear."""
        end = self._base + len(held)
        look_ahead = 4 * CELL
        if self._searched + look_ahead >= self._announced_from:
            return end
        fresh = held[self._searched - self._base :]
        if final:
            fresh = np.pad(fresh, (0, look_ahead + CELL))
        count = (len(fresh) - look_ahead) // CELL
        if count <= 0:
            return self._searched
        parts = fresh[: (count + 2) * CELL].view(np.float32).reshape(-1, 2 * CELL)
        cells = np.concatenate([self._recent, np.einsum("ij,ij->i", parts, parts)])
        pairs = cells[:-1] + cells[1:]
        rises: Any = np.flatnonzero(pairs[2 : count + 2] > ONSET_RATIO * pairs[:count])
        for cell in rises.tolist():
            start = self._searched + cell * CELL
            if self._quiet_from <= start < self._announced_from - look_ahead:
                first = start + _steepest_rise(fresh[cell * CELL : cell * CELL + look_ahead])
                self._quiet_from = first + self._burst_len
                self._onsets.append((start, first, self._quiet_from))
        self._recent = cells[count : count + 2]
        self._searched += count * CELL
        return end if final else self._searched


def _steepest_rise(samples: Complex) -> int:
    """The first sample to reach a quarter of the power at the end of these samples."""
    power = np.abs(samples) ** 2
    return int(np.argmax(power >= min(power[len(power) // 2 :].mean(), power.max()) / 4))
