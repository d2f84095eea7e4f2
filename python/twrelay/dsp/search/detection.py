"""Is the preamble there? One likelihood test, with a stated rate of false alarms."""

import math

from ..checks import Complex
from ..kernels import plain as ops
from ..kernels.least_squares import without
from ..kernels.switch import portable
from .matching import Match, few_taps
from .prepared_pair import PreparedPair

# Noise of any colour passes one trial with a probability below exp(-MIN_EVIDENCE).
MIN_EVIDENCE = 20.0
# The matched filter only approximates least squares, so it decides alone only this far above.
PLAINLY = 1.75 * MIN_EVIDENCE
MAX_LAGS = 16  # more would measure narrower colour, and take longer
MAX_COLOUR = 0.42  # of a pure tone's. Beyond it, as in an echo's ringing, the test is too lenient


@portable
def samples_per_value(x: Complex, block_len: int) -> float:
    """How many samples make one independent value: 1 for white noise, and about L for a tone."""
    lags = min((block_len - 1) // 2, MAX_LAGS)
    total, spread = ops.energy(x) + 1e-300, 1.0
    for lag in range(1, lags + 1):
        product = ops.inner(x[:-lag], x[lag:])
        spread += 2 * ((product.real / total) ** 2 + (product.imag / total) ** 2)
    spread = max(1.0, spread - 2 * lags / len(x))  # less what chance adds
    return math.inf if lags >= 3 and spread > MAX_COLOUR * (2 * lags + 2) else spread


@portable
def evidence(share: float, taps: int, rows: int, spread: float) -> float:
    """-log of the Chernoff bound on noise putting this share of its energy into the taps."""
    values = rows / spread
    chance = (1 + (taps - 1) / math.sqrt(spread)) / values
    if not chance < share:
        return 0.0
    rest = max(1 - share, 1e-12)
    return values * (
        chance * math.log(chance / share) + (1 - chance) * math.log((1 - chance) / rest)
    )


@portable
def is_present(
    x: Complex, template: Complex, match: Match, lo: int, hi: int, pair: PreparedPair
) -> bool:
    """Whether x holds the template where it matched, through a short, middling or long channel."""
    few, first = few_taps(pair), match.strongest
    top, bottom = max(lo, first), min(hi, first + len(template))
    total = ops.energy(x[top:bottom]) + 1e-300
    spread = samples_per_value(x[top:bottom], pair.block_len)
    if spread == math.inf:
        return False
    rows = bottom - top - (3 * pair.span // 4 if pair.separable else 0)  # less what the echo took
    if pair.flat and evidence(match.share, few, rows, spread) > PLAINLY:
        return True
    for taps in (few, (pair.span + 1) // 2, pair.span):
        rest = without(x, template, first - (taps - few) // 3, taps, False, lo, hi)
        share = 1 - ops.energy(rest[top:bottom]) / total
        if evidence(share, taps, rows, spread) > MIN_EVIDENCE:
            return True
    return False
