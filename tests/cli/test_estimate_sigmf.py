"""Offsets, retunes, gaps and extensions in SigMF, and the times of an experiment's slots."""

import csv
import errno
import hashlib
import json
import pickle
import re
import shutil
import tarfile
from importlib import resources
from pathlib import Path

import jsonschema
import numpy as np
import pytest
import sigmf
from gnuradio import blocks, gr
from gnuradio.twrelay.experiments.slot_recording import SlotRecorder
from gnuradio.twrelay.radio.round.node import Outcome
from gnuradio.twrelay.radio.round.plan import RoundPlan
from gnuradio.twrelay.radio.round.source_node import SourceNode
from gnuradio.twrelay.recordings import open_recording, sigmf_extension, sigmf_writer

from support import burst, json_lines, noise, place, run

RELEASED = Path(__file__).parents[1] / "released"
SHIPPED = resources.files("gnuradio.twrelay.recordings")
SCHEMA = json.loads((SHIPPED / "twrelay-schema.json").read_text())
CUT = 1550  # within the second burst
PARTS = [(500, burst(0.004)), (1500, burst(0.004)), (2500, burst(-0.001))]
SAMPLES = (place(3000, PARTS) + noise(1, 3000, 0.01)).astype("c8")
NOON = "2026-01-01T12:00:"


def core(fields):
    return {f"core:{name}": value for name, value in fields.items()}


def write(folder, *captures, data=None, **fields):
    (folder / "a.sigmf-data").write_bytes(data or SAMPLES.tobytes())
    described = core({"datatype": "cf32_le", "sample_rate": 1e6, "version": "1.2.0"} | fields)
    meta = {"global": described, "captures": list(map(core, captures)), "annotations": []}
    (path := folder / "a.sigmf-meta").write_text(json.dumps(meta))
    return path


def column(cli, name, *args):
    return [line[name] for line in json_lines(cli("estimate", *args, "--json")[1])]


def check_valid(path):
    meta = json.loads(path.read_text(), parse_constant=pytest.fail)
    sigmf.validate.validate(meta)
    jsonschema.validate(meta, SCHEMA)
    for section, entries in (meta | {"global": [meta["global"]]}).items():
        ours = {name for entry in entries for name in entry if name.startswith("twrelay:")}
        assert ours <= set(SCHEMA["definitions"][section]["properties"])
    return meta


@pytest.mark.parametrize("base", [5000, 0], ids=["absolute", "from the file"])
def test_offset_places_headers_and_annotations(cli, tmp_path, base):
    data = bytes(32) + SAMPLES[:CUT].tobytes() + bytes(32) + SAMPLES[CUT:].tobytes()
    captures = ({"sample_start": base + at, "header_bytes": 32} for at in (0, CUT))
    path, marked = write(tmp_path, *captures, data=data, offset=5000), tmp_path / "b.sigmf-meta"
    np.testing.assert_array_equal(np.concatenate(list(open_recording(path).pieces())), SAMPLES)
    assert column(cli, "sample", path, "--annotate", marked) == [500, 1500, 2500]
    meta = check_valid(marked)
    assert [note["core:sample_start"] for note in meta["annotations"]] == [5500, 6500, 7500]
    assert [capture["core:sample_start"] for capture in meta["captures"]] == [5000, 5000 + CUT]


@pytest.mark.parametrize(("header", "trailer"), [(32, 0), (0, 8), (0, 0)])
def test_annotations_in_another_folder_describe_bare_samples(cli, tmp_path, header, trailer):
    data = bytes(header) + SAMPLES.tobytes() + bytes(trailer)
    fields = {"trailing_bytes": trailer, "sha512": hashlib.sha512(data).hexdigest()}
    path = write(tmp_path, {"sample_start": 0, "header_bytes": header}, data=data, **fields)
    marked = tmp_path / "elsewhere" / "b.sigmf-meta"
    assert column(cli, "sample", path, "--annotate", marked) == [500, 1500, 2500]
    stated = check_valid(marked)["global"]
    assert stated["core:metadata_only"] and ("core:sha512" in stated) == (not header + trailer)
    assert not re.search("header_bytes|trailing_bytes|core:dataset", marked.read_text())


@pytest.mark.parametrize(
    ("first", "second", "gap"),
    [
        ({}, {}, None),
        ({"frequency": 915e6}, {"frequency": 915000000}, None),
        ({"frequency": 915e6}, {}, None),
        ({"global_index": 70}, {"global_index": 70 + CUT}, None),
        ({"datetime": NOON + "00Z"}, {"datetime": NOON + "00.00155Z"}, None),
        ({"datetime": NOON + "00.000Z"}, {"datetime": NOON + "00.001Z"}, None),
        ({"datetime": NOON + "00Z"}, {"datetime": NOON + "00Z"}, None),
        ({"datetime": NOON + "00Z"}, {"datetime": "2026-01-01T13:00:00.001550000+01:00"}, None),
        (
            {"global_index": 0, "datetime": NOON + "00.000000Z"},
            {"global_index": CUT, "datetime": NOON + "00.004000Z"},
            None,
        ),
        ({"frequency": 915e6}, {"frequency": 916e6}, 0),
        ({"global_index": 70}, {"global_index": 71 + CUT}, 1e-6),
        ({}, {"global_index": 590 + CUT}, 500e-6),  # one left out equals its sample_start
        ({"global_index": 9000}, {"global_index": 0}, 0),
        ({"datetime": NOON + "00Z"}, {"datetime": NOON + "01Z"}, 1 - 1550e-6),
        ({"datetime": NOON + "00Z"}, {"datetime": NOON + "00.001560Z"}, 10e-6),
    ],
)
def test_no_burst_spans_a_retune_or_gap(cli, tmp_path, first, second, gap):
    captures = {"sample_start": 90} | first, {"sample_start": 90 + CUT} | second
    times = column(cli, "time_s", write(tmp_path, *captures, offset=90))
    expected = [500e-6, 1500e-6, 2500e-6] if gap is None else [500e-6, 2500e-6 + gap]
    assert times == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("cut", [1500, 1503, 1516, 1585, 1594, 1596])
def test_a_burst_is_reported_only_if_it_is_whole(cli, tmp_path, cut):
    path = write(tmp_path, {"sample_start": 0}, {"sample_start": cut, "global_index": 9000})
    whole = [1500] if cut in (1500, 1596) else []
    assert column(cli, "sample", path) == [500, *whole, 2500]


def test_gaps_are_judged_at_the_given_rate(cli, tmp_path):
    stamps = {0: "00.000000Z", CUT: "00.001550Z", 2000: "02.000000Z"}
    captures = ({"sample_start": at, "datetime": NOON + stamp} for at, stamp in stamps.items())
    path = write(tmp_path, *captures, sample_rate=None)
    assert column(cli, "time_s", path, "--rate", "1M") == pytest.approx([5e-4, 15e-4, 2.0005])


def test_frequencies_are_not_pooled(cli, tmp_path):
    tunings = {0: 915e6, 1000: 2.4e9, 1200: 915e6, 2000: 2.4e9}
    path = write(tmp_path, *({"sample_start": at, "frequency": f} for at, f in tunings.items()))
    out = cli("estimate", path, "--plot", tmp_path / "p.svg")[1]
    lines = re.findall(r"(?:At (\d+) MHz: (\d) burst.*)?Median offset (\S+)", out)
    assert [tuple(map(float, line)) for line in lines] == [
        (915, 2, pytest.approx(4000, abs=30)),
        (2400, 1, pytest.approx(-1000, abs=30)),
    ]
    assert "2400 MHz" in (tmp_path / "p.svg").read_text()
    assert column(cli, "frequency_hz", path) == [915e6, 915e6, 2.4e9]


@pytest.mark.parametrize("fault", [{"frequency": "915M"}, {"datetime": "noon"}])
def test_an_unreadable_capture_field_is_named(cli, tmp_path, fault):
    status, out, err = cli("estimate", write(tmp_path, {"sample_start": 0} | fault), "--json")
    assert status == 0 and len(json_lines(out)) == 3 and f"core:{next(iter(fault))} must" in err


@pytest.mark.parametrize(
    ("name", "version", "optional", "warns"),
    [
        ("packed", "1.0.0", False, True),
        ("packed", "1.0.0", True, False),
        ("twrelay", "1.3.0", False, False),
        ("twrelay", "2.0.0", False, True),
    ],
)
def test_an_unknown_extension_warns_unless_optional(cli, tmp_path, name, version, optional, warns):
    path = write(tmp_path, extensions=[{"name": name, "version": version, "optional": optional}])
    status, out, err = cli("estimate", path, "--json")
    assert (status, len(json_lines(out)), f"extension '{name}'" in err) == (0, 3, warns)


def test_the_definition_and_the_schema_agree():
    text = (SHIPPED / "twrelay.sigmf-ext.md").read_text(encoding="utf-8")
    title, *sections = text.split("\n## ")
    assert f"v{sigmf_extension.VERSION}" in title and sigmf_extension.VERSION in SCHEMA["title"]
    for section, part in zip(sections[:3], SCHEMA["properties"], strict=True):
        schema = SCHEMA["definitions"][part]
        names = re.findall(r"^\|`(\w+)`", section, re.MULTILINE)
        assert [f"twrelay:{name}" for name in names] == list(schema["properties"])


def test_what_we_write_fits_the_schema(cli, tmp_path):
    cli("demo", "--bursts", 3, "--save", tmp_path)
    marked = tmp_path / "marked.sigmf-meta"
    cli("estimate", tmp_path / "source1", "--annotate", marked)
    assert len(check_valid(marked)["global"]["core:extensions"]) == 1
    check_valid(RELEASED / "source2.sigmf-meta")
    assert sigmf_extension.prefixed({"echo_db": -np.inf}) == {}


def test_annotations_step_over_another_formats_headers(cli, tmp_path):
    path, marked = tmp_path / "a.cfile", tmp_path / "a.sigmf-meta"
    sink = blocks.file_meta_sink(8, str(path), 1e6, 1, blocks.GR_FILE_FLOAT, True, CUT)
    (flowgraph := gr.top_block()).connect(blocks.vector_source_c(SAMPLES), sink)
    run(flowgraph)
    sink.close()
    cli("estimate", path, "--annotate", marked)
    check_valid(marked)
    np.testing.assert_array_equal(np.concatenate(list(open_recording(marked).pieces())), SAMPLES)
    assert column(cli, "sample", marked) == [500, 1500, 2500]


def record(path, ticks):
    """A slot for each round in `ticks`, with a burst 200 samples in."""
    plan = RoundPlan()
    slot = place(1000, [(200, burst(0.002, *plan.pair))]) + noise(2, 1000, 0.01)
    recorder = SlotRecorder(path, plan, 1)
    for number, tick in ticks.items():
        recorder.add(Outcome(number, "ok", slot=slot, tick=tick))
    recorder.close()
    return path


def test_slots_keep_their_round_and_time(cli, tmp_path):
    path = record(tmp_path / "s.sigmf-data", {7: 50_000, 8: 173_001, 12: 665_003})
    stamps = [c["core:datetime"] for c in check_valid(path.with_suffix(".sigmf-meta"))["captures"]]
    first, _, last = map(sigmf.utils.parse_iso8601_datetime, stamps)
    assert (last - first).total_seconds() == 0.615003
    table, plot = tmp_path / "t.csv", tmp_path / "p.svg"
    header, *lines = cli("estimate", path, "--csv", table, "--plot", plot)[1].splitlines()
    for rows in (
        [dict(zip(header.split(), line.split(), strict=False)) for line in lines[:3]],
        csv.DictReader(table.read_text().splitlines()),
        json_lines(cli("estimate", path, "--json")[1]),
    ):
        found = [(int(row["round"]), float(row["time_s"])) for row in rows]
        assert found == [(7, 0.0002), (8, 0.123201), (12, 0.615203)]
    assert all(f"<!-- {label} -->" in plot.read_text() for label in ("Round", "12", "0.6"))


def test_a_recording_is_whole_after_each_slot_at_a_fixed_cost(cli, tmp_path, monkeypatch):
    plan, path, sizes = RoundPlan(), tmp_path / "s.sigmf-data", []
    slot = place(1000, [(200, burst(0.002, *plan.pair))]) + noise(2, 1000, 0.01)
    recorder = SlotRecorder(path, plan, 1)
    assert "not closed" not in cli("estimate", path)[2]
    write_at = sigmf_writer.write_at
    monkeypatch.setattr(
        sigmf_writer, "write_at", lambda *a: write_at(*a) or sizes.append(len(a[2]))
    )
    for number in range(300):
        recorder.add(Outcome(2 * number, "ok", slot=slot, tick=2 * number * plan.period))
    assert max(sizes) < 300
    assert len(check_valid(path.with_suffix(".sigmf-meta"))["captures"]) == 300

    def half_and_full(file, position, data):
        write_at(file, position, data[: len(data) // 2])
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(sigmf_writer, "write_at", half_and_full)
    with pytest.raises(OSError):
        recorder.add(Outcome(600, "ok", slot=slot, tick=600 * plan.period))
    with pytest.warns(UserWarning, match="has no annotations"):
        recorder.close()
    status, out, said = cli("estimate", path, "--json")
    assert [row["round"] for row in json_lines(out)] == list(range(0, 600, 2))
    assert status == 0 and "warning" not in said


def test_a_source_hands_on_when_it_heard_each_slot():
    plan = RoundPlan(turnaround=0.002, payload_len=100)
    beacons = [(1000 + k * plan.period, plan.beacon.samples(k)) for k in range(2)]
    relayed = 1000 + plan.forward_at, burst(0.002, *plan.pair)
    air = place(size := 1000 + 2 * plan.period, [*beacons, relayed]) + noise(3, size, 0.01)
    node = SourceNode(plan, 1)
    events = [e for at in range(0, size, 500) for e in node.feed(air[at : at + 500], 7000 + at)]
    heard, silent = (event for event in events if isinstance(event, Outcome))
    assert heard.tick + heard.burst.sample == 7000 + relayed[0]
    assert silent.tick - heard.tick == plan.period


def test_time_goes_on_when_the_radios_clock_is_set_back(cli, tmp_path):
    path = record(tmp_path / "s.sigmf-data", {0: 9_000_000, 1: 0, 2: 123_000})
    first, second, third = column(cli, "time_s", path)
    assert second > first + 0.1 and third - second == pytest.approx(0.123)


def released(folder, edit):
    shutil.copy(RELEASED / "source2.sigmf-data", folder)
    meta = json.loads((RELEASED / "source2.sigmf-meta").read_text())
    edit(meta)
    (folder / "source2.sigmf-meta").write_text(json.dumps(meta))
    return folder / "source2"


def test_released_slots_are_timed_by_round_and_plan(cli, tmp_path):
    path = released(tmp_path, lambda meta: meta["captures"][1].update({"twrelay:round": 3}))
    # The beacon, two turnarounds, two slots, and the gap before the next beacon.
    period = 992 + 2 * 50_000 + 2 * 4488 + 100 + 256 + 12_500
    assert column(cli, "round", path) == [0, 3]
    assert column(cli, "time_s", path) == pytest.approx([209e-6, (3 * period + 208) / 1e6])


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (lambda meta: meta["captures"].clear(), "was not closed"),
        (lambda meta: meta["captures"][0].update({"twrelay:round": 9}), "start again"),
        (lambda meta: meta["global"].pop("twrelay:latency"), "broken round plan"),
    ],
)
def test_slots_that_cannot_be_timed_say_so(cli, tmp_path, edit, cause):
    _, out, err = cli("estimate", released(tmp_path, edit), "--json")
    assert [line["sample"] for line in json_lines(out)] == [209, 4824] and cause in err


def test_an_archives_recording_can_go_to_another_process(tmp_path):
    write(tmp_path, {"sample_start": 0})
    with tarfile.open(path := tmp_path / "b.sigmf", "w") as archive:
        for name in "a.sigmf-meta", "a.sigmf-data":
            archive.add(tmp_path / name, name)
    copy = pickle.loads(pickle.dumps(open_recording(path)))
    np.testing.assert_array_equal(np.concatenate(list(copy.pieces())), SAMPLES)
