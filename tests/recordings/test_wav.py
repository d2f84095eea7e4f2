import struct
import warnings

import numpy as np
import pytest
from gnuradio.twrelay.recordings import open_recording

VALUES = np.random.default_rng(1).integers(-32768, 32768, 8000).astype("<i2")
DATA, SIGNAL = VALUES.tobytes(), (VALUES / 32768).view(complex)
UNKNOWN = 0xFFFFFFFF


def chunk(name, body):
    return name + struct.pack("<I", len(body)) + body + bytes(len(body) % 2)


LIST = chunk(b"LIST", b"INFO" + chunk(b"ISFT", b"a recorder\0"))
TRAILERS = {
    "none": b"",
    "list": LIST,
    "auxi": chunk(b"auxi", bytes(164)) + LIST,
    "unknown": chunk(b"sdr1", b"odd") + chunk(b"sdr2", b"odd"),
    "cut off": LIST[:-7],
}


def header(size, kind=b"RIFF", large=None, layout=(1, 2, 1_000_000, 4_000_000, 4, 16)):
    sizes = b"" if large is None else chunk(b"ds64", struct.pack("<QQQI", large + 72, large, 0, 0))
    body = b"WAVE" + sizes + chunk(b"fmt ", struct.pack("<HHIIHH", *layout))
    riff = struct.pack("<I", min(size + 36, UNKNOWN))
    return kind + riff + body + b"data" + struct.pack("<I", size)


def opened(path, content=None):
    if content is not None:
        path.write_bytes(content)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return open_recording(path), " ".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize("trailer", TRAILERS)
@pytest.mark.parametrize("stated", [len(DATA), 0, 4000, len(DATA) - 4, 0x7FFFFFFF, UNKNOWN])
def test_all_samples_and_no_chunk_whatever_the_size(tmp_path, stated, trailer):
    recording, warned = opened(tmp_path / "a.wav", header(stated) + DATA + TRAILERS[trailer])
    np.testing.assert_array_equal(np.concatenate([*recording.pieces()]), SIGNAL)
    assert (f"states {stated} bytes" in warned) if stated != len(DATA) else not warned


@pytest.mark.parametrize("trailer", TRAILERS)
@pytest.mark.parametrize("kind", [b"RF64", b"BW64"])
@pytest.mark.parametrize("stated", [len(DATA), 0, 4000])
def test_64_bit_sizes(tmp_path, kind, stated, trailer):
    content = header(UNKNOWN, kind, stated) + DATA + TRAILERS[trailer]
    recording, warned = opened(tmp_path / "a.wav", content)
    np.testing.assert_array_equal(np.concatenate([*recording.pieces()]), SIGNAL)
    assert bool(warned) == (stated != len(DATA))


@pytest.mark.parametrize("trailer", [b"", chunk(b"JUNK", bytes(2 << 20))], ids=["none", "large"])
@pytest.mark.parametrize("rf64", [False, True])
def test_past_4_gib(tmp_path, rf64, trailer):
    size = (1 << 32) + 4000
    with (tmp_path / "a.wav").open("wb") as file:  # sparse
        file.write(header(UNKNOWN, b"RF64", size) if rf64 else header(4000))
        file.seek(size - 4, 1)
        file.write(bytes(4) + trailer)
    recording, warned = opened(tmp_path / "a.wav")
    (tmp_path / "a.wav").unlink()
    assert len(recording) == size // 4
    assert not warned if rf64 else "wrapped" in warned


@pytest.mark.parametrize("tag", [b"TAG" + bytes(125), b"ID3\4" + bytes(40)])
def test_appended_tags_are_not_samples(tmp_path, tag):
    recording, warned = opened(tmp_path / "a.wav", header(len(DATA)) + DATA + tag)
    assert len(recording) == len(SIGNAL) and not warned


def test_a_file_cut_short_or_empty(tmp_path):
    recording, warned = opened(tmp_path / "a.wav", header(len(DATA)) + DATA[:1001])
    assert len(recording) == 250 and "cut short" in warned
    recording, warned = opened(tmp_path / "a.wav", header(0) + LIST)
    assert len(recording) == 0 and not warned


def test_samples_that_spell_a_name_are_samples(tmp_path):
    data = np.full(1000, 0.7, np.complex64).tobytes()
    assert data[:8] == b"333?\0\0\0\0"
    content = header(80, layout=(3, 2, 48000, 384000, 8, 32)) + data
    assert len(opened(tmp_path / "a.wav", content)[0]) == 1000
