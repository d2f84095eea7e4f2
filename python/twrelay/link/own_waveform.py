"""A user's samples as a round's payload: the burst to send, and the partner's payload."""

from dataclasses import replace

import numpy as np

from ..dsp.burst import Burst
from ..dsp.checks import Complex
from ..dsp.echo.model import STRETCH, Echo, copy_of
from ..dsp.echo.taps import TAIL, head_of, pause_after, tap_precision, under_partner
from ..dsp.preamble import Preamble
from ..dsp.search.prepared_pair import span_of

LONGEST_PAUSE = 64  # samples that a slot has to spare, beyond the preamble and the payload
SKIRT = 4  # samples by which a payload's rise comes before its first path
CAUTION = 1.5  # times the noise, since the fitted channel has errors too
CLEAR_LINE = 15.0  # log-odds, which the spectrum of noise or of OFDM all but never reaches


def payload_start(preamble: Preamble) -> int:
    """Return where the payload begins, in samples from the burst's first."""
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
    equalise: bool = False,
) -> Complex:
    """`size` samples, without the echo of `sent` and without the offset.

    `preambles` is (own, partner). The phase is left as it is at the burst's first sample, so the
    burst's `partner_channel` holds for the result, unless `equalise` undoes it.
    """
    own, partner = preambles
    start, before = payload_start(partner), 2 * TAIL
    heard = np.pad(slot.astype(complex), (before, start + size + TAIL))
    burst = replace(burst, sample=burst.sample + before)
    sighting = under_partner(burst, samp_rate)
    if sighting and sent is not None and (equalise or len(sent) > len(own)):
        rows, ring = heard[sighting.at - TAIL : before + len(slot)], 2 * TAIL + span_of(own)
        rows, raw, echo = rows[: len(sent) + ring], rows[: len(sent) + ring].copy(), Echo()
        for done in range(0, len(rows), STRETCH):
            last = min(done + STRETCH, len(rows))
            first = max(last - STRETCH, 0)  # the last stretch overlaps, so that it is not short
            sent_first = max(first - ring, 0)
            part, own_part, at = raw[first:last], sent[sent_first:last], sent_first - first
            head = None if done else head_of(part, sighting, own, partner)
            copy = copy_of(sighting, own_part, at, len(part))
            found = echo.stretch(part, own_part, at, head, copy)
            rows[done:last] -= found[done - first :]
    times = np.arange(-TAIL, start + size + TAIL)
    clean = heard[burst.sample + times] * np.exp(-2j * np.pi * burst.cfo_hz / samp_rate * times)
    if not equalise:
        return clean[TAIL + start :][:size]
    payload = _equalised(clean, partner, 10 ** (-burst.snr_db / 10))[start:][:size]
    rest = _offset_left(payload, burst.std_hz / samp_rate)
    # The preamble's phase is right in its middle.
    return payload * np.exp(-2j * np.pi * rest * (np.arange(size) + start - len(partner) / 2))


def _equalised(clean: Complex, preamble: Preamble, noise: float) -> Complex:
    """Undo the channel with the least mean square error, at unit gain.

    `clean` begins TAIL samples before the preamble, and the result with it. `noise` is over the
    signal's power. The taps are fitted again, since their tails show only once the echo is gone.
    """
    precision = tap_precision(span_of(preamble))
    rows = TAIL + payload_start(preamble) - SKIRT
    padded = np.pad(preamble.samples, (len(precision) - 1, rows))
    delayed = np.lib.stride_tricks.sliding_window_view(padded, len(precision))[:rows, ::-1]
    adjoint = delayed.conj().T
    taps = np.linalg.solve(adjoint @ delayed + noise * precision, adjoint @ clean[:rows])

    size = 1 << (len(clean) + 4 * len(taps)).bit_length()
    response = np.fft.fft(taps, size)
    power = np.abs(response) ** 2
    weights = 1 / (power + CAUTION * noise * power.mean())
    gain = np.mean(power * weights)
    return np.fft.ifft(np.fft.fft(clean, size) * response.conj() * weights) / gain


def _offset_left(payload: Complex, std: float) -> float:
    """Return the error of the preamble's offset in cycles/sample, or 0 if the payload hides it.

    The fourth power of BPSK, QPSK or QAM has a spectral line at four times that error. `std` is
    its standard error, which would turn a long payload by a good part of a radian.
    """
    if not len(payload):
        return 0.0
    size, fourth = 8 << len(payload).bit_length(), payload**4
    offsets = np.fft.fftfreq(size, 4.0)
    line = np.abs(np.fft.fft(fourth, size)) ** 2 / (np.vdot(fourth, fourth).real + 1e-300)
    log_odds = line - (offsets / (std + 1e-12)) ** 2 / 2
    log_odds[np.abs(offsets) > 5 * std] = 0
    return float(offsets[np.argmax(log_odds)]) if log_odds.max() > CLEAR_LINE else 0.0
