"""The flags that the commands' advice names, where a block's would name its arguments."""

from collections.abc import Iterable

from ..dsp.stream.advice import USUAL_TERMS, Adviser

ROUND_FLAGS = {
    "widen": "raise --tolerance",
    "unheard": "no beacon heard",
    "pair": "--pair",
    "turnaround": "--turnaround",
    "rate": "--rate",
    "payload": "--payload-len",
    "group": "--group",
    "pad": "raise the sender's --lead, while its amplifier switches on",
}


def name_flags(advisers: Iterable[Adviser]) -> None:
    """Have the advisers of an experiment's nodes name the flags of `radio_options`."""
    for adviser in advisers:
        adviser.terms |= ROUND_FLAGS


def recording_terms(source: int | None, limit_hz: float, max_offset: float = 0) -> dict[str, str]:
    """Return the fixes as `twrelay estimate` offers them. Wi-Fi has no source."""
    sent = "--num-blocks and --block-len" if source else "preamble"
    widen = f"raise --max-offset, up to {limit_hz:.10g}"
    if max_offset >= limit_hz:
        widen = "--max-offset is at its limit, so tune the radios closer"
    return USUAL_TERMS | {
        "swap": f"try --source {3 - source}, or swap I and Q" if source else "swap I and Q",
        "shift": "give a relay's shift as --echo-offset, or ",
        "sender": f"check that the sender has this {sent}",
        "widen": widen,
        "narrow": ", or lower --max-offset",
        "setup": "--preamble-rate, --preamble, --block-len, --num-blocks and --format",
    }
