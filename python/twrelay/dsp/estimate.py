"""Offset estimation for bursts whose timing is known, one at a time or in batches."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import checks
from .block_estimators import blocks_kept, paper_estimate
from .checks import Complex, Real
from .preamble import Preamble, check_pair

METHODS = ("correlator", "ml", "ga-ml", "joint")
UNAIDED_METHODS = ("joint", "ml", "correlator")  # those that need no noise covariance
_BATCH_SAMPLES = 1 << 20  # bounds the working memory for any size of batch


@dataclass(frozen=True)
class Estimate:
    """What `fit_cfo` returns: a float for one burst, or an array with the batch's shape.

    A burst that holds NaN, Inf or only zeros gives NaN.

    Attributes:
        cfo: The carrier frequency offset in cycles/sample, partner minus own.
        std: The standard error of that offset in cycles/sample.
        snr_db: The partner's power over the noise for each sample, in dB.
        own_channel: The complex taps of the own echo, along one more axis. Only the method "joint"
            gives them, and the others give None.
        partner_channel: The same for the partner.
        first_tap: Tap k of each channel lies first_tap + k samples after the burst's first sample.
    """

    cfo: Any
    std: Any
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
    """Estimate the partner's carrier frequency offset in a burst whose timing is known.

    To find bursts in a stream, use a `Receiver`. There are four methods:

    - "joint" fits both channels, DC and the offset to the whole burst. It is the most accurate.
    - "correlator" is the paper's Q filter, followed by a correlation at a lag of one block.
    - "ml" is the maximum-likelihood estimator for white noise, in the paper's window.
    - "ga-ml" is the paper's genie-aided estimator, which is told the noise's covariance.

    Args:
        samples: The complex samples, from the burst's first on. More samples may follow the
            preamble. Any leading axes are a batch of bursts.
        own: This source's `Preamble`, or None for one-way relaying, which has no echo.
        partner: The other source's `Preamble`.
        method: One of the four names above.
        noise_cov: For "ga-ml" only, the M L by M L covariance matrix of the noise after the first
            block, or one such matrix for each burst.
        echo_offset: The offset in cycles/sample at which the own echo returns, normally 0.
        max_offset: The largest offset to look for, in cycles/sample either side of `echo_offset`.
            With None, the result is wrapped into 1 / (2 L) either side.

    Returns:
        The offset in cycles/sample, partner minus own, as a float or as an array with the batch's
        shape. Multiply it by the sample rate for Hz.

    Example:
        >>> from gnuradio.twrelay import optimal_pair
        >>> own, partner = optimal_pair()
        >>> carrier = np.exp(2j * np.pi * 0.003 * np.arange(96))
        >>> heard = own.samples + 0.5j * partner.samples * carrier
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
    """Estimate the offset as `estimate_cfo` does, with its standard error, SNR and channels.

    A batch is taken to be successive bursts of the same radios, from which the standard errors
    learn how imperfect those are.

    Args:
        samples: The complex samples, from the burst's first on. Any leading axes are a batch.
        own: This source's `Preamble`, or None for one-way relaying.
        partner: The other source's `Preamble`.
        method: "joint", "correlator", "ml" or "ga-ml". Only "joint" gives the channels.
        noise_cov: For "ga-ml" only, the M L by M L covariance matrix of the noise.
        echo_offset: The offset in cycles/sample at which the own echo returns, normally 0.
        max_offset: The largest offset to look for, in cycles/sample either side of `echo_offset`.
            None means 1 / (2 L).

    Returns:
        An `Estimate`.
    """
    check_pair(own, partner)
    return _Batch(samples, own, partner, method, noise_cov, echo_offset, max_offset).fit()


def check_method(
    method: str, noise_cov: ArrayLike | None, own: Preamble | None, partner: Preamble
) -> Complex | None:
    """Check the method, and return the noise covariance if it uses one."""
    if checks.choice("method", method, METHODS) != "ga-ml":
        return None
    size = blocks_kept(own, partner) * partner.block_len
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
        self._own, self._partner, self._max_offset = own, partner, max_offset
        self._shift = checks.real("echo_offset", echo_offset, -0.5, 0.5)
        cov = check_method(method, noise_cov, own, partner)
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
        return self._shaped(steps / (2 * np.pi) + self._shift)

    def paper_steps(self) -> Real:
        """Each offset from the echo's, in rad/sample."""
        own = self._own and self._own.shifted(self._shift)
        partner = self._partner.shifted(self._shift)
        steps, cov = np.empty(len(self._bursts)), self._cov
        for part in self._parts:
            its_cov = cov[part] if cov is not None and cov.ndim > 2 else cov
            steps[part] = paper_estimate(self._bursts[part], own, partner, self._method, its_cov)
        return steps

    def fit(self) -> Estimate:
        from .fit.batch import fit_rows  # only `joint` and the error bars need the receiver's fit

        parts = [self._bursts[part] for part in self._parts]
        fit = fit_rows(parts, self._own, self._partner, self._shift, self._max_offset)
        step, std = fit.step, fit.std
        channels = fit.channels.reshape(2, *self._shape, fit.channels.shape[-1])
        extra: tuple[Any, ...] = (*channels, fit.first_tap)
        if self._method != "joint":
            # `joint` is efficient, so what another method adds to its error is independent of it.
            step = fit.nearest_alias(self.paper_steps())
            std, extra = np.hypot(std, step - fit.step), ()
        std, snr_db = self._shaped(std / (2 * np.pi)), self._shaped(10 * np.log10(fit.snr))
        return Estimate(self.in_cycles(step), std, snr_db, *extra)

    def _shaped(self, values: Real) -> Any:
        return values.reshape(self._shape) if self._shape else float(values[0])
