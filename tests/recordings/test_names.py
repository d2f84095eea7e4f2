import pytest
from gnuradio.twrelay.recordings import open_recording

GQRX = "gqrx_20260101_120000_915000000_1800000"


def opened(path, *args):
    path.write_bytes(bytes(16))
    return open_recording(path, *args)


@pytest.mark.parametrize(
    ("name", "rate", "datatype", "frequency"),
    [
        (f"{GQRX}_fc.raw", 1.8e6, "cf32_le", 915e6),
        (f"roof {GQRX}_fc (1).RAW", 1.8e6, "cf32_le", 915e6),
        (f"{GQRX}_8u.raw", 1.8e6, "cu8", 915e6),
        (f"{GQRX}_fc.cs16", 1.8e6, "ci16_le", 915e6),
        ("sigdigger_20260101_120000Z_2560000_433500000_float32_iq.raw", 2.56e6, "cf32_le", 433.5e6),
        ("name-f9.150000e+08-s2.400000e+06-t20260101120000.cfile", 2.4e6, "cf32_le", 915e6),
        ("HackRF-20260101_120000-433_92MHz-2_4MSps-2MHz.complex16s", 2.4e6, "ci8", 433.92e6),
        ("RTL-SDR-868MHz-250KSps-250KHz.complex16u", 250e3, "cu8", 868e6),
        ("g001_433.92M_250k.cu8", 250e3, "cu8", 433.92e6),
        ("2026-01-01_12-00-00_1024000SPS_137100000Hz.cs16", 1.024e6, "ci16_le", 137.1e6),
        ("roof_2.048Msps.cf32", 2.048e6, "cf32_le", None),
    ],
)
def test_recorders_names(tmp_path, name, rate, datatype, frequency):
    recording = opened(tmp_path / name)
    assert (recording.samp_rate, recording.datatype) == (rate, datatype)
    assert recording.captures[0].frequency == frequency
    assert f"rate {rate:.0f}" in recording.notes[0] and "from the name" in recording.notes[0]


@pytest.mark.parametrize(
    "name", ["qpsk_8sps", "first_100k", "take_2_4MSps", "a_30_72Msps", "2,4MSps", "0ksps", "1M"]
)
def test_doubtful_names_state_nothing(tmp_path, name):
    (folder := tmp_path / "1Msps").mkdir()
    recording = opened(folder / f"{name}.cf32")
    assert recording.samp_rate is None and recording.notes == ()


def test_only_what_was_taken_is_said(tmp_path):
    path = tmp_path / f"{GQRX}_fc.raw"
    assert opened(path).notes == ("took the rate 1800000 and format cf32 from the name",)
    recording = opened(path, "ci16")
    assert recording.datatype == "ci16_le"
    assert recording.notes == ("took the rate 1800000 from the name",)


@pytest.mark.parametrize("ending", ["_12.raw", "_fc.raw.gz"])
def test_packed_samples_are_not_guessed_at(tmp_path, ending):
    with pytest.raises(ValueError, match="give --format"):
        opened(tmp_path / (GQRX + ending))
