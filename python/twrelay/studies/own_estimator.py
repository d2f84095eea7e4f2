"""A user's estimator, named as module:function and called as `estimate_cfo` is."""

from __future__ import annotations

import contextlib
import importlib
import inspect
import operator
import sys
import traceback
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..dsp.checks import Complex, Real
from ..dsp.estimate import METHODS
from ..dsp.preamble import Preamble
from .own_code import OwnCode


def check_name(method: Any) -> None:
    """Only Python's own names pass, so none can be a formula in a table or markup in a plot."""
    module, _, function = method.partition(":") if isinstance(method, str) else ("", "", "")
    if method not in METHODS and not all(map(str.isidentifier, f"{module}.{function}".split("."))):
        raise ValueError(
            f"method must be one of {', '.join(METHODS)}, or your own as module:function, such as "
            f"mine:estimate for mine.py in this folder; got {method!r}"
        )


@dataclass(frozen=True)
class OwnEstimator:
    name: str
    code: OwnCode

    @classmethod
    def named(cls, name: str) -> OwnEstimator:
        check_name(name)
        return cls(name, OwnCode.of(name.partition(":")[0]))

    def __call__(self, samples: Complex, own: Preamble, partner: Preamble) -> Real:
        """Each row's offset in cycles/sample. Whatever goes wrong is a ValueError of one line."""
        # What it prints must not get among the JSON lines.
        with self.code.importable(), contextlib.redirect_stdout(sys.stderr):
            function = self._function()
            with self._blamed("raised"):
                answer = function(samples.copy(), own, partner)
        return self._checked(answer, len(samples))

    def _function(self) -> Callable[..., Any]:
        module_name, _, function_name = self.name.partition(":")
        with self._blamed("cannot be imported:"):
            try:
                module = importlib.import_module(module_name)
            except ModuleNotFoundError as error:
                if not f"{module_name}.".startswith(f"{error.name}."):
                    raise  # the module is there, and something that it needs is not
                module = None
        if module is None:
            hint = "; leave out the .py" * module_name.endswith(".py")
            raise self._error(f"names no module in {self.code.folder} or on Python's path{hint}")
        try:
            function = operator.attrgetter(function_name)(module)
        except AttributeError:
            function = None
        if not callable(function):
            raise self._error(f"is not there: {module_name} has no function {function_name}")
        try:
            inspect.signature(function, follow_wrapped=False).bind(None, None, None)
        except TypeError:
            raise self._error("must take the three arguments (samples, own, partner)") from None
        except ValueError:  # compiled functions may not tell
            pass
        return function

    def _checked(self, answer: Any, rows: int) -> Real:
        with self._blamed("returned something that is not an array:"):
            offsets = np.asarray(answer)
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

    @contextlib.contextmanager
    def _blamed(self, verb: str) -> Iterator[None]:
        try:
            yield
        except (Exception, SystemExit) as error:
            paths = {source.path for source in self.code.sources}
            frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename in paths]
            place = f" ({frames[-1].filename}, line {frames[-1].lineno})" if frames else ""
            said = " ".join(f"{type(error).__name__}: {error}".split()).rstrip(":")
            raise self._error(f"{verb} {said}{place}") from None

    def _error(self, problem: str) -> ValueError:
        return ValueError(f"estimator {self.name} {problem}")
