"""Python values as PMTs. `pmt.to_pmt` refuses NumPy scalars, and is several times slower."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pmt

symbol = functools.cache(pmt.intern)

_CONVERTERS: dict[type, Callable[[Any], Any]] = {
    bool: pmt.from_bool,
    int: pmt.from_long,
    float: pmt.from_double,
    str: pmt.intern,
    tuple: functools.cache(lambda names: pmt.make_tuple(*map(pmt.intern, names))),
    np.ndarray: lambda values: pmt.init_c32vector(len(values), values.tolist()),
}


def to_dict(fields: Mapping[str, Any]) -> Any:
    result = pmt.make_dict()
    for name, value in fields.items():
        result = pmt.dict_add(result, symbol(name), _CONVERTERS[type(value)](value))
    return result
