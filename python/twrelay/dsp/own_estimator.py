"""A user's estimator, called as `estimate_cfo` is, with its answers checked."""

from __future__ import annotations

import contextlib
import hashlib
import inspect
import re
import traceback
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .checks import Complex, Real
from .estimate import METHODS
from .preamble import Preamble

Method = str | Callable[..., Any]


@dataclass(frozen=True)
class OwnEstimator:
    """Whatever goes wrong in the `function` is a ValueError of one line, with the `name`."""

    name: str
    function: Callable[..., Any]
    files: tuple[str, ...]  # the user's, for the line of an error
    sha256: str  # of its source, or of as much as Python still has

    @classmethod
    def of(cls, function: Callable[..., Any], taken: Collection[str] = ()) -> OwnEstimator:
        """Name a function as Python does, but apart from our methods and the `taken` names."""
        if isinstance(function, OwnEstimator):
            return function
        inner: Any = getattr(function, "func", function)  # of a functools.partial
        # Nothing in a name may be a formula in a table, or markup in a plot.
        called = getattr(function, "__name__", getattr(inner, "__name__", type(inner).__name__))
        stem = re.sub(r"\W", "", str(called))
        name = stem = stem if stem.isidentifier() and stem not in METHODS else f"my_{stem}"
        for count in range(2, len(taken) + 2):
            name = f"{stem}_{count}" if name in taken else name
        check_arguments(name, function)
        files, text = (inner.__code__.co_filename,) if inspect.isfunction(inner) else (), ""
        with contextlib.suppress(OSError, TypeError):
            text = inspect.getsource(inner)
        return cls(name, function, files, hashlib.sha256(text.encode()).hexdigest())

    def __call__(self, samples: Complex, own: Preamble | None, partner: Preamble) -> Real:
        """Return each row's offset in cycles/sample."""
        with blamed(f"estimator {self.name} raised", self.files):
            answer = self.function(samples.astype(complex), own, partner)
        with blamed(f"estimator {self.name} returned something that is not an array:"):
            offsets, rows = np.asarray(answer), len(samples)
        if offsets.dtype.kind not in "iuf":
            kind = type(answer).__name__ if offsets.dtype == object else offsets.dtype.name
            raise self._error(f"must return real numbers, but returned {kind}")
        if offsets.shape != (rows,):
            raise self._error(
                f"must return one offset for each row of samples, in shape ({rows},), but "
                f"returned shape {offsets.shape}"
            )
        if bad := np.count_nonzero(~np.isfinite(offsets)):
            raise self._error(f"returned NaN or Inf for {bad} of {rows} bursts")
        if (largest := np.abs(offsets).max()) > 0.5:
            raise self._error(
                f"must return cycles/sample, from -0.5 to 0.5, not Hz; one reached {largest:.4g}"
            )
        return offsets.astype(float)

    def _error(self, problem: str) -> ValueError:
        return ValueError(f"estimator {self.name} {problem}")


def name_of(method: str | OwnEstimator) -> str:
    return method if isinstance(method, str) else method.name


def check_arguments(name: str, function: Callable[..., Any]) -> None:
    try:
        inspect.signature(function, follow_wrapped=False).bind(None, None, None)
    except TypeError:
        problem = "must take the three arguments (samples, own, partner)"
        raise ValueError(f"estimator {name} {problem}") from None
    except ValueError:  # compiled functions may not tell
        pass


@contextlib.contextmanager
def blamed(subject: str, files: Collection[str] = ()) -> Iterator[None]:
    """Turn any error into a ValueError that gives its cause, and its last line in `files`."""
    try:
        yield
    except (Exception, SystemExit) as error:
        frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename in files]
        place = f" ({frames[-1].filename}, line {frames[-1].lineno})" if frames else ""
        said = " ".join(f"{type(error).__name__}: {error}".split()).rstrip(":")
        raise ValueError(f"{subject} {said}{place}") from error
