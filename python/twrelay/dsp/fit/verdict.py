"""The verdict on a measurement: whether it is a burst at all, and its flags.

Each rule is a function whose docstring gives the reason. None of this is compiled.
"""

import math
from collections.abc import Callable

from ..search.echo import echo_distance, is_near_notch
from ..search.matching import wrapped_step
from ..search.prepared_pair import PreparedPair
from .joint import STEADY, TIGHT, WIDEST
from .learning import ErrorBars
from .measurement import POOR_FIT, Measurement

# Stricter limits pass fewer bad estimates, and cost more good ones.
SIGMAS = 4.0  # standard errors that noise all but never reaches
MIN_CAPTURED = 10.0  # noise variances, beyond five standard deviations of what noise gives
MIN_ODDS = 5.0  # log-odds of the alias over another in the range
MAX_DOUBT = 3.5  # log-likelihood ratio for an alias past the range
EDGE = 0.97  # of the range
FAINT = 8.0  # an SNR that what a misplaced echo leaves can reach
NOTCH, BESIDE_NOTCH = 0.1, 1.1  # widths of the burst's spectral line
MAX_UNEVENNESS = 8.0
MAX_OVER_FLOOR = 5.0
CHANCE_WANDER = 4.5  # noise alone very rarely exceeds this
MAX_WANDER = 0.2**2  # of the partner's complex gain from block to block, in relative power
STRONG_ECHO = 16.0  # times the partner's power; the faults of a weaker one cannot pass for it
IMAGE_REJECTION = 50.0  # the least of any working radio
MAX_LEAKAGE = 10.0  # times the echo's power; no working radio's images come near
CHANCE_PERIODIC = 0.55  # noise, and a phase walk with its two sidebands, stay under this
MAX_MISSING = 0.65
MAX_SCATTERED = 0.15
MIN_CLIPPED, PILE_UP = 4, 1.3  # repeats of the extreme values, and those over the values near them
HARMLESS = 1e4  # a signal to noise and distortion ratio at which clipping does not matter
# Motion, or a relay's two synthesisers, turn an echo by up to 1e-4 cycles/sample.
ORDINARY_TURN = 2 * math.pi * 1.3e-4
ROUNDING = 1e-12  # of the partner's power; a fainter echo is only the rounding of float32 samples


def is_weak(m: Measurement, *_: object) -> bool:
    """The partner's taps hold hardly more than noise would put there."""
    return m.captured < m.taps + 5 * math.sqrt(m.taps) + MIN_CAPTURED


def is_partial(m: Measurement, pair: PreparedPair) -> bool:
    """The partner must be there from start to end, as the flank of another burst is not."""
    return m.missing > MAX_MISSING


def is_other_signal(m: Measurement, pair: PreparedPair) -> bool:
    """Any periodic signal fits the steady blocks through some long channel, and so does the
    phase noise of a strong or nearby echo. Only the edges show that a long channel is real."""
    suspect = m.window >= WIDEST or m.echo > STRONG_ECHO or is_near_notch(m.step, pair)
    return suspect and m.scattered > MAX_SCATTERED


def is_fault_of_echo(m: Measurement, pair: PreparedPair) -> bool:
    """A strong echo that drifts or rings leaves a remainder. That fits as a partner beside the
    notch, or as a faint one in the steady blocks."""
    distance = echo_distance(m.step, pair)
    if m.echo > STRONG_ECHO and m.window == STEADY and m.snr < FAINT:
        return True
    if m.echo > IMAGE_REJECTION:
        return distance < BESIDE_NOTCH
    # In the notch itself, the fit can move any part of the echo to the partner's taps.
    return pair.separable and distance < NOTCH


def is_at_edge(m: Measurement, std: ErrorBars, pair: PreparedPair) -> bool:
    """The offset is so near the end of the range that it may lie on either side."""
    return EDGE * pair.max_step - SIGMAS * std.partner < abs(m.step) <= pair.max_step


def is_past_range(m: Measurement, std: ErrorBars, pair: PreparedPair) -> bool:
    """The burst's ends show that the offset is, or may well be, past the range."""
    return m.range_doubt > MAX_DOUBT or abs(m.step) > pair.max_step


def is_cut(m: Measurement, std: ErrorBars, pair: PreparedPair) -> bool:
    """Samples missing at one end explain what would otherwise get another flag. A cut that harms
    nothing is not flagged, and a whole block missing is more likely another M."""
    explains = m.cut > max(MAX_DOUBT, m.range_doubt) and m.cut_len < pair.block_len
    symptoms = (has_other_length, is_unstable, is_misfit, is_past_range, is_ambiguous)
    return explains and any(rule(m, std, pair) for rule in symptoms)


def is_ambiguous(m: Measurement, std: ErrorBars, pair: PreparedPair) -> bool:
    """Another offset within the range, 1 / L away, fits about as well."""
    return m.alias_odds < MIN_ODDS


def is_in_notch(m: Measurement, std: ErrorBars, pair: PreparedPair) -> bool:
    """The partner turns at nearly the echo's angle, so each can pass for the other."""
    spread = SIGMAS * std.partner * len(pair.partner) / (2 * math.pi)
    return echo_distance(m.step, pair) < NOTCH + spread


def is_misfit(m: Measurement, std: ErrorBars, pair: PreparedPair) -> bool:
    """One part fits far worse than the rest, as under interference. Or a good share of the power
    is left over and is not noise, as with another preamble or a fragment of this one. Or the
    channel is too long to be sure that it is this preamble at all."""
    unexplained = m.snr * (1 + m.echo) < POOR_FIT and m.over_floor > MAX_OVER_FLOOR
    too_long = m.window > TIGHT and m.scattered > MAX_SCATTERED
    return unexplained or too_long or m.unevenness > MAX_UNEVENNESS


def has_other_length(m: Measurement, std: ErrorBars, pair: PreparedPair) -> bool:
    """It is another M, or another signal with our period, whose angle would pass for an offset."""
    return m.other_length > 0


def is_unstable(m: Measurement, std: ErrorBars, pair: PreparedPair) -> bool:
    """The partner's gain or phase wanders, so it has no one offset."""
    return m.wander > max(CHANCE_WANDER, MAX_WANDER * m.snr * pair.block_len)


def is_image(m: Measurement, std: ErrorBars, pair: PreparedPair) -> bool:
    """IQ imbalance conjugates the echo, and `optimal_pair` are each other's conjugates."""
    same_length = len(pair.own) == len(pair.partner)
    return m.echo > IMAGE_REJECTION and same_length and _is_at(_mirror(pair), m, std, pair)


def is_swapped(m: Measurement, std: ErrorBars, pair: PreparedPair) -> bool:
    """The echo turns and the partner does not: the two have changed places, or I and Q have."""
    return _echo_turns(m, std, pair) and _stands_still(m, std, pair)


def is_echo_shifted(m: Measurement, std: ErrorBars, pair: PreparedPair) -> bool:
    """A true echo turns only slowly, so the relay shifts it or other preambles were sent."""
    return _echo_turns(m, std, pair) and not _stands_still(m, std, pair)


def has_rival(m: Measurement, std: ErrorBars, pair: PreparedPair) -> bool:
    """More lies on the partner's paths than the echo could leak: a second such preamble."""
    leakage = std.least_leak * (1 + m.echo)  # over the partner's power
    return len(pair.own) > 0 and leakage > max(MAX_LEAKAGE * m.echo, 1 / m.snr, 1 / HARMLESS)


def is_real(m: Measurement, std: ErrorBars, pair: PreparedPair) -> bool:
    """Noise fills both I and Q. With one of them empty, the offset has no sign."""
    return m.weakest_axis < 0.1 and m.snr < HARMLESS


def is_clipped(m: Measurement, std: ErrorBars, pair: PreparedPair) -> bool:
    """Values pile up at an extreme, where noise would have spread them."""
    piled_up = m.on_rails >= max(MIN_CLIPPED, PILE_UP * m.near_rails)
    return piled_up and m.snr * (1 + m.echo) < HARMLESS


def _echo_turns(m: Measurement, std: ErrorBars, pair: PreparedPair) -> bool:
    """By a little, or by so much that its taps have lost it to the residual."""
    if not pair.separable:
        return False
    audible = m.periodic / m.snr > max(m.echo / 2, 1 / IMAGE_REJECTION)
    lost = m.periodic > CHANCE_PERIODIC and audible
    return lost or (m.echo > ROUNDING and std.least_turn > max(2 * std.partner, ORDINARY_TURN))


def _stands_still(m: Measurement, std: ErrorBars, pair: PreparedPair) -> bool:
    return _is_at(0.0, m, std, pair) or _is_at(_mirror(pair), m, std, pair)


def _mirror(pair: PreparedPair) -> float:
    """The offset at which the echo's conjugate passes for the partner."""
    return -(pair.own_angle + pair.partner_angle) / pair.block_len


def _is_at(step: float, m: Measurement, std: ErrorBars, pair: PreparedPair) -> bool:
    return abs(wrapped_step(m.step - step, pair.block_len)) < SIGMAS * std.partner + 1e-6


FALSE_BURSTS = is_weak, is_partial, is_other_signal, is_fault_of_echo
Rule = Callable[[Measurement, ErrorBars, PreparedPair], bool]
FAULTS: dict[str, Rule] = {"weak": is_weak, "edge": is_at_edge, "notch": is_in_notch}
# Each of these upsets the rules after it, so only the first that holds is named.
CAUSES: dict[str, Rule] = {
    "real": is_real,
    "clipped": is_clipped,
    "rival": has_rival,
    "swapped": is_swapped,
    "echo": is_echo_shifted,
    "image": is_image,
    "cut": is_cut,
    "length": has_other_length,
    "unstable": is_unstable,
    "misfit": is_misfit,
    "range": is_past_range,
    "alias": is_ambiguous,
}
FLAGS = (*FAULTS, *CAUSES)


def is_false(m: Measurement, pair: PreparedPair) -> bool:
    """Whether the fit shows that what the search found is not the partner after all."""
    return True in [rule(m, pair) for rule in FALSE_BURSTS]


def flags_of(m: Measurement, std: ErrorBars, pair: PreparedPair) -> tuple[str, ...]:
    flags = tuple([name for name, rule in FAULTS.items() if rule(m, std, pair)])
    for name, rule in CAUSES.items():
        if rule(m, std, pair):
            return (*flags, name)
    return flags
