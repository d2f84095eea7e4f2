"""A source that hears another group's relay beside its own."""

from dataclasses import replace

import numpy as np
import pytest
from gnuradio.twrelay import PipelinedPlan, RoundPlan
from gnuradio.twrelay.radio.round.node import Outcome, Transmission
from gnuradio.twrelay.radio.round.source_node import SourceNode

from support import burst, noise, place

PLAN = RoundPlan(turnaround=0.004, payload_len=100)
OURS, THEIRS = 4000, -2000  # Hz, of the partner in each relay's slot
ROUNDS = 26
FAR = 0.1  # in amplitude


def relay(hz, phase, rounds=range(ROUNDS), gain=1.0, plan=PLAN):
    parts = []
    for k in rounds:
        at = 500 + phase + k * plan.period
        parts += [
            (at, gain * plan.beacon.samples(abs(hz) + k)),
            (at + plan.forward_at + 150, gain * burst(hz / 1e6, *plan.pair)),
        ]
    return parts


def listen(parts, plan=PLAN):
    """Returns the node, and a letter for each good round. Its own bursts drown all else."""
    size = (ROUNDS + 2) * plan.period
    air, node, letters = place(size, parts) + noise(1, size, 0.003), SourceNode(plan, 1), ""
    for at in range(0, size, 1000):
        for event in node.feed(air[at : at + 1000], at):
            if isinstance(event, Transmission):
                air[event.tick :][: len(event.samples)] += noise(at, len(event.samples), 20)
            elif isinstance(event, Outcome) and event.burst:
                letters += {OURS: "o", THEIRS: "t"}[round(event.burst.cfo_hz, -3)]
    assert node.counts.late_bursts == 0
    return node, letters


@pytest.mark.parametrize("phase", [1500, PLAN.answer_at - 600, 7000, PLAN.period - 1500])
def test_it_moves_to_a_nearer_relay_that_starts_later(phase):
    """At the second phase, this source's own answer hides that relay's beacon."""
    node, letters = listen(relay(THEIRS, 0, gain=FAR) + relay(OURS, phase, range(3, ROUNDS)))
    assert letters.count("t") <= 4 and letters.endswith("o" * 20) and node.hears_two_relays


@pytest.mark.parametrize("gain", [FAR, 1.5])
def test_it_stays_with_its_relay_through_missed_beacons(gain):
    heard = [k for k in range(ROUNDS) if k not in (5, 6, 7)]
    node, letters = listen(relay(OURS, 0, heard) + relay(THEIRS, 2500, gain=gain))
    assert letters == "o" * len(heard) and node.hears_two_relays


@pytest.mark.parametrize(("gain", "taken"), [(FAR, 0), (1, ROUNDS - 19)])
def test_once_its_relay_has_ended_it_takes_only_one_that_is_as_strong(gain, taken):
    _, letters = listen(relay(OURS, 0, range(4)) + relay(THEIRS, 2500, gain=gain))
    assert letters == "oooo" + "t" * taken


@pytest.mark.parametrize("gain", [FAR, 1])
def test_a_relay_that_starts_again_is_followed_and_is_no_second_one(gain):
    node, letters = listen(relay(OURS, 0, range(4)) + relay(OURS, 3000, range(6, ROUNDS), gain))
    assert letters == "o" * (ROUNDS - 2) and not node.hears_two_relays


def test_a_far_beacon_that_the_near_relay_forwards_is_not_followed():
    delay = PLAN.forward_at - PLAN.answer_at + 150
    copies = [(at + delay, 10 * beacon) for at, beacon in relay(THEIRS, 0, gain=FAR)[::2]]
    _, letters = listen(relay(THEIRS, 0, gain=FAR) + copies + relay(OURS, 2000, range(3, ROUNDS)))
    assert letters.endswith("o" * 20)


@pytest.mark.parametrize("theirs", ["", "Bob"])
def test_a_named_source_answers_only_its_own_group(theirs):
    named = replace(PLAN, group="Åsa's bench")
    stranger = relay(THEIRS, 0, plan=replace(PLAN, group=theirs))
    node, letters = listen(stranger + relay(OURS, 3500, range(3, ROUNDS), FAR, named), named)
    assert letters == "o" * (ROUNDS - 3) and not node.hears_two_relays
    assert node.counts.foreign_beacons == ROUNDS


@pytest.mark.parametrize(("kind", "check"), [(RoundPlan, "c618"), (PipelinedPlan, "84e4")])
def test_the_unnamed_beacon_is_the_released_one(kind, check):
    assert kind().beacon._word(7).hex() == "00000007" + check
    assert not np.allclose(kind().beacon.samples(7), kind(group="a").beacon.samples(7))


@pytest.mark.parametrize("group", [5, None, "a" * 65, "two\nlines"])
def test_a_bad_name_is_refused(group):
    with pytest.raises(ValueError, match="group must be up to 64"):
        RoundPlan(group=group)
