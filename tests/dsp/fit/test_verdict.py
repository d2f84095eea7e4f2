"""Each rule of the verdict, on a signal that needs it."""

import numpy as np
import pytest
from gnuradio import twrelay
from gnuradio.twrelay.dsp.fit import verdict

from rigs.streams import periodic_bursts
from support import ECHO_TAPS, OWN, PARTNER, burst, noise, place, receive, tone

ECHO = np.convolve(OWN.samples, ECHO_TAPS)
LAST = burst(0.003, None, partner_taps=[1])[-1:]  # the partner's last sample


def heard(signal, own=OWN, partner=PARTNER, voltage=0.003, **settings):
    return receive(place(900, [(400, signal)]) + noise(2, 900, voltage), own, partner, **settings)


def clipped(samples):
    return samples.view(float).clip(-1.2, 1.2).view(complex)


def timed(samples):
    receiver = twrelay.Receiver(OWN, PARTNER, timed=True)
    return receiver.feed(samples, [400]) + receiver.flush()


FLAGGED = {
    "weak": lambda: timed(noise(2, 900)),
    "edge": lambda: heard(burst(0.031, None), None, voltage=0.1),
    "notch": lambda: timed(place(900, [(400, burst(0.0305))]) + noise(2, 900, 0.003)),
    "misfit": lambda: heard(burst(0.003) + place(98, [(50, noise(3, 2, 0.5))])),
    "unstable": lambda: heard(burst(0.003) * np.exp(0.5j * np.sin(np.arange(98) / 8))),
    "image": lambda: heard(ECHO + 0.03 * np.conj(ECHO)),
    "length": lambda: heard(burst(0.003, partner=twrelay.optimal_pair(16, 6)[1])),
    "cut": lambda: heard(burst(0.003, partner_taps=[1]) - place(98, [(95, LAST)]), max_offset=0.1),
    "range": lambda: heard(burst(0.05)),
    "alias": lambda: heard(burst(0.05), voltage=0.8, max_offset=0.15),
    "swapped": lambda: heard(burst(0.0008), PARTNER, OWN),
    "echo": lambda: heard(burst(0.003) * tone(0.0008, 98)),
    "rival": lambda: heard(burst(0.001, PARTNER, PARTNER, np.array([0.1, 0.2, 0.3j]))),
    "real": lambda: receive((place(900, [(400, burst(0.0002))]) + noise(2, 900, 0.1)).real),
    "clipped": lambda: receive(clipped(place(900, [(400, burst(0.003))]) + noise(2, 900, 0.03))),
}
ALONGSIDE = {"notch": ["edge"]}
WIFI = twrelay.wifi_stf()
FALSE = {
    "is_partial": lambda: heard(WIFI.samples[:96], None, WIFI),
    "is_other_signal": lambda: heard(twrelay.Preamble(16, 12, PARTNER.angle, 5).samples, None),
    "is_fault_of_echo": lambda: heard(ECHO + 0.05 * burst(0.026, None)),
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
    assert flag == "weak" or set(found.flags) <= {flag, *ALONGSIDE.get(flag, ())}


@pytest.mark.parametrize("name", FALSE)
def test_a_false_burst_is_dropped_by_its_own_rule_alone(name, monkeypatch):
    assert FALSE[name]() == []
    others = tuple(rule for rule in verdict.FALSE_BURSTS if rule.__name__ != name)
    monkeypatch.setattr(verdict, "FALSE_BURSTS", others)
    assert FALSE[name]() != []


@pytest.mark.parametrize(
    ("pair", "blocks", "snr_db"),
    [
        ((OWN, PARTNER), 10, 0),  # Wi-Fi's short training field
        ((OWN, PARTNER), 9, -2),
        ((OWN, PARTNER), 3, 8),  # an echo and a partner can beat to look like it
        (twrelay.optimal_pair(16, 9), 6, 2),  # as a measurement's test preambles are
        (twrelay.optimal_pair(16, 9), 13, -3),
        ((None, PARTNER), 20, 0),
        ((None, WIFI), 13, 20),
    ],
)
def test_another_signal_with_our_period_is_not_trusted(pair, blocks, snr_db):
    bursts = receive(
        periodic_bursts(WIFI.block, blocks, snr_db, 300, np.random.default_rng(1)), *pair
    )
    assert len(bursts) > 20 and sum(found.trusted for found in bursts) <= 6


@pytest.mark.parametrize(("sent", "expected"), [(5, 4), (5, 3), (9, 5), (7, 9), (5, 6)])
def test_both_sources_sending_another_m_are_flagged_whatever_the_error_bar(sent, expected):
    pair, phases = twrelay.optimal_pair(16, sent), np.exp(2j * noise(3, (100, 2)).real)
    parts = [(300 + 600 * k, burst(0.003, *pair, [a], [b])) for k, (a, b) in enumerate(phases)]
    heard = place(61_000, parts) + noise(4, 61_000, 0.05)
    bursts = receive(heard, *twrelay.optimal_pair(16, expected))
    assert len(bursts) > 10 and sum(found.trusted for found in bursts) <= 1


def test_a_short_field_in_the_middle_of_a_packet_is_not_trusted():
    """802.11n repeats half of the short training field, between symbols of the same power."""
    packets = noise(5, (300, 1000))
    packets[:, 500:580] = WIFI.samples[:80]
    bursts = receive(packets.ravel() + noise(6, packets.size, 0.05), None, WIFI)
    assert len(bursts) > 10 and not any(found.trusted for found in bursts)


@pytest.mark.parametrize("voltage", [0, 0.02, 0.1])
@pytest.mark.parametrize("levels", [3, 10, 100, 10000])
def test_a_coarse_converter_does_not_pass_for_a_clipping_one(levels, voltage):
    samples = place(20000, [(at, burst(0.0)) for at in range(100, 19800, 400)], complex)
    bursts = receive(np.round(levels * (samples + noise(7, 20000, voltage))))
    assert len(bursts) == 50 and sum("clipped" in found.flags for found in bursts) <= 1
