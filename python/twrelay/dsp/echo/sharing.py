"""The samples that both sources send, such as a sync word, a header or a training symbol.

There the partner adds a copy of the own samples, which passes for a change in the echo. If the
partner's offset turns that copy quickly, the two can be told apart, and the copy is taken out.
If not, those cells say nothing of the echo, and every fit leaves them out.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..checks import Complex, Real
from ..kernels import plain as ops
from ..kernels.switch import fastest, portable
from ..search.detection import samples_per_value

Cells = NDArray[np.bool_]
Runs = NDArray[np.int64]  # a row for each run of samples, with its first and its end

CELL = 32  # samples
SHARED = 0.35  # of what the echo leaves of two cells, that the copy must explain at least
CHANCE = 1e-3  # that other symbols explain enough; a narrow spectrum needs more than SHARED
WHOLLY = 0.9  # and of one cell, if that is to hold nothing else of the partner's
ALIKE = 4  # shared cells, from which the two packets are taken to be of one modem
PILOT_MEMORY = 0.9  # of what one burst showed, at the next
GAP = 4  # cells; fewer between shared ones are no fair sample of the partner, and count as shared
TRACKING = 0.15  # of each cell's phase, in the rough echo that the next is compared with
AROUND = 8  # cells on either side, over which the copy's gain is measured
TURNED = 0.5  # the copy's mean gain over those, relative to the echo, if it is to be taken out


@portable
def cell_products(a: Complex, b: Complex) -> Complex:
    products = np.empty(-(-len(a) // CELL), np.complex128)
    for k in range(len(products)):
        products[k] = ops.inner(a[k * CELL : (k + 1) * CELL], b[k * CELL : (k + 1) * CELL])
    return products


class Sharing(NamedTuple):
    blind: Cells  # in which the partner sends the own samples, and whose copy is still there
    piloted: Cells  # the unshared ones of packets that are alike, which may still share pilots
    gain: complex  # of the copy, where it was last seen


@portable
def nothing_shared(size: int) -> Sharing:
    none = np.zeros(-(-size // CELL), np.bool_)
    return Sharing(none, none, 0j)


class Products(NamedTuple):
    """In each cell, of the heard samples x, the still echo y and the copy c."""

    xx: Real
    yy: Real
    cc: Real
    yx: Complex
    cx: Complex
    cy: Complex


@portable
def products_of(x: Complex, y: Complex, c: Complex) -> Products:
    xx, yy, cc = cell_products(x, x).real, cell_products(y, y).real, cell_products(c, c).real
    return Products(xx, yy, cc, cell_products(y, x), cell_products(c, x), cell_products(c, y))


@portable
def shared_cells(products: Products, copy: Complex, start: int) -> tuple[Cells, Complex]:
    """Return which cells from `start` on hold the copy, and its gain in those that hold no more."""
    xx, yy, cc, yx, cx, cy = products
    shared, gains = np.zeros(len(xx), np.bool_), np.zeros(len(xx), np.complex128)
    turn, last = 1 + 0j, start  # the echo's phase so far, and the last shared cell
    values = 2 * CELL / samples_per_value(copy[start * CELL :][: 32 * CELL], CELL + 1)
    sure, first_run = min(max(1 - CHANCE ** (1 / max(values - 1, 1)), SHARED), WHOLLY), True
    for k in range(start, len(xx)):
        along, moved, left, size = 0j, 0j, 1e-300, 1e-300
        for n in range(k, min(k + 2, len(xx))):
            along, moved, size = along + cx[n] - turn * cy[n], moved + yx[n], size + cc[n]
            left += xx[n] + yy[n] - 2 * (turn.conjugate() * yx[n]).real
            if n == k and abs(along) ** 2 > WHOLLY * size * left:
                gains[k] = along / size
        # An echo that has moved also lies along the copy. At the start it has not moved far.
        first_run = first_run and k <= last + GAP
        of_motion = 2 * (abs(moved) - (turn.conjugate() * moved).real)
        share = SHARED if first_run and shared[last] else sure
        least = max(share * left, 0.0 if first_run else WHOLLY * of_motion)
        if abs(along) ** 2 > least * size and abs(abs(along) / size - 1) < 0.6:
            shared[last if k <= last + GAP else k : k + 2], last = True, k
        elif not shared[k]:
            turn = (1 - TRACKING) * turn * yy[k] + TRACKING * yx[k] + 1e-300 * turn
            turn /= abs(turn)
    return shared, gains * shared


@portable
def without_copy(
    heard: Complex, echo: Complex, copy: Complex, quiet: int
) -> tuple[Complex, Sharing]:
    """Return `heard` less the copy where that can be measured, and what each cell then holds.

    `echo` is what a still channel would give, and the first `quiet` samples hold no payload. `copy`
    is empty, or what the partner would add by sending the own samples, but for its phase.
    """
    if len(copy) <= quiet:
        return heard, nothing_shared(len(heard))
    products = products_of(heard, echo, copy)
    _, yy, cc, yx, cx, cy = products
    shared, gains = shared_cells(products, copy, quiet // CELL)
    rest, blind, last_gain = heard.copy(), shared.copy(), 0j
    for k in np.flatnonzero(gains):
        # Least squares for the copy's gain and the echo's, over the cells around.
        of_copy, of_echo, cross, copies, echoes, unturned = 0j, 0j, 0j, 0.0, 0.0, 0.0
        for n in range(max(k - AROUND, 0), min(k + AROUND + 1, len(gains))):
            if gains[n] != 0:
                of_copy, of_echo, cross = of_copy + cx[n], of_echo + yx[n], cross + cy[n]
                copies, echoes, unturned = copies + cc[n], echoes + yy[n], unturned + abs(cy[n])
        last_gain = gains[k]
        if abs(cross) < TURNED * unturned:
            gain = (echoes * of_copy - cross * of_echo) / (copies * echoes - abs(cross) ** 2)
            blind[k] = abs(gain - last_gain) > abs(gain) / 2  # as for a tone beside the own
            rest[k * CELL : (k + 1) * CELL] -= gain * copy[k * CELL : (k + 1) * CELL]
    piloted = ~shared & (shared.sum() >= ALIKE)
    piloted[: quiet // CELL + 1] = False
    return rest, Sharing(blind, piloted, last_gain)


class Pilots:
    """Learns what share of two packets of one modem is the same after their headers.

    That part of the copy changes the echo's amplitude as much as its phase, and the oscillators
    change only the phase. So the amplitudes of many bursts show the share.
    """

    def __init__(self) -> None:
        self._shown = self._possible = 0.0

    def copy_in(self, heard: Complex, echo: Complex, copy: Complex, sharing: Sharing) -> Complex:
        """Return what the partner's pilots add to `heard`, as far as the echo would show it."""
        if not sharing.piloted.any():
            return np.zeros(len(heard), complex)
        whole = sharing.gain * copy * np.repeat(sharing.piloted, CELL)[: len(copy)]
        heard_along, whole_along, energies = (
            np.convolve(fastest(cell_products)(echo, x) * sharing.piloted, np.ones(AROUND))
            for x in (heard, whole, echo)
        )
        possible = (whole_along * np.exp(-1j * np.angle(heard_along))).real
        shown = (np.abs(heard_along) - energies.real) @ possible
        self._shown = PILOT_MEMORY * self._shown + shown
        self._possible = PILOT_MEMORY * self._possible + possible @ possible
        return whole * np.clip(self._shown / (self._possible + 1e-300), 0, SHARED)


def seen_runs(blind: Cells, quiet: int, size: int) -> Runs:
    """Return the runs of payload samples that are not blind."""
    if quiet < size and not blind.any():
        return np.array([[quiet, size]], np.int64)
    edges = np.flatnonzero(np.diff(np.r_[True, blind, True])).reshape(-1, 2)
    runs = np.clip(CELL * edges, quiet, size).astype(np.int64)
    return runs[runs[:, 0] < runs[:, 1]]
