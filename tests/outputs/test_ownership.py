"""No command replaces a file that it did not make. Version 0.1.0 wrote outputs-0.1.0/."""

import os
import shutil
from pathlib import Path

import pytest
from gnuradio.twrelay import resources
from gnuradio.twrelay.outputs import ledger
from gnuradio.twrelay.outputs.files import check_outputs, replacing

from support import command

RELEASED = Path(__file__).with_name("outputs-0.1.0")
SWEEP = "sweep --snr 10,20 --trials 2 --workers 1 --methods ml --out out"
OTA = "ota --virtual --freq 915M --rounds 1 --log out/log --record out"
IN_THE_WAY = [
    ("demo --bursts 2 --save out", "source2.sigmf-data"),
    ("demo --bursts 2 --save out", "source1.sigmf-meta"),
    ("exchange a b --out out", "b"),
    (SWEEP, "sweep.png"),
    (SWEEP, "sweep.json"),
    (OTA, "log"),
]


@pytest.fixture(autouse=True)
def out(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in "ab":
        Path(name).write_text(name)
    Path("out").mkdir()
    return Path("out")


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def write(path, maker, text):
    check_outputs([path], maker=maker)
    with replacing(path) as partial:
        partial.write_text(text)


def script(name, source):
    Path(name).write_text(source)
    Path(name).chmod(0o755)


@pytest.mark.parametrize(("args", "name"), [*IN_THE_WAY, ("paper --out out", "mse.csv")])
def test_a_users_file_stops_the_command_before_it_writes(cli, out, args, name):
    (out / name).write_text("mine")
    status, _, err = cli(*args.split())
    assert status == 2 and name in err and "--force" in err
    assert contents(out) == {name: b"mine"}


@pytest.mark.parametrize(("args", "name"), [IN_THE_WAY[k] for k in (0, 2, 4, 5)])
def test_force_replaces_it_and_then_only_a_measurement_cannot_be_repeated(
    cli, out, unrendered, args, name
):
    (out / name).write_text("mine")
    assert cli(*args.split(), "--force")[0] == 0
    assert (out / name).read_bytes() != b"mine"
    Path("b").write_text("a newer b")
    assert cli(*args.split())[0] == (2 if args == OTA else 0)
    assert not list(out.glob(".*"))


def test_force_never_replaces_an_input(cli):
    assert "is an input" in cli("exchange", "a", "b", "--out", ".", "--force")[2]


def test_an_output_is_lost_to_its_maker_once_edited_or_linked(out):
    write(path := out / "table.csv", "estimate", "1")
    write(path, "estimate", "2")
    with pytest.raises(ValueError, match="written by `twrelay estimate`"):
        write(path, "sweep", "3")
    (out / "link").symlink_to("table.csv")
    with pytest.raises(ValueError, match="is a link"):
        write(out / "link", "estimate", "3")
    path.write_text("4")
    with pytest.raises(ValueError, match="has changed"):
        write(path, "estimate", "3")


def test_a_home_that_cannot_be_written_fails_no_command(cli, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", os.path.abspath("a"))
    assert [cli("exchange", "a", "b", "--out", "out")[0] for _ in range(2)] == [0, 0]


def test_the_ledger_forgets_deleted_files(out, monkeypatch):
    monkeypatch.setattr(ledger, "TIDYING_PREFIX", "")
    for name in "123":
        write(out / name, "demo", name)
        (out / "1").unlink(missing_ok=True)
    assert len(list(Path(os.environ["XDG_STATE_HOME"]).glob("*/*/*"))) == 2


@pytest.mark.parametrize("maker", ["demo", "estimate", "exchange", "grc"])
def test_the_released_versions_outputs_are_known_to_their_maker_alone(maker):
    def passes(path):
        try:
            check_outputs([path], maker=maker)
        except ValueError:
            return False
        return True

    expected = {"demo": ["source1"] * 2, "estimate": ["e"] * 5}.get(maker, [])
    assert [path.stem for path in RELEASED.glob("[a-z]*") if passes(path)] == expected


def test_released_tables_are_known_until_someone_adds_to_them(out):
    shutil.copytree(RELEASED, out, dirs_exist_ok=True)
    check_outputs([out / "even_m.png"], maker="paper")
    for name, maker in {"e.csv": "estimate", "sweep.csv": "sweep", "even_m.csv": "paper"}.items():
        check_outputs([out / name], maker=maker)
        with (out / name).open("ab") as file:
            file.write(b"measured on the roof\r\n")
        with pytest.raises(ValueError, match="force=True"):
            check_outputs([out / name], maker=maker)


def test_demo_keeps_an_experiment_that_the_released_version_recorded(cli, out):
    for path in (RELEASED.parents[1] / "released").glob("source2.*"):
        shutil.copy(path, out)
    before = contents(out)
    assert cli("demo", "--save", out)[0] == 2
    assert contents(out) == before


def test_grc_opens_a_copy_of_an_example_and_keeps_its_edits():
    example = (resources.examples_dir() / "wifi_recording.grc").read_text()
    script("gnuradio-companion", "import sys; print(sys.argv[1])")
    environment = {**os.environ, "PATH": os.getcwd(), "DISPLAY": "none"}
    copy = Path("wifi_recording.grc").resolve()
    for expected in (example, "edited"):
        assert command("grc", "wifi_recording", env=environment).stdout == f"{copy}\n"
        assert copy.read_text() == expected
        copy.write_text("edited")


def test_compiling_keeps_a_users_module_of_the_same_name(cli, out):
    (mine := out / "two_way_relay_embedded_relay.py").write_text("mine")
    args = "grc", "--compile", out, "two_way_relay_embedded"
    status, _, err = cli(*args)
    assert status == 2 and "--force" in err and contents(out) == {mine.name: b"mine"}
    status, said, _ = cli(*args, "--force")
    assert status == 0 and str(out.resolve() / "two_way_relay_embedded.py") in said
    assert os.access(out / "two_way_relay_embedded.py", os.X_OK) and "class" in mine.read_text()


def test_a_sweep_that_was_moved_is_extended_with_no_force(cli, out):
    args = "sweep", "--snr", "10,20", "--methods", "gnuradio.twrelay:estimate_cfo", "--workers", 1
    assert cli(*args, "--trials", 50, "--out", out / "here")[0] == 0
    (out / "here").rename(out / "there")
    status, _, said = cli(*args, "--trials", 100, "--out", out / "there")
    assert status == 0 and "Resuming" in said
