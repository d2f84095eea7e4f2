"""A package that is missing or broken is named, with a command that mends it."""

import os
import re
import shlex
import subprocess
import sys
import sysconfig
import zipfile
from pathlib import Path

import numpy as np
import pytest
from gnuradio.twrelay.cli import doctor, install_hints
from packaging.requirements import Requirement

from support import ROOT

REPLACE_NUMBA = r"install (--upgrade|.* --force-reinstall) 'numba>="


def python(code, interpreter=sys.executable, **variables):
    inherited = {k: v for k, v in os.environ.items() if "NUMBA" not in k}
    return subprocess.run(
        [interpreter, "-c", code],
        env=inherited | {name: str(value) for name, value in variables.items()},
        capture_output=True,
        text=True,
        timeout=60,
    )


@pytest.mark.parametrize(
    ("error", "cause"),
    [
        ("ImportError('needs NumPy 1.22')", "ImportError: needs NumPy 1.22"),
        ("OSError('no libllvmlite.so\\nanywhere')", "OSError: no libllvmlite.so anywhere"),
        ("SystemExit('gave up')", "gave up"),
    ],
)
def test_a_broken_numba_is_named_once_and_numpy_takes_over(tmp_path, monkeypatch, error, cause):
    (tmp_path / "numba.py").write_text(f"raise {error}")
    done = python(doctor.RECEIVE * 2, PYTHONPATH=tmp_path, PYTHONWARNINGS="ignore")
    assert (done.returncode, done.stdout) == (0, ""), done.stderr
    (warning,) = done.stderr.splitlines()
    assert cause in warning and "twrelay doctor" in warning

    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    monkeypatch.delenv("TWRELAY_NUMBA", raising=False)
    ((_, finding),) = doctor._numba()
    assert f"slower: {cause}. Fix: " in finding and re.search(REPLACE_NUMBA, finding)


def test_doctor_names_what_gnuradio_lacks(tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text("from gnuradio import gr; del gr.block_detail")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    fault = next(text for level, text in doctor._findings() if level == doctor.FAULT)
    assert re.fullmatch(r"GNU Radio \S+ lacks gr\.block_detail.* Fix: install a release .*", fault)


def test_only_twrelay_numba_makes_the_fallback_silent():
    asked = python(doctor.RECEIVE, NUMBA_DISABLE_JIT=1, TWRELAY_NUMBA=0)
    assert (asked.returncode, asked.stderr) == (0, "")
    unasked = python(doctor.RECEIVE, NUMBA_DISABLE_JIT=1)
    assert unasked.returncode == 0 and "NUMBA_DISABLE_JIT is set" in unasked.stderr


def test_every_recipe_rules_out_the_numbas_that_fail():
    names = ("pyproject.toml", "docs/reference/install.md")
    recipes = [(ROOT / name).read_text() for name in names]
    for text in (*recipes, install_hints.install_command("numba")):
        allowed = Requirement(re.search(r"""["'](numba[>!=].*?)["']""", text)[1]).specifier
        versions = ["0.56.4", "0.57.1", "0.58.0", "0.58.1"]
        assert list(allowed.filter(versions)) == ["0.57.1", "0.58.1"]


def test_the_cmake_recipe_installs_every_dependency():
    listed = re.search(r"(?m)^dependencies = \[(.*)\]", (ROOT / "pyproject.toml").read_text())[1]
    page = (ROOT / "docs/reference/install.md").read_text()
    recipe = page.split("## With CMake")[1].split("```")[1]
    for requirement in re.findall(r'"(.*?)"', listed):
        assert requirement in recipe.partition("pip install")[2]


def write_wheel(folder, name, version, code):
    info = f"{name}-{version}.dist-info"
    with zipfile.ZipFile(folder / f"{name}-{version}-py3-none-any.whl", "w") as wheel:
        wheel.writestr(f"{name}.py", code)
        wheel.writestr(
            f"{info}/METADATA", f"Metadata-Version: 2.1\nName: {name}\nVersion: {version}"
        )
        wheel.writestr(f"{info}/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true")
        wheel.writestr(f"{info}/RECORD", "")


@pytest.mark.skipif(
    not Path(sysconfig.get_path("stdlib"), "EXTERNALLY-MANAGED").exists(),
    reason="this Python is not externally managed",
)
def test_the_advice_works_on_an_externally_managed_python(tmp_path):
    system = sys._base_executable
    if python("import pip", system).returncode:
        pytest.skip("the system's Python has no pip")
    write_wheel(tmp_path, "twrelay_sample", "1.0", "import numpy; print(numpy.__file__)")
    user = {"PYTHONUSERBASE": tmp_path / "user", "PIP_NO_INDEX": 1, "PIP_FIND_LINKS": tmp_path}

    def follow(function):
        code = f"""
import subprocess
from gnuradio.twrelay.cli import install_hints
command = install_hints.{function}("twrelay_sample")
subprocess.run(command, shell=True, check=True)
"""
        done = python(code, system, PYTHONPATH=ROOT / "scripts/use-clone", **user)
        assert done.returncode == 0, done.stderr
        assert python("import twrelay_sample", system, **user).stdout.strip() == np.__file__

    follow("install_command")
    next(tmp_path.glob("user/**/twrelay_sample.py")).write_text("raise OSError('damaged')")
    follow("replace_command")


def test_the_advice_survives_a_space_in_the_path(monkeypatch):
    monkeypatch.setattr(sys, "executable", "/my radio/bin/python")
    assert shlex.split(install_hints.install_command("sigmf"))[:2] == ["/my radio/bin/python", "-m"]


def test_a_numba_too_old_to_compile_is_not_used():
    aged = "import numba; numba.version_info = numba.version_info._replace(short=(0, 56))"
    done = python(aged + doctor.RECEIVE)
    assert done.returncode == 0 and "0.57 or later is needed" in done.stderr
