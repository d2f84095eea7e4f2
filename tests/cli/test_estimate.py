import csv
import shutil
from pathlib import Path

import numpy as np
import pytest
import sigmf

import support
from support import burst, json_lines, noise, place

SAMPLES = (place(3000, [(500, burst(0.004)), (2000, burst(-0.001))]) + noise(1, 3000, 0.01)).astype(
    "c8"
)


@pytest.fixture
def raw(tmp_path):
    SAMPLES.tofile(path := tmp_path / r"take $\frac 1$.cf32")
    return path


@pytest.mark.parametrize("rate", ["250k", "2.5e5", "0.25M"])
def test_json_lines_hold_only_bursts(cli, raw, rate):
    status, out, err = cli("estimate", raw, "--rate", rate, "--json")
    found = [(line["sample"], line["cfo_hz"]) for line in json_lines(out)]
    assert found == [(500, pytest.approx(1000, abs=10)), (2000, pytest.approx(-250, abs=10))]
    assert status == 0 and "2 burst(s)" in err and "warning" not in err


def test_csv_plot_and_annotations(cli, raw, tmp_path):
    table, plot, meta = (tmp_path / name for name in ("t.csv", "p.png", "a.sigmf-meta"))
    assert (
        cli("estimate", raw, "--rate", "1M", "--csv", table, "--plot", plot, "--annotate", meta)[0]
        == 0
    )
    assert [row["sample"] for row in csv.DictReader(table.read_text().splitlines())] == [
        "500",
        "2000",
    ]
    assert plot.read_bytes().startswith(b"\x89PNG")
    assert [line["sample"] for line in json_lines(cli("estimate", meta, "--json")[1])] == [
        500,
        2000,
    ]


@pytest.mark.parametrize(
    ("option", "name"), [("--csv", "t.csv"), ("--plot", "p.svg"), ("--annotate", "a.sigmf-meta")]
)
def test_only_its_own_output_is_replaced(cli, raw, tmp_path, option, name):
    (path := tmp_path / name).write_text("mine")
    args = "estimate", raw, "--rate", "1M", option, path
    status, out, err = cli(*args)
    assert (status, out, path.read_text()) == (2, "", "mine") and "--force" in err
    assert cli(*args, "--force")[0] == 0 and path.read_text() != "mine"
    assert cli(*args)[0] == 0


def test_annotations_are_valid_sigmf(cli, tmp_path):
    np.save(tmp_path / "a.npy", SAMPLES)
    cli("estimate", tmp_path / "a.npy", "--rate", "1M", "--annotate", tmp_path / "a.sigmf-meta")
    recording = sigmf.fromfile(tmp_path / "a.sigmf-meta")
    recording.validate()
    np.testing.assert_array_equal(recording.read_samples(), SAMPLES)
    assert recording.get_annotations()[0]["twrelay:cfo_hz"] == pytest.approx(4000, abs=30)


def test_the_demos_recordings_give_back_the_true_offsets(cli, tmp_path):
    assert f"Recorded {tmp_path / 'source1'}" in cli("demo", "--bursts", 30, "--save", tmp_path)[1]
    for source in (1, 2):
        recording = sigmf.fromfile(tmp_path / f"source{source}")
        recording.validate()
        lines = json_lines(cli("estimate", tmp_path / f"source{source}", "--json")[1])
        truths = [note["twrelay:true_cfo_hz"] for note in recording.get_annotations()]
        assert [line["cfo_hz"] for line in lines] == pytest.approx(truths, abs=500)
    assert "states source 1; using 2" in cli("estimate", tmp_path / "source1", "--source", 2)[2]
    before = (meta := tmp_path / "source1.sigmf-meta").read_bytes()
    assert "is an input" in cli("estimate", meta, "--annotate", meta)[2]
    assert meta.read_bytes() == before


def test_recording_format_1_still_opens(cli, tmp_path):
    meta = shutil.copy(Path(__file__).with_name("format-1.sigmf-meta"), tmp_path)
    burst(0.003, support.PARTNER, support.OWN).astype("c8").tofile(
        Path(meta).with_suffix(".sigmf-data")
    )
    assert json_lines(cli("estimate", meta, "--json")[1])[0]["cfo_hz"] == pytest.approx(3000)


def test_no_burst_is_said_with_reasons(cli, raw, tmp_path):
    noise(2, 3000).astype("c8").tofile(raw)
    status, out, _ = cli(
        "estimate", raw, "--rate", "1M", "--block-len", 32, "--plot", tmp_path / "p.svg"
    )
    assert status == 0 and "No burst found" in out and "L = 32" in out


@pytest.mark.parametrize(
    ("args", "cause"),
    [
        ([], "does not state its sample rate"),
        (["--rate", "0"], "--rate must be"),
        (["--rate", "fast"], "1e6, 1M or 250k"),
        (["--rate", "1M", "--preamble-rate", "0"], "--preamble-rate must be"),
        (["--rate", "1M", "--preamble-rate", "1"], "times the preamble's"),
        (["--rate", "1M", "--format", "mp3"], "unknown format 'mp3'"),
        (["--rate", "1M", "--plot", "p.txt"], "must end in .png"),
    ],
)
def test_refusals(cli, raw, args, cause):
    status, out, err = cli("estimate", raw, *args)
    assert (status, out) == (2, "") and cause in err


def test_a_wifi_capture(cli):
    path = support.recording("wifi-6mbps.ci16")
    lines = json_lines(
        cli("estimate", path, "--rate", "20M", "--preamble", "wifi-stf", "--json")[1]
    )
    assert [line["cfo_hz"] for line in lines] == pytest.approx([-35e3] * 20, abs=3e3)


def test_max_offset(cli, raw):
    (place(3000, [(500, burst(0.08))]) + noise(1, 3000, 0.01)).astype("c8").tofile(raw)
    args = "estimate", raw, "--rate", "1M", "--json"
    (line,) = json_lines(cli(*args, "--max-offset", "100k")[1])
    assert line["trusted"] and line["cfo_hz"] == pytest.approx(80e3, abs=50)
    assert "raise --max-offset, up to 250000" in cli(*args)[2]
    status, _, err = cli(*args, "--max-offset", "300k")
    assert status == 2 and "at most 250000" in err


@pytest.mark.parametrize(
    ("samples", "source", "advice"),
    [
        (SAMPLES, 2, "try --source 1, or swap I and Q"),
        (1j * np.conj(SAMPLES), 1, "try --source 2, or swap I and Q"),
        (SAMPLES.real, 1, "only I or only Q"),
        (np.tile(place(1000, [(0, noise(3, 96))]), 50), 1, "signal but no burst"),
    ],
)
def test_a_mistake_is_named_once_on_standard_error(cli, raw, samples, source, advice):
    samples.astype("c8").tofile(raw)
    _, out, err = cli("estimate", raw, "--rate", "1M", "--source", source, "--json")
    assert not any(line["trusted"] for line in json_lines(out))
    assert advice in err and err.count("warning") == 1
