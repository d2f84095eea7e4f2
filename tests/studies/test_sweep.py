import dataclasses
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from gnuradio import twrelay
from gnuradio.twrelay.studies.sweep import Sweep
from gnuradio.twrelay.studies.sweep_results import Settings, read_results
from gnuradio.twrelay.studies.trials import Point

from support import ROOT

SMALL = Settings("angle", (0.0, 3.0), Point(offset=0.0, block_len=4))


def finished(settings, trials, path=None, workers=1, **options):
    sweep = Sweep(settings, trials, path)
    sweep.run(workers, **options)
    return sweep.rows()


@pytest.mark.parametrize(
    ("snr_db", "offset", "limits"),
    [
        (20, -0.003, {"ml": 1.3, "ga-ml": 1.3, "joint": 0.7}),
        (30, -0.003, {"correlator": 1.35, "ml": 1.25, "ga-ml": 1.25, "joint": 0.7}),
        (20, 0.017, {"ml": 1.4, "ga-ml": 1.4, "joint": 0.7}),
    ],
)
def test_mse_against_the_papers_bound(snr_db, offset, limits):
    (row,) = finished(Settings("snr_db", (snr_db,), Point(offset=offset), tuple(limits)), 2000)
    for method, limit in limits.items():
        floor = row["whole_burst_crb" if method == "joint" else "emcb"]
        assert 0.88 * floor < row[f"{method}_mse"] < limit * row["emcb"]
    if offset == -0.003:  # the figures of an independent simulator
        assert row["emcb"] == pytest.approx(1.4e-2 * 10 ** (-snr_db / 10), rel=0.08)
        assert row["emcb_periodic"] / row["emcb"] == pytest.approx(29, rel=0.1)


def test_phase_noise_gives_the_error_of_a_random_walk():
    base = Point(snr_db=100, block_len=4, offset=-3000, samp_rate=1e6)
    none, one, ten = finished(Settings("linewidth", (0, 1, 10), base, ("joint",)), 200)
    assert none["joint_mse"] < 1e-3 * one["joint_mse"]
    assert ten["joint_mse"] == pytest.approx(10 * one["joint_mse"], rel=0.1)
    # The partner's and the receiver's walks, of 2 pi 1e-6 rad^2 a sample, tilt six blocks of four
    # samples by this much. The echo's walk adds more.
    least = 2 * (2 * np.pi * 1e-6) * 4 / 6
    assert least < one["joint_mse"] < 4 * least


def test_an_image_gives_an_error_in_proportion_to_its_power():
    base = Point(snr_db=100, block_len=4)
    weak, strong = finished(Settings("image_db", (-50, -30), base, ("ml",)), 100)
    assert strong["ml_mse"] == pytest.approx(100 * weak["ml_mse"], rel=0.2)
    assert weak["ml_mse"] > 100 * weak["emcb"]


def test_a_3gpp_sweep_agrees_with_simulate_and_has_no_bounds_where_the_channel_is_too_long():
    base = Point(offset=9000, num_blocks=3, profile="eva", samp_rate=3.84e6)
    with pytest.warns(UserWarning, match="do not fit in L = 4"):
        short, row = finished(Settings("block_len", (4, 16), base, ("joint",)), 300)
    assert np.isnan(short["emcb"]) and short["joint_mse"] > 5 * row["joint_mse"]
    assert 0.85 < row["joint_mse"] / row["whole_burst_crb"] < 1.6
    pair = twrelay.optimal_pair(16, 3)
    sim = twrelay.simulate(300, 20, 9000, 3.84e6, pair=pair, profile="eva", gap=100)
    assert np.sqrt(row["emcb"]) * 3.84e6 / (32 * np.pi) == pytest.approx(sim.emcb_hz, rel=0.1)


def test_the_numbers_do_not_depend_on_the_workers_which_need_no_copy_of_the_users_files(
    tmp_path, monkeypatch
):
    from distributed import LocalCluster

    def sweeps():
        """Two versions of one estimator, whose files are gone before it runs."""
        for factor in (1, 2):
            (lab := tmp_path / "lab").mkdir()
            (lab / "gain.py").write_text(f"FACTOR = {factor}")
            (lab / "mine.py").write_text(
                "def f(samples, own, partner):\n"
                "    from .gain import FACTOR\n"
                "    return FACTOR * 1e-3 * abs(samples[:, 9])"
            )
            sweep = Sweep(dataclasses.replace(SMALL, methods=(*SMALL.methods, "lab.mine:f")), 120)
            shutil.rmtree(lab)
            yield sweep

    def rows(sweep, workers=1, **options):
        sweep.run(workers, **options)
        return sweep.rows()

    monkeypatch.chdir(tmp_path)
    alone = [rows(sweep) for sweep in sweeps()]
    assert alone[1][0]["lab.mine:f_mse"] == pytest.approx(4 * alone[0][0]["lab.mine:f_mse"])
    assert rows(next(sweeps()), workers=2) == alone[0]
    with LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
    ) as cluster:
        assert [rows(sweep, scheduler=cluster.scheduler_address) for sweep in sweeps()] == alone


def test_an_interrupted_sweep_resumes_with_nothing_lost(tmp_path):
    path, counts = tmp_path / "sweep.json", []

    def interrupt_the_third(count):
        counts.append(count)
        if len(counts) == 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        finished(SMALL, 100, path, advance=interrupt_the_third)
    assert Sweep(SMALL, 100, path).done == [100, 50]
    assert finished(SMALL, 100, path, advance=counts.append) == finished(SMALL, 100)
    assert sum(counts) == 200
    for more in (120, 150):
        assert finished(SMALL, more, path) == finished(SMALL, more)


def test_format_1_still_opens(tmp_path):
    stored = shutil.copy(Path(__file__).with_name("sweep-format-1.json"), tmp_path)
    periodic, rotated = Sweep(SMALL, 50, Path(stored)).rows()
    assert (periodic["emcb"], rotated["trials"]) == (float("inf"), 50)
    assert rotated["correlator_mse"] == pytest.approx(finished(SMALL, 50)[1]["correlator_mse"])


@pytest.mark.parametrize(
    ("name", "changed"),
    [
        ("released/sweep.json", ("joint",)),  # its fit was refined for the second release
        ("released/sweep-second-release.json", ()),
        ("studies/sweep-format-2.json", ()),
    ],
)
def test_stored_sweeps_are_made_again_with_the_same_numbers_and_version(tmp_path, name, changed):
    stored, path = read_results(ROOT / "tests" / name), tmp_path / "sweep.json"
    for now, then in zip(finished(stored.settings, 50, path), stored.rows(), strict=True):
        same = [column for column in then if not column.startswith(changed)]
        assert list(now) == list(then)
        assert [now[column] for column in same] == pytest.approx([then[column] for column in same])
    now, then = (json.loads(file.read_text()) for file in (path, ROOT / "tests" / name))
    assert list(now) == list(then)
    assert (now["version"], now["settings"]) == (then["version"], then["settings"])


def with_base(stored, **changes):
    return stored | {
        "settings": stored["settings"] | {"base": stored["settings"]["base"] | changes}
    }


@pytest.mark.parametrize(
    ("damage", "reason"),
    [
        (lambda stored: stored | {"version": 4}, "may be newer"),
        (lambda stored: with_base(stored, linewidth=1e-6), "linewidth was 1e-06"),
        (lambda stored: with_base(stored, profile="epa", samp_rate=1e6), "samp_rate was"),
        (lambda stored: stored | {"points": [{"done": 1, "sums": {"ml": []}}] * 2}, "damaged"),
        (lambda stored: stored | {"settings": stored["settings"] | {"seed": 9}}, "seed was 9"),
        (lambda stored: stored | {"points": []}, "damaged"),
        (lambda stored: [1], "not a sweep"),
    ],
)
def test_other_results_are_never_overwritten(tmp_path, damage, reason):
    path = tmp_path / "sweep.json"
    finished(SMALL, 1, path)
    path.write_text(text := json.dumps(damage(json.loads(path.read_text()))))
    with pytest.raises(ValueError, match=reason):
        finished(SMALL, 1, path)
    assert path.read_text() == text
