import csv

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from support import json_lines


def table(path):
    with path.open() as file:
        return [{name: float(value) for name, value in row.items()} for row in csv.DictReader(file)]


@pytest.fixture
def figures(monkeypatch):
    """Each figure as it was saved."""
    saved, savefig = [], Figure.savefig

    def keep(figure, *args, dpi, **options):
        figure.set_dpi(dpi)
        FigureCanvasAgg(figure)
        savefig(figure, *args, dpi=dpi, **options)
        saved.append(figure)

    monkeypatch.setattr(Figure, "savefig", keep)
    return saved


def clear_legend(figure):
    """The legend's names, once it is known to be whole and to lie on no panel."""
    (legend,) = filter(None, (panel.get_legend() for panel in figure.axes))
    box = legend.get_window_extent(figure.canvas.get_renderer())
    assert all(figure.bbox.padded(1).contains(*corner) for corner in box.corners())
    assert not any(box.overlaps(panel.bbox) for panel in figure.axes)
    return [text.get_text() for text in legend.get_texts()]


def bars(panel):
    """The two ends of each bar, for each method."""
    return np.array([[bar[:, 1] for bar in c.lines[2][0].get_segments()] for c in panel.containers])


def test_paper_draws_four_figures_with_their_numbers(cli, tmp_path, figures):
    assert cli("paper", "--out", tmp_path, "--trials", 10, "--workers", 1)[0] == 0
    assert [len(clear_legend(figures[k])) for k in (0, 1, 3)] == [4, 5, 8]
    assert bars(figures[3].axes[1]).shape == (4, 9, 2)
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
def test_sweep_over_each_setting(cli, tmp_path, option, values, column, figures):
    _, out, _ = cli(
        "sweep", option, values, "--out", tmp_path, "--trials", 10, "--workers", 1, "--json"
    )
    worse, better = json_lines(out)
    assert worse["emcb"] > 2 * better["emcb"] and worse[column] < better[column]
    assert table(tmp_path / "sweep.csv") == [worse, better]
    assert [len(clear_legend(figure)) for figure in figures] == [8, 8]  # the PNG and the PDF


def test_the_bars_are_the_confidence_intervals_and_any_name_is_text(
    cli, tmp_path, monkeypatch, figures
):
    monkeypatch.chdir(tmp_path)
    long = "f" * 100
    (tmp_path / "_a.py").write_text(
        f"import numpy\n_b_c = {long} = lambda x, *_: numpy.resize([0.001, 0.003], len(x))"
    )
    args = "--linewidth 0,1,1k --rate 1M --offset 0 --image -30 --block-len 4 --trials 50"
    methods = ["_a:_b_c", f"_a:{long}"]
    said = cli("sweep", *args.split(), "--methods", ",".join(methods), "--workers", 1, "--out", ".")
    assert said[0] == 0 and "_a:_b_c / EMCB" in said[1]
    for figure in figures:
        assert [name.replace("\n", "") for name in clear_legend(figure)[-2:]] == methods

    rows, errors = table(tmp_path / "sweep.csv"), 8 * np.pi * np.array([0.001, 0.003] * 25)
    assert [row["linewidth"] for row in rows] == [0, 1, 1000]
    mse, bias = (
        e.mean() + np.array([-1.96, 1.96]) * e.std() / 50**0.5 for e in (errors**2, errors)
    )
    top, middle, bottom = figures[0].axes
    assert bars(top)[0] == pytest.approx(np.array([mse] * 3))
    assert bars(middle)[0] == pytest.approx(np.array([mse / row["emcb"] for row in rows]))
    assert bars(bottom)[0] == pytest.approx(np.array([bias] * 3))
    assert rows[0]["_a:_b_c_ci95"] == pytest.approx(np.ptp(mse) / 2)
    assert (bottom.get_xlabel(), bottom.get_xscale()) == ("Linewidth (Hz)", "symlog")


def test_a_channel_too_long_for_the_bounds_gives_the_mse_alone(cli, tmp_path, figures):
    args = "--image -40,-20 --profile ETU --rate 7.68M --offset 0.01 --trials 5 --workers 1"
    status, out, err = cli("sweep", *args.split(), "--out", tmp_path)
    assert status == 0 and "joint (rad^2)" in out
    assert err.count("do not fit in L = 16") == 1 and "--offset is in Hz" in err
    assert clear_legend(figures[0]) == ["correlator", "ml", "ga-ml", "joint"]


@pytest.mark.parametrize(
    ("args", "reason"),
    [
        (["--snr", "1,2", "--angle", "1,2"], "only one setting"),
        (["--snr", "0:10:0"], "FIRST:LAST:STEP"),
        (["--num-blocks", "5,2"], "at least 3"),
        (["--offset", "3000"], "cycles/sample"),
        (["--methods", "fft"], "one of correlator"),
        (["--trials", "0"], "trials must be"),
        (["--linewidth", "10"], "linewidth (cycles/sample) must be a finite number from 0 to 0.5"),
        (["--linewidth", "0,-1", "--rate", "1M"], "linewidth (Hz)"),
        (["--offset", "40k", "--rate", "1M"], "from -31250 to 31250"),
        (["--image", "30"], "<= 0"),
        (["--profile", "eva"], "--rate 3.84M"),
        (["--profile", "eva", "--rate", "1G"], "from 10000 to 200000000"),
        (["--profile", "tdl"], "invalid choice"),
        (["--rate", "0"], "rate must be"),
        (["--redraw", "--snr", "3"], "leave them out"),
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
