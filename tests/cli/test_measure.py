import csv
import fcntl
import json
import os
import re
import resource
import select
import shutil
import signal
import struct
import subprocess
import sys
import termios

import numpy as np
import pytest
from gnuradio.twrelay.measurement.errors import curve
from gnuradio.twrelay.measurement.reference import find_reference
from gnuradio.twrelay.measurement.slots import Slots

from support import command, json_lines

RADIOS = ("--virtual", "--freq", "915M", "--ppm", "1,-2,2", "--turnaround", "5ms")
TRUE_CFO = {1: 4e-6 * 915, 2: -4e-6 * 915}  # cycles/sample


def measuring(folder, rounds, radio=""):
    extras = [word for role in ("relay", "source1", "source2") for word in (f"--{role}", radio)]
    options = "--rounds", rounds, "--out", folder, "--methods", "ml,joint"
    return "measure", *RADIOS, *extras, *options


def table(folder):
    with (folder / "mse.csv").open() as file:
        rows = list(csv.DictReader(file))
    return [{k: v == "True" if k == "trusted" else float(v) for k, v in r.items()} for r in rows]


def true_reference_mse(folder, source):
    slots = Slots(folder / f"source{source}.sigmf-meta")
    cfo = np.concatenate([find_reference(b, slots.layout, None).cfo for b in slots.batches()])
    return np.mean((2 * np.pi * 16 * (cfo - TRUE_CFO[source])) ** 2)


@pytest.fixture(scope="module")
def ideal(tmp_path_factory):
    done = command(*measuring(folder := tmp_path_factory.mktemp("ideal"), 150))
    assert done.returncode == 0, done.stderr
    return folder


def test_the_estimators_meet_their_bounds_and_periodic_preambles_do_not(ideal):
    rows = table(ideal)
    assert len(rows) == 12 and all(row["trusted"] and row["trials"] == 150 for row in rows)
    strong = [row for row in rows if row["snr_db"] > 5]
    assert len(strong) >= 6
    for row in strong:
        assert 0.6 < row["rotated_ml_mse"] / row["gcrb"] < 1.6
        assert 0.6 < row["rotated_joint_mse"] / row["whole_burst_crb"] < 1.8
        assert row["periodic_ml_mse"] > 5 * row["rotated_ml_mse"]
        assert 0.1 < row["rotated_ml_ci95"] / row["rotated_ml_mse"] < 0.4  # 0.23 if Gaussian
    assert (ideal / "mse.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("source", [1, 2])
def test_the_reference_is_five_times_better_than_the_best_estimator(ideal, source):
    best = min(row["rotated_joint_mse"] for row in table(ideal) if row["source"] == source)
    assert true_reference_mse(ideal, source) < best / 25


def test_with_phase_noise_it_knows_the_references_error_and_says_so(radio_cli, tmp_path):
    status, _, said = radio_cli(*measuring(tmp_path, 60, "linewidth=3"))
    assert status == 0, said
    rows = [row for row in table(tmp_path) if row["source"] == 1]
    assert 0.6 < rows[0]["reference_error"] / true_reference_mse(tmp_path, 1) < 1.7
    assert rows[0]["trusted"] and not rows[-1]["trusted"]
    assert "do not trust the points at" in said


def test_it_redraws_with_a_users_estimator_and_no_radio(
    ideal, tmp_path, cli, monkeypatch, unrendered
):
    for path in ideal.glob("source2.*"):
        shutil.copy(path, tmp_path)
    (tmp_path / "mine.py").write_text(
        "from gnuradio import twrelay\n"
        "def ml(samples, own, partner):\n"
        "    return twrelay.estimate_cfo(samples, own, partner, 'ml')\n"
    )
    monkeypatch.chdir(tmp_path)
    _, out, _ = cli("measure", "--redraw", "--out", ".", "--methods", "mine:ml", "--json")
    before = [row["rotated_ml_mse"] for row in table(ideal) if row["source"] == 2]
    assert [row["rotated_mine:ml_mse"] for row in json_lines(out)] == pytest.approx(before)


def test_a_recording_that_a_release_left_unclosed_gives_the_same_table(
    ideal, tmp_path, cli, unrendered
):
    slots = np.fromfile(ideal / "source2.sigmf-data", np.complex64)
    np.r_[slots, slots[:1000]].tofile(tmp_path / "source2.sigmf-data")  # cut off in a slot
    metadata = json.loads((ideal / "source2.sigmf-meta").read_text())
    unclosed = json.dumps(metadata | {"captures": [], "annotations": []})
    (tmp_path / "source2.sigmf-meta").write_text(unclosed)
    assert cli("measure", "--redraw", "--out", tmp_path, "--methods", "ml,joint")[0] == 0
    assert table(tmp_path) == [row for row in table(ideal) if row["source"] == 2]


def test_recordings_with_other_settings_are_not_joined(ideal, tmp_path, cli):
    for path in ideal.glob("source*"):
        shutil.copy(path, tmp_path)
    meta = tmp_path / "source2.sigmf-meta"
    meta.write_text(meta.read_text().replace('"twrelay:freq": 915', '"twrelay:freq": 868'))
    status, _, said = cli("measure", "--redraw", "--out", tmp_path)
    assert status == 2 and "freq 915000000.0 and 868000000.0" in said
    assert not (tmp_path / "mse.csv").exists()
    meta.with_name("source1.sigmf-meta").unlink(), meta.with_name("source1.sigmf-data").unlink()
    status, _, said = cli(
        "measure", *RADIOS, "--air", tmp_path, "--role", "source1", "--out", tmp_path
    )
    assert status == 2 and "this run and" in said


def test_the_rounds_before_a_disk_filled_are_drawn_and_estimated(tmp_path, cli):
    limit = 10.5 * 39_328  # bytes in a file, of which a slot takes the second number
    done = command(
        *("measure", *RADIOS, "--out", tmp_path, "--methods", "ml"),
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (int(limit),) * 2),
    )
    assert done.returncode == 1 and ".sigmf-data: File too large" in done.stderr
    assert max(row["trials"] for row in table(tmp_path)) == 10
    longest = max(tmp_path.glob("*.sigmf-data"), key=os.path.getsize)
    bursts = json_lines(cli("estimate", longest, "--json")[1])
    assert {burst["round"] for burst in bursts if burst["trusted"]} == set(range(11))


def test_it_never_overwrites_a_measurement(ideal, cli):
    before = {path: path.read_bytes() for path in ideal.iterdir()}
    status, _, said = cli("measure", *RADIOS, "--out", ideal, "--force")
    assert status == 2 and "cannot be repeated" in said
    assert before == {path: path.read_bytes() for path in ideal.iterdir()}


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"measurement": 3}, "version 3"),
        ({"measurement": None}, "not recorded"),
        ({"source": 3}, "broken"),
    ],
)
def test_another_kind_of_recording_is_refused(ideal, tmp_path, change, cause):
    shutil.copy(ideal / "source1.sigmf-data", tmp_path)
    metadata = json.loads((ideal / "source1.sigmf-meta").read_text())
    metadata["global"] |= {f"twrelay:{name}": value for name, value in change.items()}
    (path := tmp_path / "source1.sigmf-meta").write_text(json.dumps(metadata))
    with pytest.raises(ValueError, match=cause):
        Slots(path)


def test_slots_without_the_partners_anchors_give_no_points(ideal, tmp_path):
    shutil.copy(ideal / "source1.sigmf-meta", tmp_path)
    slots = np.fromfile(ideal / "source1.sigmf-data", np.complex64).reshape(150, -1)
    slots[:, 3000:] = slots[::-1, 3000:].conj()
    slots.tofile(tmp_path / "source1.sigmf-data")
    assert curve(Slots(tmp_path / "source1.sigmf-meta"), {"ml": "ml"}) == []


def test_ctrl_c_gives_the_figure_so_far(tmp_path):
    options = [*RADIOS, "--rounds", "100000", "--out", str(tmp_path), "--methods", "ml"]
    line = [sys.executable, "-m", "gnuradio.twrelay", "measure", *options]
    screen, terminal = os.openpty()  # where the progress bar is drawn often
    fcntl.ioctl(terminal, termios.TIOCSWINSZ, struct.pack("4H", 24, 80, 0, 0))
    with subprocess.Popen(line, stderr=terminal, stdout=subprocess.DEVNULL) as process:
        try:
            seen = b""
            while not re.search(rb"[1-9][\d.]*/100k", seen):
                assert select.select([screen], [], [], 60)[0], seen
                seen += os.read(screen, 4096)
            process.send_signal(signal.SIGINT)
            process.wait(timeout=60)
        finally:
            process.kill()
            os.close(screen)
            os.close(terminal)
    assert process.returncode in (130, -signal.SIGINT)
    assert 0 < table(tmp_path)[0]["trials"] < 100000
