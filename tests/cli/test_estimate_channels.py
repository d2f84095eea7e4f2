"""Multi-channel SigMF, as the sigmf library writes and reads it."""

import json

import numpy as np
import pytest
import sigmf
from gnuradio import twrelay
from gnuradio.twrelay.recordings import open_recording

from support import burst, json_lines, noise, place, receive

STARTS = [300, 1300, 2300]
ROWS = [place(3000, [(at, burst(0.003)) for at in STARTS if at != lost]) for lost in (1300, 2300)]
ROWS = (ROWS + noise(1, (2, 3000), 0.05)).astype(np.complex64)


def write(folder, rows, rate=1e6, header=b""):
    (folder / "a.sigmf-data").write_bytes(
        b"".join(header + half.T.tobytes() for half in np.hsplit(rows, 2))
    )
    fields = {"core:datatype": "cf32_le", "core:sample_rate": rate, "core:num_channels": len(rows)}
    extra = {"core:header_bytes": len(header)} if header else {}
    captures = [{"core:sample_start": at} | extra for at in (0, rows.shape[1] // 2)]
    metadata = {
        "global": fields | {"core:version": "1.2.0"},
        "captures": captures,
        "annotations": [],
    }
    (folder / "a.sigmf-meta").write_text(json.dumps(metadata))
    return folder / "a.sigmf-meta"


def test_channels_are_read_as_the_library_reads_them(tmp_path):
    path = write(tmp_path, ROWS)
    np.testing.assert_array_equal(
        np.hstack([*open_recording(path).pieces()]).T, sigmf.fromfile(path)[:]
    )
    with_headers = open_recording(write(tmp_path, ROWS, header=b"12345"))
    np.testing.assert_array_equal(np.hstack([*with_headers.pieces()]), ROWS)


def test_the_channels_are_antennas(tmp_path, cli):
    marked = tmp_path / "marked.sigmf-meta"
    status, out, err = cli("estimate", write(tmp_path, ROWS), "--json", "--annotate", marked)
    assert status == 0 and "2 channels as antennas" in err
    expected = [(b.sample, b.cfo_hz) for b in receive(ROWS, samp_rate=1e6, antennas=2)]
    assert [(line["sample"], line["cfo_hz"]) for line in json_lines(out)] == expected
    stored = json.loads(marked.read_text())
    assert [entry["core:sample_start"] for entry in stored["annotations"]] == STARTS
    assert stored["global"]["core:num_channels"] == 2


def test_channels_can_be_chosen(tmp_path, cli):
    path = write(tmp_path, ROWS)
    assert [
        line["sample"] for line in json_lines(cli("estimate", path, "--json", "--channels", 1)[1])
    ] == STARTS[:2]
    status, _, err = cli("estimate", path, "--channels", "0,2")
    assert status == 2 and "--channels must be a whole number from 0 to 1, got 2\n" in err


@pytest.mark.parametrize(("gain", "lag", "named"), [(1, 5, ""), (0, 0, "2:"), (1, 300, "0 and 2:")])
def test_a_channel_that_is_dead_or_out_of_step_is_named(tmp_path, cli, gain, lag, named):
    first, second = twrelay.simulate(20, 30, antennas=2).samples
    path = write(tmp_path, np.array([first, first, gain * np.roll(second, lag)]))
    err = cli("estimate", path, "--channels", "0,2")[2]
    assert f"not combined from antenna {named}" in err if named else "warning" not in err


def test_each_channel_is_resampled(tmp_path, cli):
    spectra = np.fft.fft(ROWS)
    doubled = np.fft.ifft(np.hstack([spectra[:, :1500], 0 * spectra, spectra[:, 1500:]]))
    path = write(tmp_path, doubled.astype(np.complex64), 2e6)
    lines = json_lines(cli("estimate", path, "--json", "--preamble-rate", "1M")[1])
    assert [line["sample"] for line in lines] == pytest.approx([2 * at for at in STARTS], abs=2)
    assert [line["cfo_hz"] for line in lines] == pytest.approx([3000] * 3, abs=100)
