"""Where the built plug-in is kept. A script stands in for the compiler."""

import tempfile
from pathlib import Path

import pytest
from gnuradio.twrelay.radio import virtual_usrp


@pytest.fixture
def library(tmp_path, monkeypatch, capsys):
    """Gives the library's path, and whether it had to be built."""
    monkeypatch.setenv("CXX", """sh -c 'echo machine code > "$6"' """)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    return lambda: (virtual_usrp._library(Path("a.cpp"), "a.so"), bool(capsys.readouterr().err))


def test_a_damaged_library_is_built_again(library):
    path, _ = library()
    whole = path.read_bytes()
    assert whole.startswith(b"machine code")
    for damaged in b"", whole[:-1], whole.replace(b"code", b"edoc"):
        path.write_bytes(damaged)
        assert [library(), library()] == [(path, True), (path, False)]


def test_a_cache_that_cannot_be_written_gives_way_to_a_private_folder(library, tmp_path):
    (tmp_path / "cache").touch()
    path, _ = library()
    assert path.parent.parent == tmp_path and library() == (path, False)
    path.parent.chmod(0o777)
    with pytest.raises(RuntimeError, match="XDG_CACHE_HOME"):
        library()
