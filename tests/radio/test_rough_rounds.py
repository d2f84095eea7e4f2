"""The round on radios that are as poor, as far apart and as restless as real ones."""

import numpy as np
import pytest

from support import json_lines


@pytest.fixture
def ota(radio_cli):
    def call(ppm, rounds, *args, each=""):
        roles = [text for role in ("relay", "source1", "source2") for text in (f"--{role}", each)]
        options = ("--virtual", "--freq", "915M", "--json", "--ppm", ",".join(map(str, ppm)))
        options += ("--rounds", rounds, *(roles if each else ()))
        status, out, said = radio_cli("ota", *options, *args)
        assert status == 0, said
        return [[line for line in json_lines(out) if line["source"] == k] for k in (1, 2)]

    return call


def column(lines, name):
    return np.array([line[name] for line in lines])


def test_phase_noise_and_images_leave_the_error_bars_honest_and_the_track_steady(ota):
    sources = ota((3.1, -1.7, 2.6), 150, "--turnaround", "10ms", each="linewidth=8,image=-35")
    for lines, truth in zip(sources, (3934.5, -3934.5), strict=True):
        errors = column(lines, "cfo_hz") - truth
        assert len(lines) >= 0.9 * 150
        assert np.mean(np.abs(errors) < 1.96 * column(lines, "std_hz")) >= 0.85
        last = lines[-1]
        assert abs(last["tracked_hz"] - truth) < 3 * last["tracked_std_hz"] < 1.2 * errors.std()


def test_the_tracker_measures_a_drift(ota):
    first, second = ota((0, 0, 0), 40, "--source2", "drift=6")
    for lines, truth in ((first, 91.5), (second, -91.5)):  # 6 ppm a minute at 915 MHz
        assert abs(lines[-1]["drift_hz_per_s"] - truth) < 3 * lines[-1]["drift_std_hz_per_s"] < 20


def test_radios_50_ppm_apart(ota, tmp_path, cli):
    sources = ota((25, -25, 25), 12, "--tolerance", 60, "--record", tmp_path)
    for lines, truth in zip(sources, (45750, -45750), strict=True):
        assert len(lines) == 12 and np.abs(column(lines, "cfo_hz") - truth).max() < 150
    again = json_lines(cli("estimate", tmp_path / "source1", "--json")[1])
    assert [(round(line["cfo_hz"] / 45750, 2), line["trusted"]) for line in again] == [
        (1, True)
    ] * 12
    assert "name a recording in it" in cli("estimate", tmp_path)[2]
