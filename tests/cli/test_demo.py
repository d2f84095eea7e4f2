import os

import pytest

from support import command, json_lines


def test_rotated_preambles_beat_periodic_ones(cli):
    status, out, said = cli("demo", "--bursts", 150, "--json")
    results = {(r["preambles"], r["method"], r["source"]): r for r in json_lines(out)}
    assert status == 0 and "equal angles" not in said and "burst_start" not in said
    for source, truth in ((1, -3000), (2, 3000)):
        for method in ("correlator", "joint"):
            rotated, periodic = (results[kind, method, source] for kind in ("rotated", "periodic"))
            assert (rotated["bursts"], rotated["true_hz"]) == (150, truth)
            assert rotated["mean_hz"] == pytest.approx(truth, abs=70)
            assert rotated["rms_hz"] < min(180, periodic["rms_hz"] / 1.5)


def test_bad_values_are_refused(cli):
    assert cli("demo", "--snr", "nan")[::2] == (
        2,
        "twrelay demo: --snr must be a finite number from -30 to 200, got nan\n",
    )


def test_examples_are_copied_without_overwriting(cli, tmp_path):
    (tmp_path / "two_way_relay_gui.grc").write_text("mine")
    assert cli("examples", "--copy", tmp_path)[0] == 0
    assert (tmp_path / "two_way_relay_gui.grc").read_text() == "mine"
    assert (tmp_path / "two_way_relay_headless.grc").exists()


def test_doctor_names_a_foreign_pmt_package(tmp_path, without_numba):
    (tmp_path / "pmt").mkdir()
    (tmp_path / "pmt" / "__init__.py").write_text("raise ImportError('another project')")
    done = command("doctor", env={**os.environ, "PYTHONPATH": str(tmp_path)})
    assert done.returncode == 1
    assert "pip uninstall pmt" in done.stdout


def test_a_healthy_run_gets_no_advice(cli):
    status, _, err = cli("demo", "--bursts", 100)
    assert status == 0 and "finds that" not in err
