import random

import pmt
import pytest
from gnuradio import twrelay
from gnuradio.twrelay.radio.usrp.late_bursts import LateBursts

PLAN = twrelay.RoundPlan(payload_len=0)


def usrp_answers(start, length, packet, arrivals, now):
    """As the FPGAs: a late packet is dropped with an error, and the first timely one resumes."""
    for offset, arrival in zip(range(0, length, packet), arrivals, strict=False):
        now = max(now, arrival)
        if now <= start + offset:
            yield start + length, "acknowledged"
            return
        yield now, "reported"


@pytest.mark.parametrize("lengths_known", [False, True])
@pytest.mark.parametrize("packet", [2044, 363, 1996], ids=["b200", "n210", "x310"])
@pytest.mark.parametrize("period", [5000, 123_000], ids=["pipelined", "plain"])
def test_each_late_burst_of_a_usrp_counts_once(period, packet, lengths_known):
    rng, length, events, truth, now = random.Random(packet), 4500, [], 0, 0
    for start in range(10 * period, 210 * period, period):
        delay = rng.choice([-2000, -2000, 1, 900, 6000, period + 100])
        stall = rng.choice([0, 0, period // 2]) * (delay > 0)  # between its first two packets
        arrivals = [start + delay] + [start + delay + stall] * length
        answers = list(usrp_answers(start, length, packet, arrivals, now))
        truth, now = truth + (answers[0][1] == "reported"), answers[-1][0]
        events += [(start - 1.5 * period, "queued", start), *((t, kind, t) for t, kind in answers)]
    late, count = LateBursts(period / 4), 0
    for _, kind, time in sorted(events, key=lambda event: event[0]):
        if kind == "queued":
            late.queued(time, *[length] * lengths_known)
        else:
            count += getattr(late, kind)(time)
    assert count == truth > 50


def test_bursts_that_are_refused_early_count_once_each():
    late = LateBursts(spread=30)
    late.queued(100), late.queued(115)
    assert [late.reported(50) for _ in range(4)] == [1, 0, 0, 0]
    late.queued(200), late.queued(215)
    assert [late.reported(150), late.reported(150), late.acknowledged(150)] == [2, 0, 0]
    late.queued(300)
    assert late.acknowledged(250) == 0


def test_early_acknowledgements_mix_with_reports_that_come_after_the_time():
    late, counts = LateBursts(spread=30), []
    for start, taken in [(100, 60), (200, 220), (300, 260), (400, 405), (500, 460), (600, 630)]:
        late.queued(start, 10)
        count = late.reported(taken) + late.reported(taken) if taken > start else 0
        counts.append(count + (late.acknowledged(taken) if taken < start + 10 else 0))
    assert counts == [0, 1, 0, 1, 0, 1]


def test_a_late_burst_counts_once_however_many_packets_it_has():
    late = LateBursts(spread=30)
    for start in (0, 100, 115, 200, 300):
        late.queued(start)
    late.acknowledged(5)
    assert [late.reported(time) for time in (150, 150, 151, 152)] == [2, 0, 0, 0]
    late.acknowledged(205)
    assert [late.reported(time) for time in (301, 302)] == [1, 0]


def test_the_sinks_reports_are_counted():
    relay = twrelay.relay_round(PLAN)
    events = [("time_error", t) for t in (0.1, 0.1001, 0.1002, 0.3)]
    for code, time in [
        *events,
        ("underflow", 0.4),
        ("underflow_in_packet", 0.5),
        ("burst_ack", 0.6),
    ]:
        fields = pmt.dict_add(
            pmt.make_dict(), pmt.intern("event_code"), pmt.list1(pmt.intern(code))
        )
        when = pmt.cons(pmt.from_long(0), pmt.from_double(time))
        fields = pmt.dict_add(fields, pmt.intern("time_spec"), when)
        relay._on_async_msgs(pmt.cons(pmt.intern("uhd_async_msg"), fields))
    assert (relay.counts.late_bursts, relay.counts.underflows) == (2, 2)
