"""Numbers as people type them."""

import argparse
import math
import re
from collections.abc import Callable

from ..dsp.estimate import UNAIDED_METHODS

_NUMBER = r"([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*"


def _scaled(text: str, suffix: str, scales: dict[str, float], examples: str) -> float:
    match = re.fullmatch(_NUMBER + suffix, text.strip().lower())
    if match is None or not math.isfinite(value := float(match[1]) * scales[match[2]]):
        raise argparse.ArgumentTypeError(f"{text!r} is not a number such as {examples}")
    return value


def hertz(text: str) -> float:
    """Read a frequency or a sample rate.

    >>> hertz("1e6"), hertz("1M"), hertz("250k"), hertz("2.45 GHz"), hertz("20MS/s")
    (1000000.0, 1000000.0, 250000.0, 2450000000.0, 20000000.0)
    """
    scales = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}
    return _scaled(text, r"([kmg]?)(?:hz|sps|sa?/s)?", scales, "1e6, 1M or 250k")


def sample_count(text: str) -> int:
    """
    >>> sample_count("20856"), sample_count("1e4"), sample_count("51.5k")
    (20856, 10000, 51500)
    """
    return round(_scaled(text, "([km]?)", {"": 1.0, "k": 1e3, "m": 1e6}, "20000 or 20k"))


def seconds(text: str) -> float:
    scales = {"": 1.0, "m": 1e-3, "u": 1e-6, "\N{MICRO SIGN}": 1e-6, "n": 1e-9}
    return _scaled(text, "([mun\N{MICRO SIGN}]?)s?", scales, "0.05, 50ms or 200ns")


def number_list(text: str, number: Callable[[str], float] = float) -> tuple[float, ...]:
    """Read numbers with commas between, or FIRST:LAST:STEP.

    >>> number_list("3,-1.5"), number_list("0:0.3:0.1")
    ((3.0, -1.5), (0.0, 0.1, 0.2, 0.3))
    """
    try:
        numbers = [number(part) for part in text.split(":" if ":" in text else ",")]
        if not all(map(math.isfinite, numbers)):
            raise ValueError
        if ":" not in text:
            return tuple(numbers)
        first, last, step = numbers
        count = math.floor((last - first) / step + 1e-9) + 1
        if 1 <= count <= 10_000:
            return tuple(round(first + k * step, 12) for k in range(count))
    except (ValueError, ArithmeticError, argparse.ArgumentTypeError):
        pass
    raise argparse.ArgumentTypeError(
        f"{text!r} is neither numbers such as 0,10,20 nor FIRST:LAST:STEP with 1 to 10000 values"
    )


def hertz_list(text: str) -> tuple[float, ...]:
    """
    >>> hertz_list("-0.003,1e-6"), hertz_list("0:2k:1k")
    ((-0.003, 1e-06), (0.0, 1000.0, 2000.0))
    """
    return number_list(text, hertz)


def add_pair(parser: argparse._ActionsContainer, purpose: str) -> None:
    text = f"your own two preambles, such as design:pair for design.py, {purpose}"
    parser.add_argument("--pair", metavar="MODULE:NAME", help=text)


class _AnyMethod(tuple[str, ...]):
    """Our methods as argparse's choices, which let any other name through to `find_method`."""

    def __contains__(self, name: object) -> bool:
        return True


def add_method(parser: argparse._ActionsContainer) -> None:
    text = "the estimator: joint (the default), ml, correlator, or your own as module:function"
    choices = _AnyMethod(UNAIDED_METHODS)
    parser.add_argument("--method", choices=choices, default="joint", metavar="NAME", help=text)


def add_force(parser: argparse._ActionsContainer) -> None:
    parser.add_argument("--force", action="store_true", help="replace files that are in the way")
