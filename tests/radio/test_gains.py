"""The receive gain that finds itself, and the advice on all other gains."""

import re

import numpy as np
import pytest
from gnuradio import blocks, gr, twrelay
from gnuradio.twrelay.radio import radio_block
from gnuradio.twrelay.radio.round.levels import level_of
from gnuradio.twrelay.radio.round.node import Outcome, Transmission
from gnuradio.twrelay.radio.round.plan import ROLES
from gnuradio.twrelay.radio.round.relay_node import RelayNode
from hypothesis import given
from hypothesis import strategies as st

from rigs.quick_radios import PLAN, TRUE_HZ, nodes
from support import json_lines, messages_of, noise, place, run, tone

ADVICE = r"(raise|lower) (?:the )?(\w+)'s (transmit|receive) gain by about (\d+) dB"
pytestmark = pytest.mark.usefixtures("frees_all")


def rounds_of(count, prepare=lambda made: None, **settings):
    """Each role's status messages, and each source's trusted offsets less the truth."""
    top, errors = gr.top_block(), []
    stores = {role: blocks.message_debug() for role in ROLES}
    for role, node in (made := nodes(count, **settings)).items():
        top.msg_connect(node, "status", stores[role], "store")
        node.round_block.listeners.append(
            lambda o, role=role: o.burst and errors.append(o.burst.cfo_hz - TRUE_HZ[role])
        )
    prepare(made)
    run(top)
    return {role: messages_of(store) for role, store in stores.items()}, errors


@given(st.floats(6, 25), st.integers(0, 1000))
def test_the_level_of_a_clipped_burst_is_that_before_it_clipped(over_db, seed):
    taps = noise(seed, 4) * [1, 0.5, 0.25, 0.12]
    parts = np.convolve(PLAN.beacon.samples(seed) * tone(0.002, len(PLAN.beacon)), taps).view(float)
    heard = np.clip(parts * 10 ** (over_db / 20) / np.abs(parts).max(), -1, 1).view(complex)
    level = level_of(heard, 0, slice(8))
    assert level.clipped and level.peak_db == pytest.approx(over_db, abs=8)


@pytest.mark.parametrize(
    "plan", [PLAN, twrelay.PipelinedPlan(freq=1e9, payload_len=6000, turnaround=0.004)]
)
@pytest.mark.parametrize(
    ("tx_gain", "radio"),
    [(43, {}), (0, {"bits": 6, "snr": 60, "linewidth": 1, "image": -35, "model": "b200"})],
    ids=["loud", "faint"],
)
def test_an_automatic_gain_settles_and_spoils_no_slot(plan, tx_gain, radio, capfd):
    statuses, errors = rounds_of(30, plan=plan, radio=radio, tx_gain=tx_gain, rx_gain="auto")
    for rows in statuses.values():
        settled = [row for row in rows if 20 <= row["round"] < 30]
        assert len({row["rx_gain"] for row in settled}) == 1 and settled[0]["rx_gain"] != 20
        assert all(row["status"] == "ok" and -20 < row["level_db"] < -4 for row in settled)
        assert {row["tx_gain"] for row in rows} == {tx_gain}
        assert "gain change" not in {row["status"] for row in rows}
    assert np.abs(errors).max() < 400 and "twrelay:" not in capfd.readouterr().err


@pytest.mark.parametrize(("payload_len", "spoilt"), [(6000, False), (0, True)])
def test_a_slider_moves_the_gain_between_slots_or_gives_the_slot_up(payload_len, spoilt):
    """With no payload, the gaps between slots are shorter than the change takes."""
    plan, noises = twrelay.PipelinedPlan(freq=1e9, payload_len=payload_len, turnaround=0.004), []

    def prepare(made):
        def slide(outcome, node=made["source1"]):
            if outcome.slot is not None:
                ends = outcome.slot[:40], outcome.slot[-40:]
                noises.append([node.usrp.gains["RX"], *(10 * np.log10(np.var(x)) for x in ends)])
            if outcome.round % 8 == 2:
                node.set_rx_gain(20 - 15 * (outcome.round % 16 == 2))

        made["source1"].round_block.listeners.append(slide)
        made["relay"].set_tx_gain(15)

    statuses, _ = rounds_of(24, prepare, plan=plan)
    assert statuses["relay"][-1]["tx_gain"] == 15
    gains, first, last = np.array(noises).T
    assert set(gains) == {5, 20} and np.ptp(np.r_[first - gains, last - gains]) < 7
    assert ("gain change" in [row["status"] for row in statuses["source1"]]) == spoilt


@pytest.mark.parametrize(
    ("tx_gain", "rx_gain", "radio", "expected"),
    [
        (50, 20, {}, {f"lower {role} transmit" for role in ROLES}),
        (0, 20, {}, {f"raise {role} transmit" for role in ROLES}),
        ((20, 50, 20), 20, {}, {"lower source1 transmit"}),
        ((20, 20, 0), 20, {}, {"raise source2 transmit"}),
        (20, (45, 20, 20), {}, {"lower relay receive"}),
        (20, (58, 20, 20), {}, {"lower relay receive"}),  # its noise clips too
        (20, (20, 20, 50), {}, {"lower source2 receive"}),
        (20, (20, 0, 20), {"bits": 8, "snr": 50}, {"raise source1 receive"}),
    ],
)
def test_following_the_advice_once_cures_the_rounds(tx_gain, rx_gain, radio, expected, capfd):
    _, errors = rounds_of(12, tx_gain=tx_gain, rx_gain=rx_gain, radio=radio)
    said = capfd.readouterr().err
    advice = re.findall(ADVICE, said)
    assert sorted(" ".join(each[:3]) for each in advice) == sorted(expected)
    assert "M and L" not in said and np.abs(errors).max(initial=0) < 1500

    gains = {"transmit": np.zeros(3) + tx_gain, "receive": np.zeros(3) + rx_gain}
    for verb, role, side, amount in advice:
        gains[side][ROLES.index(role)] += int(amount) * (1 if verb == "raise" else -1)
    tx_gain, rx_gain = map(tuple, gains.values())
    statuses, _ = rounds_of(6, tx_gain=tx_gain, rx_gain=rx_gain, radio=radio)
    assert [rows[-1]["ok"] for rows in statuses.values()] == [6] * 3
    assert "twrelay:" not in capfd.readouterr().err


def test_advice_knows_the_end_of_the_range_and_blames_no_partner_for_a_loud_one(capfd):
    rounds_of(6, tx_gain=31, rx_gain="auto", radio={"model": "n210", "snr": -3})
    assert "Full power is only 0.5 dB more" in capfd.readouterr().err
    rounds_of(12, tx_gain=60, rx_gain="auto")
    assert {verb for verb, *_ in re.findall(ADVICE, capfd.readouterr().err)} == {"lower"}


def test_a_b200_that_hears_no_beacon_says_how_far_down_its_default_is(monkeypatch, capfd):
    monkeypatch.setattr(radio_block, "UNHEARD", 0.1)
    top = gr.top_block()
    made = nodes(radio={"model": "b200", "deaf": "0:1000"}, flowgraph=top)
    made["relay"].round_block.listeners.append(lambda o: o.round == 20 and 1 / 0)
    run(top)
    said = capfd.readouterr().err
    assert said.count("hears no beacon") == said.count("hears no source") == 1
    assert set(re.findall(ADVICE, said)) == {("raise", "relay", "transmit", "10")}
    assert said.count("20 dB is 70 under full power") == 2


@pytest.mark.parametrize(
    ("peak", "second", "status"),
    [(0.95, 0.03, "ok"), (1.05, 0.03, "clipped"), (1.05, 1, "ok"), (2, 1, "clipped")],
)
def test_the_relay_forwards_no_slot_whose_clipping_could_pass_for_a_partner(peak, second, status):
    relay = RelayNode(PLAN, 1)
    both = PLAN.pair[0].samples * tone(0.002, 160) + second * PLAN.pair[1].samples
    both *= peak / np.abs(both.view(float)).max()
    air = place(size := 3 * PLAN.period, [(PLAN.period + PLAN.answer_at + 40, both)], complex)
    air = np.clip((air + noise(1, size, 1e-3)).view(float), -1, 1).view(complex)
    events = [e for at in range(0, size, 500) for e in relay.feed(air[at : at + 500], at)]
    assert [event.status for event in events if isinstance(event, Outcome)] == [status]
    assert sum(isinstance(event, Transmission) for event in events) == 1 + (status == "ok")


def test_samples_that_no_converter_gave_are_not_taken_for_clipped():
    assert not level_of(3 * PLAN.beacon.samples(0), 0, slice(8)).clipped


def test_ota_logs_the_gain_in_use(cli, tmp_path):
    options = "--tx-gain", 35, "--rx-gain", "auto,5,auto", "--turnaround", "5ms", "--rounds", 3
    status, out, _ = cli("ota", "--virtual", "--freq", "915M", *options, "--log", tmp_path / "log")
    last = {row["role"]: row for row in json_lines((tmp_path / "log").read_text())[1:]}
    assert status == 0 and f"RX gain {last['source2']['rx_gain']:g} dB" in out
    assert last["source1"]["rx_gain"] == 5 and last["relay"]["rx_gain"] < 10
