"""`sweep`, `run_rounds` and `measure`, as a script or a notebook calls them."""

import itertools
import json
import os
import re
import subprocess
import sys

import numpy as np
import pytest
from gnuradio import twrelay
from gnuradio.twrelay.radio import virtual_usrp

from rigs.quick_radios import PLAN
from support import ROOT, json_lines

RADIOS = virtual_usrp.addresses()
PERIODIC = twrelay.preamble_pair(4, 5, 0)


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def ml(samples, own, partner):
    return twrelay.estimate_cfo(samples, own, partner, "ml")


def test_the_guide_takes_a_design_from_a_sweep_to_a_measured_figure(tmp_path, monkeypatch, capsys):
    page = (ROOT / "docs/guide/design.md").read_text()
    design, program, shown, _ = re.findall(r"```\w+\n(.*?)```", page, re.DOTALL)
    (tmp_path / "design.py").write_text(design)
    monkeypatch.syspath_prepend(tmp_path)
    try:
        exec(program, {})
    finally:
        sys.modules.pop("design", None)
    for line, stated in zip(json_lines(capsys.readouterr().out), json_lines(shown), strict=True):
        assert line == pytest.approx(stated, rel=0.002, abs=0.11)
    for name in "simulated/sweep.pdf", "measured/mse.pdf":
        drawn = (tmp_path / name).read_bytes()
        assert b"/MediaBox [ 0 0 252 " in drawn and b"/Type3" not in drawn


@pytest.mark.parametrize(
    "call",
    [
        lambda: twrelay.sweep(snr=np.array([10, 20]), block_len=4, methods=["ml", ml], trials=9),
        lambda: twrelay.run_rounds(PLAN, RADIOS, 2, method=ml, rx_gain=[20, "auto", 15]),
        lambda: twrelay.measure(PLAN, RADIOS, 2, methods=["ml", ml], test_blocks=3),
    ],
    ids=["sweep", "run_rounds", "measure"],
)
def test_a_call_repeats_and_leaves_only_plain_rows(call, capfd):
    def numbers():
        rows = json.loads(json.dumps(call()))
        names = ("cfo_hz", "my_ml_mse", "rotated_my_ml_mse")
        return sorted(row[name] for row in rows for name in names if name in row)

    first = numbers()
    assert len(first) >= 2 and numbers() == pytest.approx(first, rel=1e-4)
    assert (os.listdir(), capfd.readouterr().out) == ([], "")
    with pytest.raises(LookupError):  # its radios are closed
        virtual_usrp.ppm_at("relay", 0)


@pytest.mark.parametrize(
    ("call", "reason"),
    [
        (lambda: twrelay.sweep(snr=[1, 2], angle=[1, 2]), "`snr` and `angle`"),
        (lambda: twrelay.sweep(profile="eva"), "`samp_rate`"),
        (lambda: twrelay.sweep(pair=PERIODIC, num_blocks=[3, 5]), "`pair` fixes `num_blocks`"),
        (lambda: twrelay.sweep(pair=PERIODIC[0]), "two preambles"),
        (lambda: twrelay.run_rounds(PLAN, {"one": "serial=1"}, 1), "addresses must"),
        (lambda: twrelay.run_rounds(PLAN, RADIOS, 1, tx_gain=[1, 2]), "tx_gain must"),
        (lambda: twrelay.run_rounds(PLAN, RADIOS, 1, log=__file__), "`force=True`"),
        (lambda: twrelay.run_rounds(PLAN, RADIOS, 1, method=lambda x: x), "three arguments"),
        (lambda: twrelay.measure(PLAN, RADIOS, test_blocks=2), "`test_blocks` must"),
        (lambda: twrelay.measure(redraw=True), "`out`"),
    ],
)
def test_an_error_names_arguments_and_no_flag(call, reason):
    with pytest.raises(ValueError, match=reason) as raised:
        call()
    assert "--" not in str(raised.value) and os.listdir() == []


@pytest.mark.parametrize(
    ("fault", "cause"), [(lambda: 1 / 0, "raised ZeroDivisionError"), (lambda: [np.nan], "NaN")]
)
def test_an_estimator_that_fails_ends_the_run_with_complete_files(cli, tmp_path, fault, cause):
    calls = itertools.count()

    def tires(*given):
        return ml(*given) if next(calls) < 6 else fault()

    with pytest.raises(ValueError, match=f"estimator tires .*{cause}"):
        twrelay.run_rounds(PLAN, RADIOS, 1000, method=tires, log="log", record="run")
    logged = [row for row in json_lines((tmp_path / "log").read_text()) if row.get("source") == 1]
    notes = json.loads((tmp_path / "run/source1.sigmf-meta").read_text())["annotations"]
    assert [note["twrelay:cfo_hz"] for note in notes] == [row["cfo_hz"] for row in logged]
    assert len(json_lines(cli("estimate", "run/source1", "--json")[1])) == len(logged) == 3


def test_a_wrong_estimator_gets_a_wide_error_bar_and_a_warning():
    with pytest.warns(UserWarning, match="far from those of joint"):
        rows = twrelay.run_rounds(PLAN, RADIOS, 1, method=lambda *given: -ml(*given))
    (row,) = (row for row in rows if row["role"] == "source1")
    assert (row["cfo_hz"], row["std_hz"]) == pytest.approx((-4300, 8600), abs=200)


def test_a_sweep_has_its_pairs_bounds_and_resumes_only_with_that_pair(monkeypatch):
    monkeypatch.setattr("gnuradio.twrelay.studies.run_sweep.plot_sweep", lambda *_: None)
    asked = {"snr": 20, "methods": "joint", "block_len": 4}
    (usual,) = twrelay.sweep(trials=50, **asked)
    (row,) = twrelay.sweep(pair=PERIODIC, trials=50, out=".", **asked)
    assert row["emcb"] == pytest.approx(usual["emcb_periodic"], rel=0.01)
    assert row["emcb"] > 9 * usual["emcb"]
    for other in None, PERIODIC[::-1]:
        with pytest.raises(ValueError, match="another pair"):
            twrelay.sweep(pair=other, trials=100, out=".", **asked)
    resumed = twrelay.sweep(pair=PERIODIC, trials=100, out=".", **asked)
    assert resumed == twrelay.sweep(pair=PERIODIC, trials=100, **asked)
    assert resumed == twrelay.sweep(out=".", redraw=True)


def test_workers_get_a_function_of_a_script_that_has_no_main_guard(tmp_path):
    (tmp_path / "script.py").write_text(
        "from gnuradio import twrelay\n"
        "same = lambda *given: twrelay.estimate_cfo(*given, 'ml')\n"
        "(row,) = twrelay.sweep(snr=9, block_len=4, methods=['ml', same], trials=99, workers=2)\n"
        "print(row['lambda_mse'] == row['ml_mse'])"
    )
    said = subprocess.check_output([sys.executable, "script.py"], text=True, timeout=120)
    assert said == "True\n"
