"""A user's samples as a round's payload: the burst to send, and the partner's payload."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..dsp.burst import Burst
from ..dsp.channel import oscillator
from ..dsp.checks import Complex
from ..dsp.preamble import Preamble
from ..dsp.search.prepared_pair import span_of
from .echo import STRETCH, Echo, copy_of
from .echo_channel import TAIL, head_of, pause_after, under_partner

LONGEST_PAUSE = 64  # samples that a slot has to spare, beyond the preamble and the payload


def payload_start(preamble: Preamble) -> int:
    """In samples from the burst's first."""
    return len(preamble) + min(pause_after(preamble), LONGEST_PAUSE)


def burst_with(own: Preamble, payload: Complex) -> Complex:
    return np.concatenate([own.samples, np.zeros(payload_start(own) - len(own)), payload])


def partner_payload(
    slot: Complex,
    burst: Burst,
    sent: Complex | None,
    preambles: tuple[Preamble, Preamble],
    samp_rate: float,
    size: int,
) -> Complex:
    """`size` samples, without the echo of `sent` and without the offset.

    `preambles` is (own, partner). The phase is left as it is at the burst's first sample, so the
    burst's `partner_channel` holds for the result.
    """
    own, partner = preambles
    start, before = payload_start(partner), 2 * TAIL
    heard = np.pad(slot.astype(complex), (before, start + size))
    burst = replace(burst, sample=burst.sample + before)
    if sent is not None and len(sent) > len(own) and (sighting := under_partner(burst, samp_rate)):
        rows, ring = heard[sighting.at - TAIL : before + len(slot)], 2 * TAIL + span_of(own)
        rows, raw, echo = rows[: len(sent) + ring], rows[: len(sent) + ring].copy(), Echo()
        for done in range(0, len(rows), STRETCH):
            last = min(done + STRETCH, len(rows))
            first = max(last - STRETCH, 0)  # the last stretch overlaps, so that it is not short
            sent_first = max(first - ring, 0)
            part, own_part, at = raw[first:last], sent[sent_first:last], sent_first - first
            head = None if done else head_of(part, sighting, own, partner)
            found = echo.stretch(
                part, own_part, at, head, copy_of(sighting, own_part, at, len(part))
            )
            rows[done:last] -= found[done - first :]
    back = oscillator(-burst.cfo_hz / samp_rate, start + size)
    return (heard[burst.sample :][: start + size] * back)[start:]
