"""The canceller on plain arrays. tests/blocks/test_own_modem.py has it in flowgraphs."""

import numpy as np
from gnuradio import twrelay
from gnuradio.twrelay.dsp.echo.canceller import Canceller
from gnuradio.twrelay.dsp.echo.pairing import HORIZON, OwnStream
from gnuradio.twrelay.dsp.stream.advice import Adviser, canceller_terms
from gnuradio.twrelay.dsp.stream.history import History

from support import OWN, PARTNER, noise, place, tone

PERIOD, BURSTS, PAYLOAD = 2000, 6, 1500


def stream(preamble, seed):
    bursts = (
        np.r_[preamble.samples, np.zeros(32), noise(seed + k, PAYLOAD)] for k in range(BURSTS)
    )
    return place((BURSTS + 3) * PERIOD, [(k * PERIOD, burst) for k, burst in enumerate(bursts)])


def test_it_finds_whose_echo_a_late_relay_returns_and_leaves_the_partner():
    own, late = stream(OWN, 10), 2 * PERIOD + 300
    echo = np.roll(np.convolve(own, [1.5, 0.8j, -0.3])[: len(own)], late)
    rest = np.roll(stream(PARTNER, 20), late) * tone(0.004, len(own)) + noise(1, len(own), 0.02)
    heard, sent, said = History(), OwnStream(delay=0, patience=HORIZON), []
    canceller = Canceller(OWN, PARTNER, heard, sent, Adviser(said.append, canceller_terms()))
    for history, samples in (heard, echo + rest), (sent, own):
        history.extend(samples, keep_from=0)
        history.ended = True
    for k in range(BURSTS):
        sent.begin_burst(k * PERIOD, PERIOD)
    receiver = twrelay.Receiver(OWN, PARTNER)
    canceller.search(echo + rest)
    for burst in receiver.feed(echo + rest) + receiver.flush():
        canceller.look_under(burst, samp_rate=1.0)

    left = canceller.output(settled=len(own)) - rest
    assert 10 * np.log10(np.vdot(left, left).real / np.vdot(echo, echo).real) < -30
    assert sent.lag == late and not said
