"""Every file here is written by the stock block."""

import shutil

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr
from gnuradio.twrelay.recordings import Capture, open_recording

from support import noise, run, tag

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
SIGNAL = (np.round(noise(2, 1050, 0.2) * 128) / 128).astype(np.complex64)
both_layouts = pytest.mark.parametrize("detached", [False, True])


def record(path, detached=False, tags=(), *, data=SIGNAL, item=8, before_close=None, **settings):
    settings = {"relative": 1, "kind": blocks.GR_FILE_FLOAT, "complex": True} | settings
    extras = pmt.to_pmt(settings.pop("extras", {}))
    sink = blocks.file_meta_sink(item, str(path), 2e6, *settings.values(), 100, extras, detached)
    sink.set_unbuffered(True)
    flowgraph = gr.top_block()
    flowgraph.connect(blocks.vector_source_b(list(data.tobytes()), False, item, tags), sink)
    run(flowgraph)
    if before_close:
        before_close()
    sink.close()
    return path


def time_tag(offset, seconds, fraction):
    made = tag(offset, "rx_time", 0)
    made.value = pmt.make_tuple(pmt.from_uint64(seconds), pmt.from_double(fraction))
    return made


def read(path, *args):
    return np.concatenate([*open_recording(path, *args).pieces()])


@both_layouts
@pytest.mark.parametrize("name", ["a", "a.dat", "a.cfile", "a.cu8", "a.wav", "a.hdr"])
def test_any_name(tmp_path, name, detached):
    path = record(tmp_path / name, detached)
    recording = open_recording(path)
    np.testing.assert_array_equal(read(path), SIGNAL)
    np.testing.assert_array_equal(read(path, "cf32"), SIGNAL)
    np.testing.assert_array_equal(read(recording.files[-1]), SIGNAL)
    assert sorted(recording.files) == sorted(tmp_path.iterdir())
    assert recording.samp_rate == 2e6 and recording.captures == (Capture(0, None, 0.0),)
    assert "rate 2000000 and format cf32" in recording.notes[0]


@pytest.mark.parametrize(
    ("kind", "dtype"),
    [("BYTE", "i1"), ("SHORT", "i2"), ("INT", "i4"), ("LONG", "i4"), ("LONG_LONG", "i8"),
     ("FLOAT", "f4"), ("DOUBLE", "f8")],
)  # fmt: skip
@pytest.mark.parametrize(("is_complex", "values"), [(True, 2), (True, 10), (False, 2)])
def test_item_types(tmp_path, kind, dtype, is_complex, values):
    width = int(dtype[1])
    data = (SIGNAL.view("f4") * (2.0 ** (8 * width - 1) if "i" in dtype else 1)).astype(dtype)
    kind = getattr(blocks, f"GR_FILE_{kind}")
    path = record(tmp_path / "a", data=data, item=values * width, kind=kind, complex=is_complex)
    np.testing.assert_array_equal(read(path), SIGNAL)
    assert len(open_recording(path).captures) == 1


def test_real_values_are_refused_unless_said_to_be_interleaved(tmp_path):
    path = record(tmp_path / "a", item=4, complex=False)
    with pytest.raises(ValueError, match=r"real-valued.*--format cf32"):
        open_recording(path)
    np.testing.assert_array_equal(read(path, "cf32"), SIGNAL)


@both_layouts
def test_only_gaps_and_retunes_begin_captures(tmp_path, detached):
    epoch = 1_800_000_000
    tags = [
        time_tag(0, epoch, 0.5),
        tag(0, "rx_rate", 1e6),
        tag(130, "burst", {"note": "x" * 300}),  # leaves the sink's clock 30 samples late
        time_tag(260, epoch, 0.500260),  # on time
        time_tag(420, epoch, 0.500421),  # one sample was dropped
        tag(555, "burst", 1),
        tag(610, "rx_freq", 2.4e9),
        time_tag(800, epoch + 2, 0.25),
    ]
    path = record(tmp_path / "a", detached, tags, extras={"rx_freq": 915e6, "who": "me"})
    np.testing.assert_array_equal(read(path), SIGNAL)
    recording = open_recording(path)
    assert recording.samp_rate == 1e6
    np.testing.assert_allclose(
        [(capture.start, capture.frequency, capture.time) for capture in recording.captures],
        [(0, 915e6, 0), (420, 915e6, 421e-6), (610, 2.4e9, 611e-6), (800, 2.4e9, 1.75)],
    )


def test_rates_that_cannot_be_followed_get_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="changes its rate .* at sample 250"):
        samples = read(record(tmp_path / "a", tags=[tag(250, "rx_rate", 1e6)]))
    np.testing.assert_array_equal(samples, SIGNAL[:250])
    with pytest.warns(UserWarning, match="Relative Rate Change, give --rate 500000$"):
        open_recording(record(tmp_path / "b", relative=0.25))
    tagged = record(tmp_path / "c", tags=[tag(0, "rx_rate", 4e6)], relative=0.25)
    assert open_recording(tagged).samp_rate == 1e6


@both_layouts
def test_a_recorder_that_was_killed(tmp_path, detached):
    (live := tmp_path / "live").mkdir()
    record(live / "a", detached, before_close=lambda: shutil.copytree(live, tmp_path / "left"))
    with pytest.warns(UserWarning, match="was not closed"):
        np.testing.assert_array_equal(read(tmp_path / "left" / "a"), SIGNAL)


@pytest.mark.parametrize(
    ("detached", "suffix", "size", "samples"),
    [
        (False, "", 950 + 150 + 83, 110),  # a header has 150 bytes, and its samples 800
        (False, "", 950 + 5, 100),
        (False, "", 950 + 149, 100),
        (True, "", 8 * 333, 333),
        (True, ".hdr", 400, 1050),
    ],
)
def test_a_file_cut_short(tmp_path, detached, suffix, size, samples):
    path = record(tmp_path / "a", detached)
    with path.with_suffix(suffix).open("r+b") as file:
        file.truncate(size)
    with pytest.warns(UserWarning, match="cut|incomplete"):
        np.testing.assert_array_equal(read(path), SIGNAL[:samples])


def test_refusals(tmp_path):
    record(tmp_path / "a", True).unlink()
    with pytest.raises(ValueError, match=r"a\.hdr: its samples.*are missing"):
        open_recording(tmp_path / "a.hdr")
    (tmp_path / "b.cf32").write_bytes(record(tmp_path / "b").read_bytes()[:100])
    with pytest.raises(ValueError, match=r"b\.cf32.*damaged or cut off"):
        open_recording(tmp_path / "b.cf32")


def test_another_programs_hdr_file_is_left_alone(tmp_path):
    SIGNAL.tofile(tmp_path / "a.cf32")
    (tmp_path / "a.cf32.hdr").write_text("ENVI")
    np.testing.assert_array_equal(read(tmp_path / "a.cf32"), SIGNAL)
