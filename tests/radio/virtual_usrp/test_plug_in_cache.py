"""Where the built plug-in is kept. A script stands in for the compiler."""

import sys
import tempfile

import pytest
from gnuradio.twrelay.radio import virtual_usrp


@pytest.fixture
def library(tmp_path, monkeypatch, capsys):
    """Gives the library's path, and whether it had to be built."""
    monkeypatch.setenv(
        "CXX", """sh -c 'until [ "$1" = -o ]; do shift; done; echo machine code > "$2"' """
    )
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    return lambda: (virtual_usrp._library("a.so", "a.cpp"), bool(capsys.readouterr().err))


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


def test_conda_builds_with_its_own_compiler_and_never_with_the_systems_boost(
    library, tmp_path, monkeypatch
):
    for folder in "bin", "conda-meta":
        (tmp_path / folder).mkdir()
    (tmp_path / "bin/c++").write_text('#!/bin/sh\nfor last; do :; done; echo "$@" > "$last"')
    (tmp_path / "bin/c++").chmod(0o755)
    monkeypatch.delenv("CXX")
    monkeypatch.setattr(sys, "base_prefix", str(tmp_path))  # and its bin is not on PATH
    with pytest.raises(RuntimeError, match=r"headers of its UHD and of Boost"):
        library()
    (tmp_path / "include/boost").mkdir(parents=True)
    assert f" -I{tmp_path}/include -L{tmp_path}/lib ".encode() in library()[0].read_bytes()


def test_a_missing_compiler_is_named(library, monkeypatch):
    monkeypatch.setenv("CXX", "no-such-compiler")
    with pytest.raises(RuntimeError, match=r"needs a C\+\+ compiler"):
        library()
