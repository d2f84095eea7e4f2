"""Offset estimation for bursts whose timing is known, one at a time or in batches."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import block_estimators, checks
from .checks import Complex, Real
from .fit.joint import WIDEST, taps_of
from .fit.radios import Radios
from .plan import Plan, check_max_offset, make_plan
from .preamble import Preamble, check_pair, wrap
from .stages import Fitted, fit_all

METHODS = ("correlator", "ml", "ga-ml", "joint")
_BATCH_SAMPLES = 1 << 20  # bounds the working memory for any size of batch


@dataclass(frozen=True)
class Estimate:
    """Arrays with the batch's shape. A burst that holds NaN, Inf or only zeros gives NaN.

    The channels come from `joint` alone, and have one more axis. Their tap k lies
    `first_tap + k` samples after the burst's first sample.
    """

    cfo: Any  # cycles/sample
    std: Any  # cycles/sample
    snr_db: Any
    own_channel: Complex | None = None
    partner_channel: Complex | None = None
    first_tap: int = 0


def estimate_cfo(
    samples: ArrayLike,
    own: Preamble | None,
    partner: Preamble,
    method: str = "joint",
    *,
    noise_cov: ArrayLike | None = None,
    echo_offset: float = 0.0,
    max_offset: float | None = None,
) -> Any:
    """The partner's carrier offset in cycles/sample, within `max_offset` of `echo_offset`.

    samples[..., 0] is the burst's first sample, leading axes are a batch, and extra samples
    may follow. `own=None` is one-way relaying. "ga-ml" needs `noise_cov`, the (M L, M L)
    covariance of the noise after the first block, or one for each burst. `echo_offset` is
    the offset at which the own echo returns. Without `max_offset`, the result is wrapped into
    +-1 / (2 L).

    >>> from gnuradio.twrelay import optimal_pair
    >>> own, partner = optimal_pair()
    >>> heard = own.samples + 0.5j * partner.samples * np.exp(2j * np.pi * 0.003 * np.arange(96))
    >>> round(estimate_cfo(heard, own, partner), 9)
    0.003
    """
    check_pair(own, partner)
    batch = _Batch(samples, own, partner, method, noise_cov, echo_offset, max_offset)
    needs_fit = method == "joint" or max_offset is not None
    return batch.fit().cfo if needs_fit else batch.in_cycles(batch.paper_steps())


def fit_cfo(
    samples: ArrayLike,
    own: Preamble | None,
    partner: Preamble,
    method: str = "joint",
    *,
    noise_cov: ArrayLike | None = None,
    echo_offset: float = 0.0,
    max_offset: float | None = None,
) -> Estimate:
    """As `estimate_cfo`, with each burst's standard error, SNR and channels too.

    A batch is taken to be successive bursts of the same radios, from which the errors learn.
    """
    check_pair(own, partner)
    return _Batch(samples, own, partner, method, noise_cov, echo_offset, max_offset).fit()


def check_method(method: str, noise_cov: ArrayLike | None, plan: Plan) -> Complex | None:
    """Check the method, and return the noise covariance if it uses one."""
    if checks.choice("method", method, METHODS) != "ga-ml":
        return None
    size = plan.beams.shape[1] * plan.block_len
    if noise_cov is None:
        raise ValueError(
            f'method "ga-ml" needs noise_cov, the {size} x {size} covariance of the noise; '
            'without it use "ml" or "joint"'
        )
    cov = checks.complex_array("noise_cov", noise_cov).astype(complex, copy=False)
    if cov.shape[-2:] != (size, size):
        raise ValueError(f"noise_cov must end in shape ({size}, {size}), got {cov.shape}")
    try:
        if not np.isfinite(np.linalg.cholesky(cov)).all():
            raise np.linalg.LinAlgError
    except np.linalg.LinAlgError:
        raise ValueError("noise_cov must be finite and positive definite") from None
    return cov


def paper_estimate(bursts: Complex, method: str, cov: Complex | None, plan: Plan) -> Real:
    """Each row's offset from the echo's in rad/sample, by a method for the paper's window."""
    block_len, num_blocks = plan.block_len, plan.beams.shape[1]
    window = bursts[:, block_len : (num_blocks + 1) * block_len].astype(complex)
    peak = np.abs(window).max(axis=1)
    usable = np.isfinite(peak) & (peak > 0)
    window[~usable], peak[~usable] = 1, 1
    blocks = (window / peak[:, None]).reshape(-1, num_blocks, block_len)
    rotation = complex(np.exp(1j * plan.own_angle)) if len(plan.own) else None
    if cov is not None:
        angle = block_estimators.ga_ml(blocks, rotation, cov)
    elif method == "ml":
        angle = block_estimators.ml(blocks, rotation)
    else:
        angle = block_estimators.correlator(blocks, rotation)
    return np.where(usable, wrap(angle - plan.partner_angle) / block_len, np.nan)


def nearest_alias(steps: Real, joint: Real, plan: Plan) -> Real:
    """The paper's methods cannot tell aliases apart, so in a wide range they follow `joint`."""
    if plan.max_step <= np.pi / plan.block_len:
        return steps
    return joint + wrap((steps - joint) * plan.block_len) / plan.block_len


class _Batch:
    """Checked arguments, with one burst to a row."""

    def __init__(
        self,
        samples: ArrayLike,
        own: Preamble | None,
        partner: Preamble,
        method: str,
        noise_cov: ArrayLike | None,
        echo_offset: float,
        max_offset: float | None,
    ) -> None:
        shift = checks.real("echo_offset", echo_offset, -0.5, 0.5)
        self._plan = make_plan(own, partner, shift, check_max_offset(max_offset, partner, 1.0))
        if self._plan.max_step <= np.pi / partner.block_len:  # there are no flags to set here
            self._plan = self._plan._replace(tells_aliases=False)
        cov = check_method(method, noise_cov, self._plan)
        array = checks.complex_array("samples", samples)
        if array.ndim == 0 or array.shape[-1] < len(partner):
            raise ValueError(
                f"samples must hold at least (num_blocks + 1) * block_len = {len(partner)} values "
                f"along the last axis, got shape {array.shape}"
            )
        self._shape, self._bursts = array.shape[:-1], array.reshape(-1, array.shape[-1])
        if cov is not None and cov.ndim > 2:
            if cov.shape[:-2] != self._shape:
                raise ValueError(
                    f"noise_cov has batch shape {cov.shape[:-2]}, but samples has {self._shape}"
                )
            cov = cov.reshape(-1, *cov.shape[-2:])
        self._method, self._cov = method, cov
        rows = max(1, _BATCH_SAMPLES // (8 * len(partner) if cov is None else len(partner) ** 2))
        self._parts = [slice(first, first + rows) for first in range(0, len(self._bursts), rows)]

    def in_cycles(self, steps: Real) -> Any:
        return self._shaped((steps + self._plan.echo_step) / (2 * np.pi))

    def paper_steps(self) -> Real:
        steps, cov = np.empty(len(self._bursts)), self._cov
        for part in self._parts:
            its_cov = cov[part] if cov is not None and cov.ndim > 2 else cov
            steps[part] = paper_estimate(self._bursts[part], self._method, its_cov, self._plan)
        return steps

    def fit(self) -> Estimate:
        lead, taps = taps_of(WIDEST, self._plan)
        step, std, snr = np.full((3, len(self._bursts)), np.nan)
        channels = np.zeros((2, len(self._bursts), taps), complex)
        radios = Radios()
        for row, (m, fitted, likelihoods, _), scale in self._fits():
            step[row], snr[row] = m.step, m.snr
            std[row] = radios.hear(m.evidence, likelihoods).partner
            first = lead + m.partner_first_tap
            channels[:, row, first : first + m.taps] = scale * fitted[:, : m.taps]
        extra: tuple[Any, ...] = (*channels.reshape(2, *self._shape, taps), -lead)
        if self._method != "joint":
            # `joint` is efficient, so what another method adds to its error is independent of it.
            steps = nearest_alias(self.paper_steps(), step, self._plan)
            step, std, extra = steps, np.hypot(std, steps - step), ()
        std, snr_db = self._shaped(std / (2 * np.pi)), self._shaped(10 * np.log10(snr))
        return Estimate(self.in_cycles(step), std, snr_db, *extra)

    def _shaped(self, values: Real) -> Any:
        return values.reshape(self._shape) if self._shape else float(values[0])

    def _fits(self) -> Iterator[tuple[int, Fitted, float]]:
        """The row, joint fit and scale of each burst that has one."""
        plan = self._plan
        width, longest = plan.before + plan.after, max(len(plan.partner), len(plan.own))
        for part in self._parts:
            bursts = self._bursts[part, : longest + plan.margin]
            # The fit takes float32, like a radio's samples; scaling keeps any level in range.
            peak = np.where(np.isfinite(bursts), np.abs(bursts), 0).max(axis=1, keepdims=True)
            scales = 2.0 ** np.frexp(peak.astype(float))[1]
            padded = np.zeros((len(bursts), width), np.complex64)
            with np.errstate(invalid="ignore"):
                padded[:, plan.before : plan.before + bursts.shape[1]] = bursts / scales
            starts = plan.before + width * np.arange(len(bursts), dtype=np.int64)
            ends = starts + bursts.shape[1]
            for fitted in fit_all(padded.ravel(), starts, True, starts, ends, plan):
                row = fitted.measurement.start // width
                yield part.start + row, fitted, scales[row, 0]
