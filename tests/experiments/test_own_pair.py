"""A user's own pair on virtual radios."""

import dataclasses
import json
import threading
from unittest.mock import Mock

import canvas
import numpy as np
import pytest
from gnuradio import blocks, gr, twrelay
from gnuradio.twrelay.own.stored_pair import digest, read_pair, stored_pair
from gnuradio.twrelay.radio import radio_block, virtual_usrp
from gnuradio.twrelay.radio.round.slot_receiver import onset
from hypothesis import given
from hypothesis import strategies as st
from lifecycle import halt

from rigs.quick_radios import PLAN, address, nodes
from support import json_lines, messages_of, noise, place, post_packets, run


def random_pair(block_len, num_blocks, angles=(0.3, 2.0), seed=0):
    bases = noise(seed, (2, block_len))
    return [twrelay.Preamble(block_len, num_blocks, angles[k], basis=bases[k]) for k in (0, 1)]


pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # the nodes' advice
PERIODIC, GAUSSIAN = twrelay.preamble_pair(16, 9, 0), random_pair(16, 5)


def errors(pair, rounds, ppm=(0, 1, 5), roles=3, late=20, **radio):
    """The trusted offsets less the truth, in their own standard errors."""
    radios = virtual_usrp.addresses(ppm, **radio)
    radios["source2"] += f",latency={late}"
    plan = dataclasses.replace(PLAN, pair=pair)
    rows = twrelay.run_rounds(plan, dict(list(radios.items())[:roles]), rounds)
    true = {1: 1e3 * (ppm[2] - ppm[1]), 2: 1e3 * (ppm[1] - ppm[2])}
    return [(r["cfo_hz"] - true[r["source"]]) / r["std_hz"] for r in rows if "cfo_hz" in r]


@pytest.mark.parametrize(
    ("pair", "radio"),
    [
        (twrelay.optimal_pair(16, 3), {}),
        (PERIODIC, {}),
        (PERIODIC, {"late": 120}),
        (GAUSSIAN, {"linewidth": 8, "image": -35}),
        (random_pair(24, 4, (-1, 1.5)), {"seed": 2}),
    ],
)
def test_any_pair_gives_the_oscillators_offset(pair, radio):
    found = errors(pair, 6, **radio)
    assert len(found) >= (10 if "late" in radio else 12) and np.abs(found).max() < 4.5


@pytest.mark.parametrize(
    ("pair", "radio"),
    [
        (twrelay.preamble_pair(16, 5, 0), {"ppm": (0, -20, 20)}),  # past the range
        (PERIODIC, {"roles": 2}),
        (GAUSSIAN, {"roles": 2, "linewidth": 8, "image": -25, "snr": 45, "doppler": 10}),
    ],
)
def test_an_alias_or_an_echo_alone_is_never_trusted(pair, radio):
    assert errors(pair, 12, **radio) == []


@pytest.mark.parametrize("pair", [PERIODIC, GAUSSIAN])
def test_packets_cross_in_the_tunnels_round(pair):
    plan = twrelay.PipelinedPlan(freq=1e9, turnaround=0.004, payload_len=3000, pair=pair)
    top, inbox = gr.top_block(), blocks.message_debug()
    made = nodes(4, plan, flowgraph=top)
    for role in "source1", "source2":
        post_packets(made[role].round_block, [role.encode() * 20] * 2)
    top.msg_connect(made["source1"], "pdus", inbox, "store")
    run(top)
    assert [bytes(data) for _, data in messages_of(inbox)] == [b"source2" * 20] * 2


@pytest.mark.parametrize("theirs", [None, random_pair(16, 5, seed=1)])
def test_a_source_with_another_pair_does_not_answer_and_says_why(theirs, capfd, monkeypatch):
    monkeypatch.setattr(radio_block, "UNHEARD", 0.1)
    top = gr.top_block()
    made = [
        twrelay.usrp_node(dataclasses.replace(PLAN, pair=pair), role, address(role))
        for role, pair in (("relay", GAUSSIAN), ("source1", theirs))
    ]
    enough = threading.Event()
    made[0].round_block.listeners.append(lambda outcome: outcome.round == 20 and enough.set())
    for node in made:
        top.connect(node)
    top.start()
    enough.wait(60)
    halt(top)
    assert made[1].counts.foreign_beacons > 5 and not virtual_usrp.sent_at("quick-source1")
    assert "the same pair" in capfd.readouterr().err


def test_files_hold_the_pair_and_only_the_name_of_the_estimator(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "design.py").write_text(
        "from gnuradio import twrelay\n"
        "pair = [twrelay.Preamble(8, 3, a, basis=[1, 1j, -1, 1, 1, a, 1j, 1])"
        " for a in (0, 3)]\n"
        "def high(*given):\n"
        "    print('thinking')\n"
        "    return twrelay.estimate_cfo(*given, 'ml') + 1e-5\n"
    )
    ours = [
        "--pair",
        "design:pair",
        "--method",
        "design:high",
        "--log",
        "log",
        "--record",
        "run",
        "--json",
    ]
    status, out, _ = cli("ota", "--virtual", "--freq", "1G", "--rounds", 3, *ours)
    live = [line for line in json_lines(out) if line["source"] == 1]
    assert (status, len(live)) == (0, 3)
    cli("estimate", "run/source1", "--method", "design:high", "--annotate", "own.sigmf-meta")

    (tmp_path / "design.py").write_text("open('was run', 'w').close()")
    again = "estimate run/source1 --json --method ml --annotate ml.sigmf-meta"
    for mine, ml in zip(live, json_lines(cli(*again.split())[1]), strict=True):
        assert mine["cfo_hz"] == pytest.approx(ml["cfo_hz"] + 10, abs=0.01)
        assert mine["std_hz"] == pytest.approx(ml["std_hz"], rel=0.1)
    header = json_lines((tmp_path / "log").read_text())[0]
    assert header["method"] == "design:high" and read_pair(header["pair"])[1].angle == 3
    for name, methods in ("own", {"design:high"}), ("ml", {"design:high", "ml"}):
        notes = json.loads((tmp_path / f"{name}.sigmf-meta").read_text())["annotations"]
        assert {note["twrelay:method"] for note in notes} == methods
    assert not (tmp_path / "was run").exists()


@pytest.mark.parametrize(
    ("text", "pair"),
    [
        ("twrelay.preamble_pair(8, 3, 0)", twrelay.preamble_pair(8, 3, 0)),
        ("0 or None", twrelay.optimal_pair(16, 7)),
    ],
)
def test_grc_takes_the_sizes_from_a_pair_if_there_is_one(text, pair):
    block = canvas.load().new_block("variable_twrelay_round_plan")
    fields = {"id": "plan", "num_blocks": "7", "pair": text}
    for name, value in fields.items():
        block.params[name].set_value(value)
    block.parent.options_block.params["id"].set_value("mine")
    assert canvas.errors(block.parent) == []
    exec(block.templates.render("var_make"), names := {"self": Mock(), "twrelay": twrelay})
    assert names["plan"].pair == pair
    assert block.parent.evaluate("plan") == names["plan"]


def test_a_plan_keeps_its_pair_and_refuses_other_sizes():
    plan = twrelay.RoundPlan(pair=GAUSSIAN)
    assert list(dataclasses.replace(plan, freq=2e9).pair) == GAUSSIAN and plan.num_blocks == 5
    assert dataclasses.replace(PLAN, num_blocks=3).pair == twrelay.optimal_pair(16, 3)
    with pytest.raises(ValueError, match="the pair's is 5"):
        twrelay.RoundPlan(num_blocks=7, pair=GAUSSIAN)
    named = twrelay.RoundPlan(pair=twrelay.optimal_pair(16, 9)).beacon.samples(1)
    assert np.array_equal(named, twrelay.RoundPlan().beacon.samples(1))


@given(st.integers(1, 40), st.integers(3, 12), st.floats(-7, 7), st.integers(0, 999))
def test_a_stored_pair_has_the_same_samples_and_digest(block_len, num_blocks, angle, seed):
    pair = random_pair(block_len, num_blocks, (angle, 1), seed)
    back = read_pair(json.loads(json.dumps(stored_pair(pair))))
    np.testing.assert_allclose([p.samples for p in back], [p.samples for p in pair], atol=1e-12)
    assert digest(back) == digest(pair) != digest(pair[::-1])


@given(st.integers(64, 500), st.integers(0, 999))
def test_the_onset_is_where_the_burst_begins(start, seed):
    heard = place(900, [(start, PERIODIC[0].samples)]) + noise(seed, 900, 0.1) + 0.3
    assert abs(onset(heard, 160) - start) <= 1
