"""The verdict on a measurement: whether it is a burst at all, and its flags.

Each rule is a function whose docstring gives the reason. None of this is compiled.
"""

from __future__ import annotations

import math
from collections.abc import Callable

from ..plan import Plan
from ..search.matching import wrapped_step
from .joint import WIDEST
from .measurement import Measurement

Rule = Callable[[Measurement, Plan], bool]

# Stricter limits pass fewer bad estimates, and cost more good ones.
SIGMAS = 4.0  # standard errors that noise all but never reaches
MIN_CAPTURED = 10.0  # noise variances, beyond five standard deviations of what noise gives
EDGE = 0.97  # of the range
NOTCH = 0.6  # widths of the burst's spectral line
MAX_UNEVENNESS = 8.0
CHANCE_WANDER = 4.5  # noise alone very rarely exceeds this
MAX_WANDER = 0.1**2  # of the partner's complex gain from block to block, in relative power
STRONG_ECHO = 16.0  # times the partner's power; the faults of a weaker one cannot pass for it
IMAGE_REJECTION = 50.0  # the least of any working radio
MAX_MISSING = 0.65
MAX_SCATTERED = 0.15


def is_weak(m: Measurement, plan: Plan) -> bool:
    """The partner's taps hold hardly more than noise would put there."""
    taps = len(m.partner_channel)
    return m.captured < taps + 5 * math.sqrt(taps) + MIN_CAPTURED


def is_at_edge(m: Measurement, plan: Plan) -> bool:
    """The offset may have wrapped around the end of the range."""
    return abs(m.step) + SIGMAS * m.std > EDGE * math.pi / plan.block_len


def is_in_notch(m: Measurement, plan: Plan) -> bool:
    """The partner turns at nearly the echo's angle, so each can pass for the other."""
    apart = m.step + (plan.partner_angle - plan.own_angle) / plan.block_len
    widths = abs(wrapped_step(apart, plan.block_len)) * len(plan.partner) / (2 * math.pi)
    return len(plan.own) > 0 and widths < NOTCH


def is_misfit(m: Measurement, plan: Plan) -> bool:
    """One part fits far worse than the rest, as under interference."""
    return m.unevenness > MAX_UNEVENNESS


def is_unstable(m: Measurement, plan: Plan) -> bool:
    """The partner's gain or phase wanders, so it has no one offset."""
    return m.wander > max(CHANCE_WANDER, MAX_WANDER * m.snr * plan.block_len)


def is_image(m: Measurement, plan: Plan) -> bool:
    """IQ imbalance conjugates the echo, and `optimal_pair` are each other's conjugates."""
    if m.echo < IMAGE_REJECTION or len(plan.own) != len(plan.partner):
        return False
    mirror = -(plan.own_angle + plan.partner_angle) / plan.block_len
    return abs(wrapped_step(m.step - mirror, plan.block_len)) < SIGMAS * m.std + 1e-6


def is_partial(m: Measurement, plan: Plan) -> bool:
    """The partner must be there from start to end, as the flank of another burst is not."""
    return m.missing > MAX_MISSING


def is_other_signal(m: Measurement, plan: Plan) -> bool:
    """Any periodic signal fits the steady blocks through some long channel, and so does the
    phase noise of a strong echo. Only the edges show that a long channel is real."""
    return (m.window >= WIDEST or m.echo > STRONG_ECHO) and m.scattered > MAX_SCATTERED


FLAGS: dict[str, Rule] = {
    "weak": is_weak,
    "edge": is_at_edge,
    "notch": is_in_notch,
    "misfit": is_misfit,
    "unstable": is_unstable,
    "image": is_image,
}
FALSE_BURSTS: tuple[Rule, ...] = (is_weak, is_partial, is_other_signal)


def is_false(m: Measurement, plan: Plan) -> bool:
    """Whether the fit shows that what the search found is not the partner after all."""
    return any(rule(m, plan) for rule in FALSE_BURSTS)


def flags_of(m: Measurement, plan: Plan) -> tuple[str, ...]:
    return tuple(name for name, rule in FLAGS.items() if rule(m, plan))


def error_bar(m: Measurement, plan: Plan) -> float:
    """A random walk tilts the phase far more than it bends it, the more so the longer it is."""
    blocks = len(plan.partner) / max(plan.block_len, 8)
    return m.std * math.sqrt(1 + (m.wander - 1) * blocks**2 / 4 * (m.wander > CHANCE_WANDER))
