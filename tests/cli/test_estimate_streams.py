"""`twrelay estimate` at another rate, from a pipe, and into a pipe."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import threading
import tracemalloc

import numpy as np
import pytest
from gnuradio.twrelay.recordings import open_recording

from support import burst, json_lines, noise, place

STARTS = [500, 2000, 3500]
SAMPLES = (place(6000, [(at, burst(0.004)) for at in STARTS]) + noise(1, 6000, 0.01)).astype("c8")


def at_rate(rate):
    """By the Fourier series, which owes nothing to our resampler."""
    spectrum = np.fft.fft(SAMPLES)
    padded = np.insert(spectrum, 3000, np.zeros(round(6000 * rate / 1e6) - 6000))
    return np.fft.ifft(padded).astype("c8")


@contextlib.contextmanager
def running(*args, stdout=subprocess.PIPE):
    command = [sys.executable, "-m", "gnuradio.twrelay", "estimate", *map(str, args)]
    pipe = subprocess.PIPE
    with subprocess.Popen(
        command,
        stdin=pipe,
        stdout=stdout,
        stderr=pipe,
        preexec_fn=lambda: signal.signal(
            signal.SIGINT, signal.SIG_DFL
        ),  # background jobs ignore it
    ) as process:
        (watchdog := threading.Timer(150, process.kill)).start()
        try:
            yield process
        finally:
            watchdog.cancel()
            process.kill()


@pytest.mark.parametrize("rate", [2.4e6, 2.048e6, 10e6])
def test_another_rate_gives_the_files_indices_and_hertz(cli, tmp_path, rate):
    at_rate(rate).tofile(path := tmp_path / "a.cf32")
    marked, ratio = tmp_path / "a.sigmf-meta", rate / 1e6
    args = "--rate", rate, "--preamble-rate", "1M", "--annotate", marked, "--json"
    lines = json_lines(cli("estimate", path, *args)[1])
    assert [line["sample"] for line in lines] == [round(at * ratio) for at in STARTS]
    assert [line["time_s"] * 1e6 for line in lines] == pytest.approx(STARTS, abs=0.5)
    assert all(line["trusted"] and abs(line["cfo_hz"] - 4000) < 30 for line in lines)
    meta = json.loads(marked.read_text())
    assert meta["global"]["core:sample_rate"] == rate
    assert meta["annotations"][0]["core:sample_count"] == round(96 * ratio)

    meta["captures"].append({"core:sample_start": round(2050 * ratio), "core:global_index": 10**6})
    marked.write_text(json.dumps(meta))
    lines = json_lines(cli("estimate", marked, "--preamble-rate", "1M", "--json")[1])
    assert [line["sample"] / ratio for line in lines] == pytest.approx([500, 3500], abs=1)


def test_another_rate_takes_flat_memory(cli, tmp_path):
    peaks = []
    for count in (1, 60, 240):
        np.tile(at_rate(2.4e6), count).tofile(path := tmp_path / "a.cf32")
        if count > 1:  # the first run loads the compiled code
            tracemalloc.start()
        out = cli("estimate", path, "--rate", "2.4M", "--preamble-rate", "1M")[1]
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert f"{3 * count} trusted" in out
    assert peaks[2] < peaks[1] + 2e6  # the file grows by 21 MB


def test_a_fifo(cli, tmp_path):
    os.mkfifo(fifo := tmp_path / "radio.cf32")
    threading.Thread(target=fifo.write_bytes, args=(SAMPLES.tobytes(),), daemon=True).start()
    status, out, _ = cli("estimate", fifo, "--rate", "1M", "--json")
    assert status == 0 and [line["sample"] for line in json_lines(out)] == STARTS


def test_bursts_come_at_once_and_ctrl_c_keeps_them(tmp_path):
    table, plot, marked = (tmp_path / name for name in ("t.csv", "p.svg", "a.sigmf-meta"))
    files = "--csv", table, "--plot", plot, "--annotate", marked
    with running("-", "--format", "cf32", "--rate", "1M", "--json", *files) as process:
        process.stdin.write(SAMPLES.tobytes())
        process.stdin.flush()
        assert [json.loads(process.stdout.readline())["sample"] for _ in STARTS] == STARTS
        process.send_signal(signal.SIGINT)
        assert process.wait() == 130
        said = process.stderr.read().decode()
    assert "3 burst(s)" in said and "Traceback" not in said
    assert len(table.read_text().splitlines()) == 4 and "standard input" in plot.read_text()
    meta = json.loads(marked.read_text())
    assert len(meta["annotations"]) == 3 and meta["global"]["core:metadata_only"]


def test_a_quiet_pipe_heeds_a_signal_that_does_not_break_its_read(tmp_path):
    """As one does that comes just before the read, or that another thread takes."""
    os.mkfifo(fifo := tmp_path / "radio.cf32")
    heeded, in_time = threading.Event(), []

    def stay_quiet():
        with fifo.open("wb"):
            heeded.wait(0.3)  # for the worst moment; any other passes too
            signal.pthread_kill(threading.get_ident(), signal.SIGUSR1)
            in_time.append(heeded.wait(10))

    usual = signal.signal(signal.SIGUSR1, lambda *_: heeded.set())
    threading.Thread(target=stay_quiet, daemon=True).start()
    try:
        assert not list(open_recording(fifo).pieces())
    finally:
        signal.signal(signal.SIGUSR1, usual)
    assert in_time == [True]


@pytest.fixture
def unread():
    reader, writer = os.pipe()
    os.close(reader)
    yield writer
    os.close(writer)


def test_files_are_whole_when_nobody_reads_the_table(tmp_path, unread, without_numba):
    SAMPLES.tofile(path := tmp_path / "a.cf32")
    table, plot, marked = (tmp_path / name for name in ("t.csv", "p.svg", "a.sigmf-meta"))
    files = "--csv", table, "--plot", plot, "--annotate", marked
    with running(path, "--rate", "1M", *files, stdout=unread) as process:
        assert (process.stderr.read(), process.wait()) == (b"", 0)
    assert len(table.read_text().splitlines()) == 4 and "</svg>" in plot.read_text()
    assert len(json.loads(marked.read_text())["annotations"]) == 3


def test_an_endless_pipe_is_left_when_nobody_reads(unread, without_numba):
    with running("-", "--format", "cf32", "--rate", "1M", stdout=unread) as process:
        process.stdin.write(SAMPLES.tobytes())
        process.stdin.flush()
        assert (process.stderr.read(), process.wait()) == (b"", 0)
