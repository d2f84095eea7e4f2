import numpy as np
import pytest

from support import json_lines


@pytest.fixture
def files(tmp_path):
    (tmp_path / "a.bin").write_bytes(np.random.default_rng(1).bytes(30_001))
    (tmp_path / "empty").write_bytes(b"")
    return tmp_path / "a.bin", tmp_path / "empty"


def test_files_arrive_identical_despite_losses(cli, files, tmp_path):
    status, out, _ = cli("exchange", *files, "--out", tmp_path / "out", "--snr", 11, "--json")
    assert status == 0 and json_lines(out)[0]["lost_packets"] > 0
    assert {p.name: p.read_bytes() for p in (tmp_path / "out").iterdir()} == {
        p.name: p.read_bytes() for p in files
    }


def test_a_hopeless_link_gives_up_and_leaves_nothing(cli, files, tmp_path):
    status, _, err = cli("exchange", *files, "--out", tmp_path / "out", "--snr", -5)
    assert status == 1 and "gave up" in err
    assert list((tmp_path / "out").iterdir()) == []


def test_nothing_is_overwritten_or_mixed_up(cli, files, tmp_path):
    assert "is an input" in cli("exchange", *files, "--out", tmp_path)[2]
    (tmp_path / "other").mkdir()
    (twin := tmp_path / "other" / "a.bin").write_bytes(b"different")
    assert "both files are called" in cli("exchange", files[0], twin, "--out", tmp_path / "out")[2]
    assert "No such file" in cli("exchange", files[0], "missing", "--out", tmp_path / "out")[2]
