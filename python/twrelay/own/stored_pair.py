"""A pair of preambles as JSON, and the digest by which two hosts compare theirs."""

import hashlib
from typing import Any

import numpy as np

from ..dsp import checks
from ..dsp.preamble import Pair, Preamble, checked_pair


def stored_pair(pair: Pair) -> list[dict[str, Any]]:
    """Return each preamble's M, its angle, and the I and Q of its first block's samples."""
    return [
        {
            "num_blocks": each.num_blocks,
            "angle": each.angle,
            "block": np.c_[each.block.real, each.block.imag].tolist(),
        }
        for each in pair
    ]


def read_pair(stored: Any) -> Pair | None:
    """Return the pair that was stored, or None for None. Anything else is a ValueError."""
    if stored is None:
        return None
    try:
        blocks = [checks.real_array("block", each["block"]) @ [1, 1j] for each in stored]
        both = zip(blocks, stored, strict=True)
        pair = [Preamble(len(b), each["num_blocks"], each["angle"], basis=b) for b, each in both]
        return checked_pair(pair)
    except (ValueError, TypeError, LookupError):
        raise ValueError("pair must be two preambles, with num_blocks, angle and block") from None


def digest(pair: Pair) -> str:
    """Hash a pair's samples, in steps so coarse that each host's rounding gives the same."""
    steps = np.round(1024 * np.concatenate([each.samples for each in pair]).view(float))
    return hashlib.sha256(steps.astype("<i4").tobytes()).hexdigest()[:12]
