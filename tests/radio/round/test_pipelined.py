"""The pipelined round, and the queue that fills its slots."""

import itertools
from dataclasses import asdict, replace

import numpy as np
import pytest
from gnuradio import blocks, twrelay
from gnuradio.twrelay import PipelinedPlan, RoundPlan
from gnuradio.twrelay.radio import virtual_usrp
from gnuradio.twrelay.radio.experiment import Experiment
from gnuradio.twrelay.radio.round.node import Outcome, Transmission
from gnuradio.twrelay.radio.round.relay_node import RelayNode
from gnuradio.twrelay.radio.round.source_node import SourceNode
from gnuradio.twrelay.radio.usrp.opening import Frontend
from hypothesis import given
from hypothesis import strategies as st

from support import burst, messages_of, noise, place, post_packets, run

PLAN = PipelinedPlan(turnaround=0.006, payload_len=100)  # several rounds are open at once


def feed(node, samples, chunk, lost=()):
    """The bursts as (start, end), and the outcomes."""
    firsts = (first for first in range(0, len(samples), chunk) if first not in lost)
    events = [e for first in firsts for e in node.feed(samples[first : first + chunk], first)]
    sent = [(e.tick, e.tick + len(e.samples)) for e in events if isinstance(e, Transmission)]
    return sent, [e for e in events if isinstance(e, Outcome)]


@given(st.integers(0, 50_000), st.floats(0.002, 0.3), st.integers(0, 3000), st.floats(0, 5e-4))
def test_nothing_overlaps_and_every_host_has_its_turnaround(payload_len, turnaround, latency, lead):
    plan = PipelinedPlan(payload_len=payload_len, turnaround=turnaround, latency=latency, lead=lead)
    lengths = {0: len(plan.beacon), plan.answer_at: plan.slot_len, plan.forward_at: plan.slot_len}
    spans = sorted((at % plan.period, length) for at, length in lengths.items())
    for (at, length), (following, _) in itertools.pairwise([*spans, (plan.period, 0)]):
        assert at + length + 100 + plan.lead_len <= following
    assert plan.answer_at - len(plan.beacon) >= int(1e6 * turnaround)
    assert plan.forward_at - plan.answer_at - plan.slot_len >= int(1e6 * turnaround)
    assert plan.period == replace(plan, turnaround=1).period


def test_a_source_does_not_answer_the_other_schedule():
    for relay, source in itertools.permutations((PLAN, RoundPlan(**asdict(PLAN)))):
        node = SourceNode(source, 1)
        heard = place(4000, [(500, relay.beacon.samples(0))]) + noise(1, 4000, 0.02)
        assert feed(node, heard, 1000) == ([], []) and node.counts.foreign_beacons == 1


@pytest.mark.parametrize("chunk", [100, 5000])
def test_the_relay_queues_its_bursts_in_the_order_of_the_air(chunk):
    beacons = PLAN.answer_at + PLAN.period * np.arange(9)  # the first also needs a turnaround
    size = beacons[-1] + 2 * PLAN.period + PLAN.forward_at
    answers = [(at + PLAN.answer_at, burst(0.004, *PLAN.pair)) for at in beacons]
    heard = place(size, answers) + noise(1, size, 0.02)
    sent, outcomes = feed(relay := RelayNode(PLAN, 9), heard, chunk)
    due = sorted([*beacons, *(beacons + PLAN.forward_at)])
    assert [start + PLAN.lead_len for start, _ in sent] == due
    assert [(o.round, o.status) for o in outcomes] == [(k, "ok") for k in range(9)]
    assert relay.finished


def test_a_sources_faults_cost_only_the_slots_that_they_touch():
    size = 1000 + 9 * PLAN.period + PLAN.forward_at
    parts = [(1000 + k * PLAN.period, PLAN.beacon.samples(k)) for k in range(8) if k != 2]
    slots = [1150 + k * PLAN.period + PLAN.forward_at for k in range(8)]
    parts += [(at, burst(0.001 * (k + 1), *PLAN.pair)) for k, at in enumerate(slots)]
    heard = place(size, parts) + noise(1, size, 0.02)
    sent, outcomes = feed(source := SourceNode(PLAN, 1, 8), heard, 100, {slots[4] // 100 * 100})
    assert [o.round for o in outcomes] == list(range(8)) and len(sent) == 7 and source.finished
    assert {o.round: o.status for o in outcomes if not o.burst} == {2: "no beacon", 4: "overflow"}
    offsets = [o.burst.cfo_hz for o in outcomes if o.burst]
    assert offsets == pytest.approx([1000, 2000, 4000, 6000, 7000, 8000], abs=60)


def test_overload_is_dropped_and_counted_and_the_longest_packet_is_named(capfd):
    node = twrelay.source_round(PipelinedPlan(), 1)
    for size in [1614] + [1500] * 100 + [52] * 3:
        node.outbox.put(bytes(size))
    assert (len(node.outbox), node.traffic.queued, node.traffic.dropped) == (8, 10, 93)
    assert node.link_counts.refused == 1 and "room for 1613" in capfd.readouterr().err


def test_slots_carry_what_fits_and_a_fault_costs_its_own_slot():
    plan, rng = PipelinedPlan(), np.random.default_rng(1)
    # Source 2 goes deaf within slot 1, which follows beacon 3. Beacon 0 comes after one period.
    deaf = f"{(2 * plan.period + plan.forward_at) / 1e6 + 0.004}:0.012"
    settings = {"relay": {}, "source1": {"ppm": 4}, "source2": {"ppm": -3, "deaf": deaf}}
    devices = {role: virtual_usrp.address(f"pipe-{role}", **settings[role]) for role in settings}
    top, inboxes = Experiment(devices, plan, Frontend(), rounds=4), {}
    slots = [[1500, 52, 52], [1613], [100] * 15, [800, 0, 700]]
    sent = {source: [[rng.bytes(n) for n in slot] for slot in slots] for source in (1, 2)}
    for source in (1, 2):
        node, inboxes[source] = top.nodes[f"source{source}"], blocks.message_debug()
        post_packets(node, itertools.chain(*sent[source]))
        top.msg_connect(node, "pdus", inboxes[source], "store")
    run(top)
    for source, rounds in (1, (0, 1, 2, 3)), (2, (0, 2, 3)):
        got = [(fields["round"], bytes(data)) for fields, data in messages_of(inboxes[source])]
        assert got == [(k, packet) for k in rounds for packet in sent[3 - source][k]]
    assert top.nodes["source2"].link_counts.crc_failures == 1
    assert not any(node.counts.late_bursts for node in top.nodes.values())
