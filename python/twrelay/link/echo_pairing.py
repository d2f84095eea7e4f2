"""Which own burst an echo belongs to, when the relay may be several bursts behind."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..dsp.checks import Complex
from ..dsp.kernels import plain as ops
from ..dsp.kernels.switch import fastest
from .echo import filtered

COHERENT = 256  # samples over which any echo holds its phase
SURE_BURST = 12.0  # samples' worth of power by which another burst must beat the expected one


def likeliest(
    heard: Complex, taps: Complex, first: int, skip: int, bursts: Sequence[Complex]
) -> int:
    """Which own burst has its echo in `heard`, judged after its first `skip` samples.

    Doubt favours the first.
    """
    x, size = ops.widened(heard, len(heard)), len(heard) - first
    if size <= skip or len(bursts) < 2:
        return 0
    # One matched filter picks the best of the others, and only that one is tried in full.
    matched = _in_cells(
        [fastest(filtered)(x, taps[::-1].conj(), 1 - len(taps) - first, size)], skip, size
    )
    others = _in_cells(bursts[1:], skip, size)
    along = np.abs(np.einsum("bcn,cn->bc", others, matched[0].conj()))
    best = 1 + int(np.argmax(np.sum(along**2 / (ops.power(others).sum(axis=2) + 1e-99), axis=1)))
    echoes = (
        fastest(filtered)(ops.widened(bursts[k], size), taps, first, len(x)) for k in (0, best)
    )
    cells = _in_cells([x, *echoes], max(first + skip, 0), len(x))
    along = np.abs(np.sum(cells[1:] * cells[0].conj(), axis=2)).sum(axis=1)
    energies = ops.power(cells[1:]).sum(axis=(1, 2))
    # The right one removes more, and is heard at the strength that the preamble gives it.
    gains, misfits = 2 * along - energies, np.abs(along - energies) / (energies + 1e-99)
    sure = gains[1] > gains[0] + SURE_BURST * np.mean(ops.power(x))
    return best if sure and (misfits[1] < misfits[0] or not energies[0]) else 0


def _in_cells(signals: Sequence[Complex], first: int, last: int) -> Complex:
    rows = np.zeros((len(signals), -((first - last) // COHERENT) * COHERENT), complex)
    for row, signal in zip(rows, signals, strict=True):
        row[: len(signal[first:last])] = signal[first:last]
    return np.nan_to_num(rows, posinf=0, neginf=0).reshape(len(signals), -1, COHERENT)
