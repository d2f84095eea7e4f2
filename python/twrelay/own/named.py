"""Finding the estimators and the pair that a user asks for, as objects or as module:name."""

import contextlib
import functools
import importlib
import operator
import pickle
import sys
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

from ..dsp.own_estimator import Method, OwnEstimator, blamed, check_arguments, name_of
from ..dsp.preamble import Pair, checked_pair
from .code import OwnCode


def is_name(text: Any) -> bool:
    """Return whether this is module:name. No such text is a formula in a table, or markup."""
    module, _, name = text.partition(":") if isinstance(text, str) else ("", "", "")
    return all(map(str.isidentifier, f"{module}.{name}".split(".")))


def find_method(method: Method, ours: Collection[str], taken: Collection[str] = ()) -> Any:
    """Return the name of one of `ours`, or else an `OwnEstimator`. A module is imported here."""
    if callable(method):
        return OwnEstimator.of(method, taken)
    if not isinstance(method, str) or not (method in ours or is_name(method)):
        raise ValueError(
            f"method must be one of {', '.join(ours)}, or your own function. Name that as "
            f"module:function, such as design:estimate for design.py here; got {method!r}"
        )
    if method in ours:
        return method
    code = OwnCode.of(method.partition(":")[0])
    with _running(code):
        check_arguments(method, _load("estimator", method, code))
    return OwnEstimator(method, _NamedFunction(method, code), code.paths, code.sha256)


def find_methods(
    methods: Method | Iterable[Method], ours: Collection[str], taken: Collection[str] = ()
) -> dict[str, str | OwnEstimator]:
    """Return each by its name, and once. A text may list several with commas between."""
    if isinstance(methods, str):
        methods = [name.strip() for name in methods.split(",")]
    listed = list(methods) if isinstance(methods, Iterable) else [methods]
    if not listed:
        raise ValueError(f"methods must hold at least one of {', '.join(ours)}, or your own")
    found: dict[str, str | OwnEstimator] = {}
    for index, method in enumerate(listed):
        if method not in listed[:index]:
            each = find_method(method, ours, [*taken, *found])
            found[name_of(each)] = each
    return found


def find_pair(pair: Any) -> Pair | None:
    """Return None for None, and else the two preambles."""
    if not isinstance(pair, str):
        return None if pair is None else checked_pair(pair)
    if not is_name(pair):
        raise ValueError(
            f"name a pair as module:name, such as design:pair for design.py here; got {pair!r}"
        )
    code = OwnCode.of(pair.partition(":")[0])
    with _running(code):
        return checked_pair(_load("pair", pair, code), f"pair {pair}")


def for_workers(methods: Iterable[str | OwnEstimator]) -> list[str | OwnEstimator]:
    """Return methods that can be sent to another process, even if a notebook defined them."""

    def packed(method: OwnEstimator) -> OwnEstimator:
        if isinstance(method.function, _NamedFunction):
            return method
        with blamed(f"estimator {method.name} cannot go to other processes, so use workers=1:"):
            import cloudpickle

            pickled = cloudpickle.dumps(method.function)
        return replace(method, function=functools.partial(_call_pickled, pickled))

    return [each if isinstance(each, str) else packed(each) for each in methods]


def _call_pickled(pickled: bytes, *arguments: Any) -> Any:
    return pickle.loads(pickled)(*arguments)


@dataclass(frozen=True)
class _NamedFunction:
    """A user's function that each process imports from a copy of its `code`."""

    name: str
    code: OwnCode

    def __call__(self, *arguments: Any) -> Any:
        with _running(self.code):
            return _load("estimator", self.name, self.code)(*arguments)


@contextlib.contextmanager
def _running(code: OwnCode) -> Iterator[None]:
    """Make a user's code importable, and keep what it prints from among the JSON lines."""
    with code.importable(), contextlib.redirect_stdout(sys.stderr):
        yield


def _load(kind: str, name: str, code: OwnCode) -> Any:
    module_name, _, attribute = name.partition(":")
    with blamed(f"{kind} {name} cannot be imported:", code.paths):
        try:
            module = importlib.import_module(module_name)
        except ModuleNotFoundError as error:
            if not f"{module_name}.".startswith(f"{error.name}."):
                raise  # the module is there, and something that it needs is not
            module = None
    if module is None:
        hint = "; leave out the .py" * module_name.endswith(".py")
        raise ValueError(
            f"{kind} {name} names no module in {code.folder} or on Python's path{hint}"
        )
    with contextlib.suppress(AttributeError):
        if callable(found := operator.attrgetter(attribute)(module)) or kind == "pair":
            return found
    noun = "variable" if kind == "pair" else "function"
    raise ValueError(f"{kind} {name} is not there: {module_name} has no {noun} {attribute}")
