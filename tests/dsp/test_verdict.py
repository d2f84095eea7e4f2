"""Each rule of the verdict, on a signal that needs it."""

import numpy as np
import pytest
from gnuradio import twrelay
from gnuradio.twrelay.dsp.fit import verdict

from support import ECHO_TAPS, OWN, PARTNER, burst, noise, place, receive

ECHO = np.convolve(OWN.samples, ECHO_TAPS)


def heard(signal, own=OWN, partner=PARTNER, voltage=0.003):
    return receive(place(900, [(400, signal)]) + noise(2, 900, voltage), own, partner)


def noise_at_a_known_start():
    receiver = twrelay.Receiver(OWN, PARTNER, timed=True)
    return receiver.feed(noise(2, 900), [400]) + receiver.flush()


FLAGGED = {
    "weak": noise_at_a_known_start,
    "edge": lambda: heard(burst(0.031, None), None, voltage=0.1),
    "notch": lambda: heard(burst(0.0256)),
    "misfit": lambda: heard(burst(0.003) + place(98, [(50, noise(3, 2, 0.5))])),
    "unstable": lambda: heard(burst(0.003) * np.exp(0.5j * np.sin(np.arange(98) / 8))),
    "image": lambda: heard(ECHO + 0.03 * np.conj(ECHO)),
}
WIFI = twrelay.wifi_stf()
FALSE = {
    "is_partial": lambda: heard(WIFI.samples[:96], None, WIFI),
    "is_other_signal": lambda: heard(twrelay.Preamble(16, 12, PARTNER.angle, 5).samples, None),
}


def test_every_rule_has_a_case_and_the_released_flags_remain():
    assert (
        set(FLAGGED)
        == set(verdict.FLAGS)
        >= {"weak", "edge", "notch", "misfit", "unstable", "image"}
    )
    assert {*FALSE, "is_weak"} == {rule.__name__ for rule in verdict.FALSE_BURSTS}


@pytest.mark.parametrize("flag", FLAGGED)
def test_a_flag_names_its_cause(flag):
    (found,) = FLAGGED[flag]()
    assert flag in found.flags and not found.trusted
    assert flag == "weak" or found.flags == (flag,)


@pytest.mark.parametrize("name", FALSE)
def test_a_false_burst_is_dropped_by_its_own_rule_alone(name, monkeypatch):
    assert FALSE[name]() == []
    others = tuple(rule for rule in verdict.FALSE_BURSTS if rule.__name__ != name)
    monkeypatch.setattr(verdict, "FALSE_BURSTS", others)
    assert FALSE[name]() != []
