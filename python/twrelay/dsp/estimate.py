"""Offset estimation for bursts whose timing is known, one at a time or in batches."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import block_estimators, checks, measure
from .accel import announcing_compilation, fastest
from .checks import Complex, Real
from .ladder import WIDEST, window_of
from .plan import Plan, make_plan
from .preamble import Preamble, check_pair, wrap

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
) -> Any:
    """The partner's carrier offset in cycles/sample, within 1 / (2 L) of `echo_offset`.

    samples[..., 0] is the burst's first sample, leading axes are a batch, and extra samples
    may follow. `own=None` is one-way relaying. "ga-ml" needs `noise_cov`, the (M L, M L)
    covariance of the noise after the first block, or one for each burst. `echo_offset` is
    the offset at which the own echo returns.

    >>> from gnuradio.twrelay import optimal_pair
    >>> own, partner = optimal_pair()
    >>> heard = own.samples + 0.5j * partner.samples * np.exp(2j * np.pi * 0.003 * np.arange(96))
    >>> round(estimate_cfo(heard, own, partner), 9)
    0.003
    """
    check_pair(own, partner)
    return _estimate(samples, own, partner, method, noise_cov, echo_offset).cfo


def fit_cfo(
    samples: ArrayLike,
    own: Preamble | None,
    partner: Preamble,
    method: str = "joint",
    *,
    noise_cov: ArrayLike | None = None,
    echo_offset: float = 0.0,
) -> Estimate:
    """As `estimate_cfo`, with each burst's standard error, SNR and channels too."""
    check_pair(own, partner)
    return _estimate(samples, own, partner, method, noise_cov, echo_offset)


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


def window_estimate(
    bursts: Complex, method: str, cov: Complex | None, plan: Plan
) -> tuple[Real, Real, Real]:
    """Offset and standard error in rad/sample, and SNR, by one of the paper's-window methods."""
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
    std, snr = block_estimators.quality(blocks, rotation, angle, biased=method == "correlator")
    step = wrap(angle - plan.partner_angle) / block_len + plan.echo_step
    blank = np.where(usable, 1, np.nan)
    return step * blank, std / block_len * blank, snr * blank


def _joint_estimate(bursts: Complex, plan: Plan) -> tuple[Real, Real, Real, Complex]:
    before, after = measure.context(plan)
    length = min(bursts.shape[1], max(len(plan.partner), len(plan.own)) + plan.margin)
    # The compiled fit takes float32, like a radio's samples; scaling keeps any level in range.
    bursts = bursts[:, :length]
    peak = np.where(np.isfinite(bursts), np.abs(bursts), 0).max(axis=1, keepdims=True)
    scale = 2.0 ** np.frexp(peak.astype(float))[1]
    padded = np.zeros((len(bursts), before + after), np.complex64)
    with np.errstate(invalid="ignore"):
        padded[:, before : before + length] = bursts / scale
    starts = before + (before + after) * np.arange(len(bursts), dtype=np.int64)
    with announcing_compilation():
        records, taps = fastest(measure.measure)(
            padded.ravel(), starts, True, starts, starts + length, plan
        )
    # Each rung has its own first tap; put them all on the widest rung's.
    shift = np.nan_to_num(records[:, measure.PARTNER_FIRST]).astype(int) - _first_tap(plan)
    index = (np.arange(taps.shape[2]) - shift[:, None, None]) % taps.shape[2]
    channels = np.take_along_axis(taps, index, axis=2) * scale[:, :, None]
    return records[:, measure.STEP], records[:, measure.STD], records[:, measure.SNR], channels


def _first_tap(plan: Plan) -> int:
    return -window_of(WIDEST, plan.span)[0]


def _estimate(
    samples: ArrayLike,
    own: Preamble | None,
    partner: Preamble,
    method: str,
    noise_cov: ArrayLike | None,
    echo_offset: float,
) -> Estimate:
    plan = make_plan(own, partner, checks.real("echo_offset", echo_offset, -0.5, 0.5))
    cov = check_method(method, noise_cov, plan)
    array = checks.complex_array("samples", samples)
    if array.ndim == 0 or array.shape[-1] < len(partner):
        raise ValueError(
            f"samples must hold at least (num_blocks + 1) * block_len = {len(partner)} values "
            f"along the last axis, got shape {array.shape}"
        )
    batch, bursts = array.shape[:-1], array.reshape(-1, array.shape[-1])
    if cov is not None and cov.ndim > 2:
        if cov.shape[:-2] != batch:
            raise ValueError(f"noise_cov has batch shape {cov.shape[:-2]}, but samples has {batch}")
        cov = cov.reshape(-1, *cov.shape[-2:])

    rows = max(1, _BATCH_SAMPLES // (8 * len(partner) if cov is None else len(partner) ** 2))
    parts: list[tuple[Any, ...]] = []
    for first in range(0, max(len(bursts), 1), rows):
        part = slice(first, first + rows)
        if method == "joint":
            parts.append(_joint_estimate(bursts[part], plan))
        else:
            part_cov = cov[part] if cov is not None and cov.ndim > 2 else cov
            parts.append(window_estimate(bursts[part], method, part_cov, plan))
    step, std, snr, *channels = (np.concatenate(column) for column in zip(*parts, strict=True))

    def shaped(values: Real) -> Any:
        return values.reshape(batch) if batch else float(values[0])

    summary = shaped(step / (2 * np.pi)), shaped(std / (2 * np.pi)), shaped(10 * np.log10(snr))
    if not channels:
        return Estimate(*summary)
    taps = channels[0].reshape(*batch, *channels[0].shape[1:])
    return Estimate(*summary, taps[..., 0, :], taps[..., 1, :], _first_tap(plan))
