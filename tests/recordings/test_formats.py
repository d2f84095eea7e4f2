import json
import struct
import tarfile
import tracemalloc
import wave

import numpy as np
import pytest
import sigmf
from gnuradio.twrelay.recordings import open_recording

from support import noise

SIGNAL = np.round(noise(1, 500, 0.2) * 128) / 128  # exact in every datatype
DATATYPES = ["ci8", "cu8"] + [
    f"c{kind}_{order}"
    for kind in ("f32", "f64", "i16", "i32", "u16", "u32")
    for order in ("le", "be")
]


def encoded(datatype):
    kind, bits = datatype[1], int(datatype.partition("_")[0][2:])
    values = SIGNAL.view(float)
    if kind != "f":
        values = (values + (kind == "u")) * 2 ** (bits - 1)
    return values.astype(f"{'>' if datatype.endswith('be') else '<'}{kind}{bits // 8}").tobytes()


def read(path, *args):
    return np.concatenate(list(open_recording(path, *args).pieces()))


def pair(folder, datatype="cf32_le", name="take.1", encoding="utf-8", **fields):
    metadata = {
        "global": {"core:datatype": datatype, "core:sample_rate": 2e6, "core:version": "1.0.0"},
        "captures": [{"core:sample_start": 0}],
        "annotations": [],
    }
    metadata["global"].update({f"core:{key}": value for key, value in fields.items()})
    (folder / f"{name}.sigmf-meta").write_text(json.dumps(metadata), encoding=encoding)
    (folder / f"{name}.sigmf-data").write_bytes(
        encoded(datatype if datatype in DATATYPES else "ci8")
    )
    return folder / f"{name}.sigmf-meta"


@pytest.mark.parametrize("datatype", DATATYPES)
def test_one_signal_in_every_sigmf_datatype(tmp_path, datatype):
    np.testing.assert_array_equal(read(pair(tmp_path, datatype)), SIGNAL)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("name", ["take.1", "take.1.sigmf-data", "take.1.sigmf-meta"])
def test_any_name_of_a_pair(tmp_path, name, encoding):
    pair(tmp_path, encoding=encoding)
    np.testing.assert_array_equal(read(tmp_path / name), SIGNAL)
    assert open_recording(tmp_path / name).samp_rate == 2e6


@pytest.mark.parametrize("suffix", [".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip"])
def test_archives_that_the_library_writes(tmp_path, suffix):
    sigmf.fromfile(pair(tmp_path, "ci16_le")).tofile(tmp_path / f"packed{suffix}")
    for name in (f"packed{suffix}", "packed"):
        np.testing.assert_array_equal(read(tmp_path / name), SIGNAL)


def test_headers_between_captures_are_skipped(tmp_path):
    meta = pair(tmp_path, dataset="other.bin", trailing_bytes=3)
    metadata = json.loads(meta.read_text())
    metadata["captures"] = [{"core:sample_start": n, "core:header_bytes": 5} for n in (0, 100)]
    meta.write_text(json.dumps(metadata))
    data = encoded("cf32_le")
    (tmp_path / "other.bin").write_bytes(b"HEAD1" + data[:800] + b"HEAD2" + data[800:] + b"END")
    np.testing.assert_array_equal(read(meta), SIGNAL)


@pytest.mark.parametrize(
    ("name", "datatype"),
    [
        ("a.cf32", "cf32_le"),
        ("a.CFILE", "cf32_le"),
        ("a.Sc16", "ci16_le"),
        ("a.cs8", "ci8"),
        ("a.CU8", "cu8"),
    ],
)
def test_raw_files_whole_or_cut_off(tmp_path, name, datatype):
    (tmp_path / name).write_bytes(encoded(datatype))
    np.testing.assert_array_equal(read(tmp_path / name), SIGNAL)
    (tmp_path / "b.bin").write_bytes(encoded(datatype)[:-1])
    with pytest.warns(UserWarning, match="b.bin is cut off in mid-sample"):
        np.testing.assert_array_equal(read(tmp_path / "b.bin", datatype), SIGNAL[:-1])


def write_wav(path, data, width, channels=2):
    with wave.open(str(path), "wb") as file:
        file.setparams((channels, width, 48000, 0, "NONE", ""))
        file.writeframes(data)
    return path


def test_wav_in_pcm_and_float(tmp_path):
    triples = np.frombuffer(encoded("ci32_le"), "u1").reshape(-1, 4)[:, 1:].tobytes()
    for width, data in ((1, encoded("cu8")), (2, encoded("ci16_le")), (3, triples)):
        np.testing.assert_array_equal(read(write_wav(tmp_path / "a.WAV", data, width)), SIGNAL)
    path = write_wav(tmp_path / "b.wav", encoded("cf32_le"), 4)
    raw = path.read_bytes()
    path.write_bytes(raw[:20] + struct.pack("<H", 3) + raw[22:] + b"LIST\4\0\0\0INFO")
    np.testing.assert_array_equal(read(path), SIGNAL)
    assert open_recording(path).samp_rate == 48000


@pytest.mark.parametrize("dtype", ["<c8", ">c16"])
def test_npy(tmp_path, dtype):
    np.save(tmp_path / "a.npy", SIGNAL.astype(dtype)[:, None])
    np.testing.assert_array_equal(read(tmp_path / "a.npy"), SIGNAL)


def written(path, data):
    path.write_bytes(data)
    return path


def saved(path, array):
    np.save(path, array)
    return path


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda d: written(d / "a.xyz", b"0" * 8), "unknown format"),
        (lambda d: written(d / "a.f32", b"0" * 8), "real-valued"),
        (lambda d: pair(d, "rf32_le"), "real-valued"),
        (lambda d: saved(d / "a.npy", np.ones(9)), "real-valued"),
        (lambda d: write_wav(d / "a.wav", b"00", 2, channels=1), "real-valued"),
        (lambda d: saved(d / "a.npy", np.ones((3, 3), complex)), "one row"),
        (lambda d: written(d / "a.npy", b"junk"), "not a readable .npy"),
        (lambda d: written(d / "a.wav", b"junk"), "not a WAV"),
        (lambda d: written(d / "a.sigmf", b"junk"), "not a readable archive"),
        (lambda d: written(d / "a.sigmf-data", b""), "no .sigmf-meta"),
        (lambda d: written(d / "a.sigmf-meta", b'{"global": '), "not valid JSON"),
        (lambda d: written(d / "a.sigmf-meta", b"[]"), 'no "global"'),
        (lambda d: written(d / "a.sigmf-meta", b'{"global": {}}'), "are missing"),
        (lambda d: pair(d, "cf16_le"), "core:datatype must be"),
        (lambda d: pair(d, sample_rate="fast"), "core:sample_rate must be"),
        (lambda d: pair(d, num_channels=0), "core:num_channels must be a whole number from 1"),
    ],
)
def test_refusals_name_the_file_and_the_cause(tmp_path, make, cause):
    path = make(tmp_path)
    with pytest.raises(ValueError, match=cause) as refusal:
        open_recording(path)
    assert path.name in str(refusal.value)


def test_a_compressed_archive_is_never_held_whole(tmp_path):
    meta = pair(tmp_path)
    with meta.with_suffix(".sigmf-data").open("wb") as file:
        file.truncate(64 << 20)
    with tarfile.open(tmp_path / "big.sigmf.gz", "w:gz", compresslevel=1) as tar:
        for path in (meta, meta.with_suffix(".sigmf-data")):
            tar.add(path, path.name)
    tracemalloc.start()
    count = sum(map(len, open_recording(tmp_path / "big.sigmf.gz").pieces()))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert count == 8 << 20 and peak < 16 << 20
