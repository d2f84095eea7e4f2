"""What released versions promised. Things may be added to it; none of it may go or change.

Those versions wrote the files in released/. Do not write them again to make a test pass.
"""

import argparse
import dataclasses
import importlib
import inspect
import json
import os
import shutil
from pathlib import Path

import numpy as np
import pmt
import pytest
import yaml
from gnuradio import blocks, gr, twrelay
from gnuradio.twrelay import resources
from gnuradio.twrelay.cli import _parser
from gnuradio.twrelay.link import bundle
from gnuradio.twrelay.link.station import Station
from gnuradio.twrelay.outputs import ledger

from support import (
    OWN,
    PARTNER,
    burst,
    json_lines,
    messages_of,
    noise,
    place,
    post_packets,
    receive,
    run,
    tag,
)

RELEASED = Path(__file__).with_name("released")
DSP = "preamble qfilter block_estimators estimate channel relay scenario receiver burst"
MODULES = ["", ".theory", ".recordings", *(f".dsp.{name}" for name in DSP.split())]
# What the scheduler and our base classes call in a block; users do not.
HOOKS = "start stop forecast general_work to_basic_block step process finish reset fail warn"
PAIR, PACKET = (OWN, PARTNER), b"two-way"
FRAMES = [(1, "bpsk", PACKET), (2, "qpsk", PACKET), (1, "16qam", PACKET), (2, "qpsk", None)]
OTA = "ota --virtual --freq 915M --rounds 2 --latency 200 --log ota-log-1.jsonl --record ."


def is_ours(thing):
    return getattr(thing, "__module__", "").startswith("gnuradio.twrelay")


def call_facts(name, function):
    """One fact for what a new argument would disturb, and one for each optional keyword."""
    fixed = []
    for parameter in inspect.signature(function).parameters.values():
        text = str(parameter.replace(annotation=parameter.empty))
        if parameter.kind == parameter.KEYWORD_ONLY and parameter.default is not parameter.empty:
            yield f"{name}(*, {text})"
        elif parameter.kind in (parameter.KEYWORD_ONLY, parameter.POSITIONAL_ONLY):
            fixed.append(f"{text} [{parameter.kind.description}]")
        elif parameter.name != "self":
            fixed.append(text)
    yield f"{name}({', '.join(fixed)})"


def class_facts(name, cls):
    hooks = HOOKS.split() if issubclass(cls, (gr.basic_block, gr.hier_block2)) else []
    members = {key for base in filter(is_ours, cls.__mro__) for key in vars(base)}
    for key in members.difference(hooks):
        if key.startswith("_") and key != "__len__":
            continue
        member = getattr(cls, key)
        # A cached_property counts as a routine, and in Python 3.13 it also has our module's name.
        if inspect.isroutine(member) and callable(member) and is_ours(member):
            yield from call_facts(f"{name}.{key}", member)
        elif hasattr(member, "__get__"):
            yield f"{name}.{key}"
    if dataclasses.is_dataclass(cls):
        yield from (f"{name}.{f.name}" for f in dataclasses.fields(cls) if f.name[0] != "_")


def python_facts():
    for path in MODULES:
        module = importlib.import_module(f"gnuradio.twrelay{path}")
        yield from (f"twrelay{path}.__all__ has {key}" for key in getattr(module, "__all__", ()))
        for key in dir(module):
            if key[0] != "_" and is_ours(thing := getattr(module, key)) and callable(thing):
                yield from call_facts(f"twrelay{path}.{key}", thing)
                if inspect.isclass(thing):
                    yield from class_facts(f"twrelay{path}.{key}", thing)


def grc_facts():
    for path in resources.blocks_dir().glob("twrelay_*.block.yml"):
        block = yaml.safe_load(path.read_text())
        yield block["id"]
        for parameter in block.get("parameters", ()):
            yield (name := f"{block['id']} parameter {parameter['id']}")
            yield from (f"{name} takes {option}" for option in parameter.get("options", ()))
        for side in ("inputs", "outputs"):
            # A saved flowgraph knows a stream port by its number, and a message port by its id.
            ports = block.get(side, ())
            streams = [port for port in ports if port.get("domain") != "message"]
            yield from (f"{block['id']} {side} {k} {p['dtype']}" for k, p in enumerate(streams))
            yield from (f"{block['id']} {side} {p['id']}" for p in ports if p not in streams)


def is_listed_as_needed(action):
    """As in Python 3.11, which wrote the facts: it marks `[FILE ...]` so, unless with a default."""
    any_number = not action.option_strings and action.nargs == "*"
    return action.required or (any_number and action.default is None)


def cli_facts():
    (commands,) = (a for a in _parser()._actions if isinstance(a, argparse._SubParsersAction))
    for name, parser in {"": _parser(), **commands.choices}.items():
        prefix = f"twrelay {name}".strip()
        listed = filter(is_listed_as_needed, parser._actions)
        needed = [(a.option_strings or [a.metavar])[0] for a in listed]
        yield f"{prefix} needs {' '.join(needed) or 'nothing'}"
        for action in parser._actions:
            for flag in action.option_strings or [action.metavar]:
                usage = "" if action.nargs == 0 else f" VALUE, default {action.default!r}"
                yield f"{prefix} {flag}{usage}"
                yield from (f"{prefix} {flag} takes {choice}" for choice in action.choices or ())


def stream_facts():
    """The tags, message fields and attributes that the blocks give in a run."""
    plan = twrelay.RoundPlan(turnaround=0.002, payload_len=100)
    parts = [(500, plan.beacon.samples(0)), (650 + plan.forward_at, burst(0.004, *plan.pair))]
    air = place(2 * plan.period, parts) + noise(1, 2 * plan.period, 0.01)
    time = tag(0, "rx_time", None)
    time.value = pmt.make_tuple(pmt.from_uint64(0), pmt.from_double(0))
    radio = blocks.vector_source_c(air.tolist(), False, 1, [time])

    source, estimator = twrelay.brp_source(PARTNER, count=1), twrelay.cfo_estimator(OWN, PARTNER)
    own_tx, tx = (twrelay.frame_tx(PAIR, k, count=1) for k in (1, 2))
    rx, node = twrelay.frame_rx(PAIR, 1), twrelay.source_round(plan, 1)
    post_packets(tx, [PACKET])
    flowgraph = gr.top_block()
    # Whether a node answers in time depends on scheduling here; test_round_blocks has its tags.
    flowgraph.connect(radio, node, blocks.null_sink(8))
    for wire in (source, estimator), (tx, rx), (own_tx, (rx, 1)):
        flowgraph.connect(*wire)
    sinks = {block: blocks.vector_sink_c() for block in (source, estimator, tx)}
    for block, sink in sinks.items():
        flowgraph.connect(block, sink)
    ports = (estimator, "cfo"), (rx, "pdus"), (node, "cfo"), (node, "status")
    stores = {port: blocks.message_debug() for port in ports}
    for port, store in stores.items():
        flowgraph.msg_connect(*port, store, "store")
    run(flowgraph)

    for block, sink in sinks.items():
        for found in sink.tags():
            kind = type(pmt.to_python(found.value)).__name__
            yield f"{type(block).__name__} tag {found.key}: {kind}"
    for (block, port), store in stores.items():
        message = messages_of(store)[0]
        for key, value in (message[0] if port == "pdus" else message).items():
            yield f"{type(block).__name__} port {port} field {key}: {type(value).__name__}"
    for block in (source, estimator, tx, rx, node):
        assert block.error is None
    for block, name in (tx, "counts"), (rx, "counts"), (node, "counts"), (node, "link_counts"):
        yield from (f"{type(block).__name__}.{name}.{key}" for key in vars(getattr(block, name)))


def file_facts(folder):
    """The fields of the log and of the recording that `ota` wrote."""
    header, *entries = json_lines((folder / "ota-log-1.jsonl").read_text())
    meta = json.loads((folder / "source2.sigmf-meta").read_text())
    yield f"{header['format']} {header['version']}"
    yield from (f"extension {e['name']}" for e in meta["global"]["core:extensions"])
    groups = {"log header": [header], "log entry": entries, **meta, "global": [meta["global"]]}
    for name, rows in groups.items():
        # The sigmf library adds core: fields of its own, which depend on its version.
        ours = ((k, v) for row in rows for k, v in row.items() if not k.startswith("core:"))
        yield from (f"{name} {key}: {type(value).__name__}" for key, value in ours)


def frame_name(source, modulation, packet):
    return f"frame 1, source {source}, {modulation if packet else 'empty'}"


def waveforms():
    preambles = {
        "optimal_pair()": PAIR,
        "optimal_pair(9, 4)": twrelay.optimal_pair(9, 4),
        "preamble_pair(8, 3, 1.0)": twrelay.preamble_pair(8, 3, 1.0),
        "wifi_stf()": [twrelay.wifi_stf()],
    }
    return {
        **{name: np.array([p.samples for p in group]) for name, group in preambles.items()},
        **{frame_name(k, m, p): Station(PAIR, k, m).build(p) for k, m, p in FRAMES},
        "beacon 70": twrelay.RoundPlan().beacon.samples(70),
    }


@pytest.mark.parametrize("facts", [python_facts, grc_facts, cli_facts, stream_facts])
def test_nothing_released_is_gone_or_changed(facts):
    released = (RELEASED / f"{facts.__name__}.txt").read_text().splitlines()
    assert released
    assert sorted(set(released) - set(facts())) == []


def test_only_optional_keywords_can_be_added_to_a_call():
    released = set(call_facts("f", lambda a, b=1, *, c=2: None))
    assert released <= set(call_facts("f", lambda a, b=1, *, new=0, c=2: None))
    for changed in (
        lambda a, b=1, new=0, *, c=2: None,
        lambda a, b=1, *, c=2, new: None,
        lambda a, *, b=1, c=2: None,
        lambda a, /, b=1, *, c=2: None,
        lambda a, b=0, *, c=2: None,
        lambda a, b=1: None,
    ):
        assert not released <= set(call_facts("f", changed))


def test_the_waveforms_are_the_released_ones():
    with np.load(RELEASED / "waveforms.npz") as released:
        for name, samples in waveforms().items():
            np.testing.assert_allclose(samples, released[name], atol=1e-6, err_msg=name)


@pytest.mark.parametrize(("source", "modulation", "packet"), FRAMES)
def test_released_frames_are_read(source, modulation, packet):
    with np.load(RELEASED / "waveforms.npz") as released:
        heard = place(1200, [(200, released[frame_name(source, modulation, packet)])])
    heard, station = heard + noise(1, 1200, 0.01), Station(PAIR, 3 - source)
    (found,) = receive(heard, station.own, station.partner)
    assert station.read(heard[found.sample :], found, None) == packet
    assert station.counts.header_failures == 0


def test_the_tunnel_keeps_the_released_beacon_times_and_bundle():
    plan = twrelay.PipelinedPlan()
    with np.load(RELEASED / "tunnel-waveforms.npz") as released:
        np.testing.assert_allclose(plan.beacon.samples(70), released["beacon"], atol=1e-6)
        assert [plan.period, plan.answer_at, plan.forward_at, plan.slot_len] == [*released["times"]]
        heard = place(1500, [(200, released["bundle"])]) + noise(1, 1500, 0.01)
    (found,) = receive(heard, *plan.pair)
    payload = Station(plan.pair, 1).read(heard[found.sample :], found, None)
    assert bundle.split(payload) == [b"two", b"way"]


def test_a_released_ledger_entry_is_read(tmp_path):
    (table := tmp_path / "table.csv").write_text("kept\n")
    ledger.note(table, "sweep")
    (entry,) = Path(os.environ["XDG_STATE_HOME"], "gr-twrelay", "outputs").iterdir()
    shutil.copy(RELEASED / "ledger-1.json", entry)
    assert ledger.look_up(table) == ("estimate", True)


def test_a_released_recording_gives_the_estimates_in_its_log(cli):
    log = json_lines((RELEASED / "ota-log-1.jsonl").read_text())
    logged = [entry["cfo_hz"] for entry in log if entry.get("source") == 2]
    notes = json.loads((RELEASED / "source2.sigmf-meta").read_text())["annotations"]
    found = json_lines(cli("estimate", RELEASED / "source2", "--json")[1])
    assert [line["sample"] for line in found] == [note["core:sample_start"] for note in notes]
    assert [line["cfo_hz"] for line in found] == pytest.approx(logged, abs=5)


def test_a_released_sweep_is_resumed(cli, tmp_path, unrendered):
    shutil.copy(RELEASED / "sweep.json", tmp_path)
    args = "sweep", "--snr", "10,20", "--trials", 100, "--workers", 1, "--json", "--out"
    _, resumed, said = cli(*args, tmp_path)
    assert "Resuming after 100 trials" in said
    fresh = json_lines(cli(*args, tmp_path / "fresh")[1])
    for name in ("trials", "emcb", "correlator_mse"):
        assert [row[name] for row in json_lines(resumed)] == pytest.approx([r[name] for r in fresh])


def test_a_released_measurement_gives_its_table_again(tmp_path, unrendered):
    shutil.copytree(RELEASED / "measurement-1", tmp_path, dirs_exist_ok=True)
    then = np.genfromtxt(tmp_path / "mse.csv", delimiter=",", names=True)
    rows = twrelay.measure(out=tmp_path, redraw=True, force=True)
    assert list(rows[0]) == list(then.dtype.names)
    for name in then.dtype.names[:-1]:
        assert [row[name] for row in rows] == pytest.approx(then[name], rel=1e-3)


def test_ota_still_writes_the_released_fields(radio_cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    status, _, said = radio_cli(*OTA.split())
    assert status == 0, said
    assert sorted(set(file_facts(RELEASED)) - set(file_facts(tmp_path))) == []
