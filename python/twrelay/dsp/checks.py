"""Parameter checks whose errors name the parameter, the value and the allowed range."""

import contextlib
import math
import numbers
import warnings
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

Complex = NDArray[np.complexfloating]
Real = NDArray[np.floating]


def _range_text(low: float | None, high: float | None) -> str:
    if low is not None and high is not None:
        return f" from {low:.10g} to {high:.10g}"
    if low is not None:
        return f" >= {low:.10g}"
    return "" if high is None else f" <= {high:.10g}"


def _within(value: Any, low: float | None, high: float | None) -> bool:
    return (
        isinstance(value, numbers.Real)
        and not isinstance(value, bool)
        and abs(value) < math.inf  # type: ignore[operator]
        and (low is None or float(value) >= low)
        and (high is None or float(value) <= high)
    )


def real(name: str, value: Any, low: float | None = None, high: float | None = None) -> float:
    if not _within(value, low, high):
        raise ValueError(f"{name} must be a finite number{_range_text(low, high)}, got {value!r}")
    return float(value)


def positive(name: str, value: Any) -> float:
    if not _within(value, 0, None) or value == 0:
        raise ValueError(f"{name} must be a finite number > 0, got {value!r}")
    return float(value)


def frequency(name: str, value: Any, samp_rate: float) -> float:
    """Check a frequency in Hz against the Nyquist range, and return it in cycles/sample."""
    if _within(value, None, None) and abs(value) > samp_rate / 2:
        raise ValueError(
            f"{name} must be within samp_rate / 2 = +-{samp_rate / 2:.10g}, got {value!r}; "
            "for a value in Hz, set samp_rate too"
        )
    return real(name, value) / samp_rate


def integer(name: str, value: Any, low: int | None = None, high: int | None = None) -> int:
    """Check a whole number. Floats pass too, since GRC's sliders and 1e3 give them."""
    if not _within(value, low, high) or value != int(value):
        raise ValueError(f"{name} must be a whole number{_range_text(low, high)}, got {value!r}")
    return int(value)


def choice(name: str, value: Any, allowed: Collection[str]) -> str:
    if not isinstance(value, str) or value not in allowed:
        raise ValueError(f"{name} must be one of {', '.join(allowed)}; got {value!r}")
    return value


def real_array(name: str, value: Any) -> Real:
    array = np.asarray(value)
    if array.dtype.kind not in "iuf" or not np.isfinite(array).all():
        raise ValueError(f"{name} must hold finite real numbers, got {value!r}")
    return array.astype(float)


def complex_array(name: str, value: Any) -> Complex:
    try:
        array = np.asarray(value)
    except ValueError:
        raise ValueError(f"{name} must be a rectangular array of numbers") from None
    if array.dtype.kind not in "iufc":
        raise ValueError(f"{name} must hold numbers, got {array.dtype.name} data")
    return array if array.dtype.kind == "c" else array.astype(complex)


def finite_vector(name: str, value: Any, max_len: int) -> Complex:
    array = np.array(complex_array(name, value), dtype=complex, ndmin=1)
    if array.ndim != 1 or not 1 <= array.size <= max_len:
        raise ValueError(f"{name} must be a list of 1 to {max_len} values, got shape {array.shape}")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, but holds NaN or Inf")
    return array


@contextlib.contextmanager
def periodic_on_purpose() -> Iterator[None]:
    """Silence the warning that `check_pair` gives for two preambles with equal angles."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "own and partner have equal angles")
        yield
