"""The rate, format and frequency that recorders put in a raw file's name."""

import math
import re
from dataclasses import dataclass

_NUMBER = r"\d+(?:\.\d+)?(?:e[+-]?\d+)?"
_PATTERNS = (
    # gqrx_20260101_120000_915000000_1000000_fc.raw
    r"gqrx_\d{8}_\d{6}_(?P<frequency>-?\d+)_(?P<rate>\d+)_(?P<format>[a-z\d]+)",
    # sigdigger_20260101_120000Z_1000000_915000000_float32_iq.raw
    r"sigdigger_(?:\d{8}_\d{6}Z_)?(?P<rate>\d+)_(?P<frequency>-?\d+)_(?P<format>float32)_iq",
    # osmocom_fft: name-f9.150000e+08-s1.000000e+06-t20260101120000.cfile
    rf"-f(?P<frequency>{_NUMBER})-s(?P<rate>{_NUMBER})-t\d{{14}}",
    # Universal Radio Hacker, with _ for the point: HackRF-20260101_120000-433_92MHz-2_4MSps-2MHz
    r"-(?P<frequency>\d+(?:[_.,]\d+)?[kmg]?)Hz-(?P<rate>\d+(?:[_.,]\d+)?[kmg]?)Sps",
    # rtl_433: g001_433.92M_250k.cu8
    rf"_(?P<frequency>{_NUMBER}M)_(?P<rate>{_NUMBER}k)\.",
    # Any rate with its unit, such as SatDump's 2026-01-01_12-00-00_1000000SPS_915000000Hz.cf32.
    # A bare 8sps is samples per symbol, and take_2_4MSps may mean 2.4M or 4M.
    r"(?<![a-z\d.,])(?P<rate>(?<!^\d_)(?<!\D\d_)(?<![^\d-]\d\d_)\d+(?:\.\d+)?[kmg]|\d{4,})sps"
    r"(?![a-z])(?:_(?P<frequency>\d+)Hz)?",
)
# All but fc and float32 are from forks of gqrx.
_DATATYPES = {
    "fc": "cf32_le",
    "float32": "cf32_le",
    "8": "ci8",
    "8u": "cu8",
    "16": "ci16_le",
    "16u": "cu16_le",
    "32": "ci32_le",
    "32u": "cu32_le",
}
_AS_FLOAT = {"k": "e3", "m": "e6", "g": "e9", "_": ".", ",": "."}


@dataclass(frozen=True)
class Named:
    rate: float | None = None
    datatype: str | None = None
    frequency: float | None = None


def read_name(name: str) -> Named:
    for pattern in _PATTERNS:
        if match := re.search(pattern, name.lower(), re.IGNORECASE | re.ASCII):
            fields = match.groupdict()
            datatype = _DATATYPES.get(fields.get("format", ""))
            return Named(_hertz(fields["rate"]), datatype, _hertz(fields["frequency"]))
    return Named()


def _hertz(text: str | None) -> float | None:
    try:
        value = float((text or "").translate(str.maketrans(_AS_FLOAT)))
    except ValueError:
        return None
    return value if 0 < value < math.inf else None
