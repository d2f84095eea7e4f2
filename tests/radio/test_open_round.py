"""A user's own samples, estimator and second antenna."""

import json

import numpy as np
import pmt
import pytest
from gnuradio import blocks, twrelay
from gnuradio.twrelay.experiments.slot_recording import plan_of
from gnuradio.twrelay.radio import virtual_usrp
from gnuradio.twrelay.radio.experiment import Experiment
from gnuradio.twrelay.radio.usrp.opening import Frontend

from rigs.own_modem import exchange, symbol_error_rates
from support import json_lines, messages_of, noise, post_packets, run

PPMS = {"relay": 0, "source1": 2, "source2": -2}


def experiment(name, plan, rounds, radio=None, **choices):
    devices = {
        role: virtual_usrp.address(f"{name}-{role}", ppm=ppm, **(radio or {}))
        for role, ppm in PPMS.items()
    }
    return Experiment(devices, plan, Frontend(), rounds, **choices)


def pdu(samples):
    return pmt.cons(pmt.make_dict(), pmt.init_c32vector(len(samples), list(map(complex, samples))))


def listen(top, role, port):
    top.msg_connect(top.nodes[role], port, inbox := blocks.message_debug(), "store")
    return inbox


@pytest.mark.parametrize(
    ("plan", "antennas"),
    [
        (twrelay.RoundPlan(), 1),
        (twrelay.RoundPlan(block_len=32, payload_len=1000), 2),
        (twrelay.PipelinedPlan(payload_len=9000), 1),
    ],
)
def test_samples_that_fill_the_room_cross_without_echo_or_offset(plan, antennas):
    size, rounds = plan.payload_len, 4
    top = experiment(f"samples{size}", plan, rounds, {"snr": 40}, antennas=antennas)
    sent = {}
    for source in (1, 2):
        # Within the band that the radios' filters pass.
        draws = (noise(10 * source + k, size) for k in range(rounds))
        sent[source] = [np.convolve(draw, [0.4, 0.8, 0.4], "same") for draw in draws]
        for payload in sent[source]:
            top.nodes[f"source{source}"].to_basic_block()._post(pmt.intern("samples"), pdu(payload))
    inboxes = {source: listen(top, f"source{source}", "samples") for source in (1, 2)}
    run(top)
    for source, inbox in inboxes.items():
        for (fields, heard), payload in zip(messages_of(inbox), sent[3 - source], strict=True):
            assert len(heard) == size and fields["trusted"]
            first = -fields["partner_first_tap"]
            expected = np.convolve(payload, fields["partner_channel"])[first:][:size]
            for start in (0, size - 300):  # what is left of the offset turns the phase slowly
                a, b = expected[start:][:300], heard[start:][:300]
                left = b - a * np.vdot(a, b) / np.vdot(a, a)
                assert np.linalg.norm(left) < 0.15 * np.linalg.norm(b)
                error_hz = fields["cfo_hz"] - 915 * (
                    PPMS[f"source{3 - source}"] - PPMS[f"source{source}"]
                )
                turned = -2 * np.pi * error_hz * (start + 150) / plan.samp_rate
                assert np.angle(np.vdot(a, b)) == pytest.approx(turned, abs=0.1)


@pytest.mark.parametrize("senders", [(1, 2), (2,)])
def test_equalised_qpsk_needs_only_a_decision(senders):
    plan = twrelay.RoundPlan(turnaround=0.005)
    exchanged = exchange(plan, 7, senders=senders, equalise=True)
    assert len(exchanged) == 7 * len(senders) and np.median(symbol_error_rates(exchanged)) < 0.005
    gains = [np.vdot(sent, heard) / len(sent) for sent, heard in exchanged]
    assert np.mean(gains) == pytest.approx(1, abs=0.08)


@pytest.mark.parametrize(
    ("message", "cause"),
    [
        (pdu(np.ones(101)), "101 samples, which is too long"),
        (pdu([1, np.nan]), "NaN"),
        (pmt.cons(pmt.make_dict(), pmt.init_c64vector(1, [1e300])), "Inf"),
        (pmt.cons(pmt.make_dict(), pmt.init_u8vector(1, [1])), "not a PDU of complex samples"),
        (pmt.PMT_T, "not a PDU"),
    ],
)
def test_a_bad_payload_is_refused_and_its_cause_said_once(message, cause, capsys):
    node = twrelay.source_round(twrelay.RoundPlan(payload_len=100), 1)
    for _ in range(3):
        node.sample_outbox.offer(message)
    assert capsys.readouterr().err.count(cause) == 1
    assert (node.link_counts.refused, len(node.sample_outbox)) == (3, 0)


def test_the_queue_of_payloads_is_bounded(capsys):
    node = twrelay.source_round(twrelay.RoundPlan(), 1)
    for _ in range(1030):
        node.sample_outbox.offer(pdu([1]))
    assert (node.link_counts.refused, len(node.sample_outbox)) == (6, 1024)
    assert "queue is full" in capsys.readouterr().err


@pytest.mark.parametrize("choice", [{"method": "ga-ml"}, {"antennas": 0}, {"antennas": 3}])
def test_a_bad_choice_is_named(choice):
    with pytest.raises(ValueError, match=next(iter(choice))):
        twrelay.source_round(twrelay.RoundPlan(), 1, **choice)


@pytest.mark.parametrize(("method", "antennas"), [("correlator", 1), ("ml", 2)])
def test_the_offset_is_the_chosen_methods_and_packets_still_cross(method, antennas):
    plan, outcomes = twrelay.RoundPlan(), []
    top = experiment(method, plan, 3, {"model": "b200"}, method=method, antennas=antennas)
    top.nodes["source1"].listeners.append(outcomes.append)
    post_packets(top.nodes["source2"], [b"one", b"two", b"three"])
    inbox = listen(top, "source1", "pdus")
    run(top)
    assert [bytes(data) for _, data in messages_of(inbox)] == [b"one", b"two", b"three"]
    offsets = {}
    for name in (method, "joint"):
        receiver = twrelay.Receiver(*plan.pair, plan.samp_rate, name, antennas=antennas)
        offsets[name] = (receiver.feed(outcomes[0].slot[..., :900]) + receiver.flush())[0].cfo_hz
    assert outcomes[0].burst.cfo_hz == pytest.approx(offsets[method], abs=1e-3)
    assert outcomes[0].burst.cfo_hz != pytest.approx(offsets["joint"], abs=1e-3)


def test_two_antennas_are_recorded_and_read_back(cli, radio_cli, tmp_path):
    options = ("--virtual", "--freq", "915M", "--rounds", 4, "--json")
    _, out, _ = radio_cli("ota", *options, "--antennas", 2, "--record", tmp_path)
    live = [line["cfo_hz"] for line in json_lines(out) if line["source"] == 1]
    meta = tmp_path / "source1.sigmf-meta"
    assert json.loads(meta.read_text())["global"]["core:num_channels"] == 2
    again = json_lines(cli("estimate", meta, "--json")[1])
    assert len(live) == 4 and [line["cfo_hz"] for line in again] == pytest.approx(live, abs=1)


def test_a_group_goes_on_the_air_and_into_the_log_and_the_recording(cli, radio_cli, tmp_path):
    options = ("--virtual", "--freq", "915M", "--rounds", 2, "--group", "bench 7")
    stored = ("--log", tmp_path / "log.jsonl", "--record", tmp_path / "run")
    assert radio_cli("ota", *options, *stored)[0] == 0
    assert json_lines((tmp_path / "log.jsonl").read_text())[0]["group"] == "bench 7"
    metadata = json.loads((tmp_path / "run/source1.sigmf-meta").read_text())
    assert plan_of(metadata) == twrelay.RoundPlan(group="bench 7")
    status, out, _ = cli("estimate", tmp_path / "run/source1", "--json")
    assert (status, len(json_lines(out))) == (0, 2)
