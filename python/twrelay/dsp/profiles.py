"""Power delay profiles of a hop, and how two such hops lie in a preamble's block."""

import functools
import warnings
from dataclasses import dataclass

import numpy as np

from . import channel, checks
from .checks import Complex

# Each path's delay in ns and power in dB, from 3GPP TS 36.101 and TS 36.104, annex B.2.
PATHS = {
    "epa": ((0, 30, 70, 90, 110, 190, 410), (0, -1, -2, -3, -8, -17.2, -20.8)),
    "eva": (
        (0, 30, 150, 310, 370, 710, 1090, 1730, 2510),
        (0, -1.5, -1.4, -3.6, -0.6, -9.1, -7, -12, -16.9),
    ),
    "etu": ((0, 50, 120, 200, 230, 500, 1600, 2300, 5000), (-1, -1, -1, 0, 0, 0, -3, -5, -7)),
}
PROFILES = ("paper", *PATHS)
MIN_RATE, MAX_RATE = 1e4, 2e8  # the first catches a rate left at 1; the second bounds the taps
# Two hops fit in a block if no more than this share of their mean power falls outside it. It
# cannot be 0, because a path between two samples rings on either side.
MAX_SPILL = 0.05


@dataclass(frozen=True, eq=False)
class Profile:
    """Paths that fade independently. Make one with `make_profile`."""

    name: str
    block_len: int
    paths: Complex  # a row of taps for each path, at its RMS amplitude
    delay: int = 0  # taps of one hop before its first path
    lead: int = 0  # samples before the first path at which a block best holds two hops
    spill: float = 0.0  # the share of their mean power that it misses even so

    @property
    def fits(self) -> bool:
        return self.spill <= MAX_SPILL

    @property
    def first_tap(self) -> int:
        """The tap of two hops at which that block begins."""
        return 2 * self.delay - self.lead

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Complex:
        """Rayleigh taps along one more axis."""
        return channel.complex_noise(rng, (*shape, len(self.paths))) @ self.paths

    def within_block(self, taps: Complex) -> Complex:
        """Two hops' taps cut to that block, with the power that they had."""
        if taps.shape[-1] <= self.block_len and not self.first_tap:
            return taps
        kept = taps[..., self.first_tap : self.first_tap + self.block_len]
        return kept * (np.linalg.norm(taps, axis=-1) / np.linalg.norm(kept, axis=-1))[..., None]

    def warn_unless_it_fits(self) -> None:
        if not self.fits:
            warnings.warn(
                f"two {self.name.upper()} hops do not fit in L = {self.block_len} at this sample "
                f"rate: {self.spill:.0%} of their power falls outside. The bounds do not apply, "
                "and are NaN; use a longer block or a lower rate",
                stacklevel=3,
            )


def make_profile(name: str, samp_rate: float, block_len: int) -> Profile:
    """Return one of PROFILES, named in either case. Only those of 3GPP depend on the rate.

    >>> [make_profile("etu", 7.68e6, block_len).fits for block_len in (16, 64)]
    [False, True]
    """
    name = checks.choice("profile", name.lower() if isinstance(name, str) else name, PROFILES)
    if name == "paper":
        # The paper's eight taps, or as many as let two hops fit in one block.
        powers = channel.exponential_powers(min(8, (block_len + 1) // 2))
        return Profile(name, block_len, np.diag(np.sqrt(powers)).astype(complex))
    checks.real(
        f"the sample rate in Hz, which profile {name} needs,", samp_rate, MIN_RATE, MAX_RATE
    )
    return _sampled(name, samp_rate, block_len)


@functools.lru_cache(maxsize=64)
def _sampled(name: str, samp_rate: float, block_len: int) -> Profile:
    delays_ns, powers_db = map(np.array, PATHS[name])
    whole, fractions = np.divmod(delays_ns * 1e-9 * samp_rate, 1)
    shapes = zip(channel.delay_taps(fractions), whole.astype(int), strict=True)
    paths = np.array([np.pad(taps, (shift, int(whole[-1]) - shift)) for taps, shift in shapes])
    paths *= 10 ** (powers_db[:, None] / 20)
    paths /= np.linalg.norm(paths)

    delay = channel.SINC_REACH
    powers = np.sum([np.abs(np.convolve(up, down)) ** 2 for up in paths for down in paths], axis=0)
    firsts = 2 * delay - np.arange(min(block_len // 4, 2 * delay) + 1)
    shares = [np.sum(powers[first : first + block_len]) / np.sum(powers) for first in firsts]
    return Profile(name, block_len, paths, delay, int(np.argmax(shares)), 1 - float(max(shares)))
