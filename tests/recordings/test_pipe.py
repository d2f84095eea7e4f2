import os
import subprocess
import sys
import threading
import tracemalloc

import numpy as np
import pytest
from gnuradio.twrelay.recordings import open_recording

pytestmark = pytest.mark.timeout(60)


@pytest.fixture
def pipe():
    """A pipe's name, as a shell's <(...) gives it, and its writing end."""
    reading, writing = os.pipe()
    with open(reading, "rb"), open(writing, "wb", buffering=0) as writer:
        yield f"/dev/fd/{reading}", writer


def test_samples_are_handed_on_as_they_come(pipe):
    name, writer = pipe
    recording, data = open_recording(name, "ci16"), (np.arange(8, dtype="<i2") << 8).tobytes()
    assert recording and recording.live and len(recording) == 0
    pieces = recording.pieces()
    writer.write(data[:7])
    assert [*128 * next(pieces)] == [1j] and len(recording) == 1
    writer.write(data[7:13])
    assert [*128 * next(pieces)] == [2 + 3j, 4 + 5j]
    writer.close()
    with pytest.warns(UserWarning, match="last 1 byte"):
        assert [*pieces] == []
    assert len(recording) == 3
    with pytest.raises(ValueError, match="only once"):
        next(recording.pieces())


def test_a_named_fifo_in_flat_memory(tmp_path):
    os.mkfifo(path := tmp_path / "g001_433.92M_250k.cu8")
    recording = open_recording(path)  # with no writer yet
    block = bytes(1 << 20)

    def write():
        with path.open("wb") as writer:
            writer.writelines([block] * 64)

    threading.Thread(target=write, daemon=True).start()
    tracemalloc.start()
    count = sum(map(len, recording.pieces()))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert count == len(recording) == 32 << 20 and peak < 16 << 20
    assert recording.samp_rate == 250e3


def test_standard_input_even_if_it_does_not_block():
    program = (
        "import os; from gnuradio.twrelay.recordings import open_recording\n"
        "os.set_blocking(0, False)\n"
        "for piece in open_recording('-', 'ci8').pieces(): print(piece.tolist(), flush=True)"
    )
    ends = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", program], bufsize=0, **ends) as child:
        for data, line in ((b"\x40\x20", b"[(0.5+0.25j)]\n"), (b"\x20\x40", b"[(0.25+0.5j)]\n")):
            child.stdin.write(data)
            assert child.stdout.readline() == line
    assert child.returncode == 0


@pytest.mark.parametrize(
    ("file_format", "cause"),
    [(None, "give --format as cu8"), ("wav", "raw samples, not wav"), ("ci16", "WAV header")],
)
def test_refusals(pipe, file_format, cause):
    name, writer = pipe
    writer.write(b"RIFF\0\0\0\0WAVEfmt ")
    with pytest.raises(ValueError, match=cause):
        next(open_recording(name, file_format).pieces())


def test_a_terminal_is_not_waited_for(monkeypatch):
    monkeypatch.setattr(os, "isatty", lambda descriptor: descriptor == 0)
    with pytest.raises(ValueError, match="is a terminal"):
        open_recording("-", "cu8")
