import csv

import pytest

from support import json_lines


def table(path):
    with path.open() as file:
        return [{name: float(value) for name, value in row.items()} for row in csv.DictReader(file)]


def test_paper_draws_four_figures_with_their_numbers(cli, tmp_path):
    assert cli("paper", "--out", tmp_path, "--trials", 10, "--workers", 1)[0] == 0
    for name in ("degradation", "gamma", "even_m", "mse"):
        assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")
    assert table(tmp_path / "degradation.csv")[0]["lambda_M5"] == pytest.approx(8)
    assert table(tmp_path / "even_m.csv")[2]["exact_angle"] == pytest.approx(2.742576226)
    assert 1e-6 < table(tmp_path / "mse.csv")[-1]["joint_mse"] < 3e-5


@pytest.mark.parametrize(
    ("option", "values", "column"),
    [
        ("--snr", "-5:25:30", "snr_db"),
        ("--offset", "-0.028,0.001", "offset"),
        ("--num-blocks", "3,8", "num_blocks"),
        ("--block-len", "1,9", "block_len"),
        ("--angle", "0,3", "angle"),
    ],
)
def test_sweep_over_each_setting(cli, tmp_path, option, values, column):
    _, out, _ = cli(
        "sweep", option, values, "--out", tmp_path, "--trials", 10, "--workers", 1, "--json"
    )
    worse, better = json_lines(out)
    assert worse["emcb"] > 2 * better["emcb"] and worse[column] < better[column]
    assert table(tmp_path / "sweep.csv") == [worse, better]
    assert (tmp_path / "sweep.png").exists()


@pytest.mark.parametrize(
    ("args", "reason"),
    [
        (["--snr", "1,2", "--angle", "1,2"], "only one setting"),
        (["--snr", "0:10:0"], "FIRST:LAST:STEP"),
        (["--num-blocks", "5,2"], "at least 3"),
        (["--offset", "3000"], "cycles/sample"),
        (["--methods", "fft"], "one of correlator"),
        (["--trials", "0"], "trials must be"),
    ],
)
def test_sweep_refusals(cli, tmp_path, args, reason):
    status, _, err = cli("sweep", "--out", tmp_path, *args)
    assert status == 2 and reason in err
    assert not list(tmp_path.iterdir())


def test_design(cli):
    demands = "--rate 1M --freq 915MHz --ppm 2.5 --delay-spread 1us --snr 20 --accuracy 120"
    (design,) = json_lines(cli("design", *demands.split(), "--json")[1])
    assert (design["block_len"], design["num_blocks"], design["range_hz"]) == (16, 5, 31250)
    assert "max-offset" not in cli("design", *demands.split())[1]


def test_design_names_the_max_offset_that_cheap_oscillators_need(cli):
    demands = "--rate 1M --freq 915M --ppm 25 --delay-spread 1us --snr 25 --accuracy 120"
    assert "--max-offset 45750\n" in cli("design", *demands.split())[1]
    assert json_lines(cli("design", *demands.split(), "--json")[1])[0]["max_offset"] == 45750
