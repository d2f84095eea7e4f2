import json
import shutil
from pathlib import Path

import pytest
from gnuradio.twrelay.studies.sweep import Settings, Sweep
from gnuradio.twrelay.studies.trials import Point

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


def test_the_numbers_do_not_depend_on_the_workers():
    from distributed import LocalCluster

    alone = finished(SMALL, 170)
    assert finished(SMALL, 170, workers=3) == alone
    with LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
    ) as cluster:
        assert finished(SMALL, 170, scheduler=cluster.scheduler_address) == alone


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
    ("damage", "reason"),
    [
        (lambda stored: stored | {"version": 2}, "may be newer"),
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
