"""Under conda, advice names conda's packages. A made-up environment stands in for a real one."""

import os
import re
import shutil
import subprocess
import sys

import pytest
import yaml
from gnuradio.twrelay import system_packages
from gnuradio.twrelay.cli import doctor, install_hints

from support import ROOT

CONDA_FORGE = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]


@pytest.fixture
def conda(tmp_path, monkeypatch):
    """Makes this Python seem to be conda's. Gives the start of each command that installs."""
    (prefix := tmp_path / "my env").joinpath("conda-meta").mkdir(parents=True)
    monkeypatch.setattr(sys, "base_prefix", str(prefix))
    monkeypatch.delenv("CONDA_EXE", raising=False)
    monkeypatch.setenv("MAMBA_EXE", "/somewhere/micromamba")
    return f"micromamba install -p '{prefix}' -c conda-forge "


def test_elsewhere_the_advice_is_debians(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "base_prefix", str(tmp_path))
    assert system_packages.install_command(apt="a", conda="c") == "sudo apt install a"


def test_doctor_names_condas_package_for_all_that_is_missing(conda, monkeypatch):
    monkeypatch.setattr(doctor, "_try_python", lambda *_, **__: (False, "No module named 'x'"))
    monkeypatch.setattr(shutil, "which", lambda _: None)
    monkeypatch.setenv("TWRELAY_NUMBA", "1")
    said = "\n".join(
        text for _, text in [*doctor._findings(), *doctor._companion(), *doctor._usrps()]
    )
    for names in "gnuradio=3.10", "gnuradio-grc", "gnuradio-uhd", "gtk3 pygobject":
        assert conda + names in said
    for name in "matplotlib", "tqdm", "'numba>=":
        assert f"{conda}--force-reinstall {name}" in said
    assert "apt " not in said
    assert doctor._why_no_gnuradio("_ARRAY_API").endswith(f"{conda}--force-reinstall numpy")


def test_a_command_names_condas_package(conda):
    error = ModuleNotFoundError(name="distributed.client")
    assert install_hints.missing_module_advice(error).endswith(f"{conda}dask")


def test_the_virtual_radio_names_condas_packages(conda):
    code = f"""
import sys; from gnuradio import uhd; sys.base_prefix = {sys.base_prefix!r}
{doctor.BUILD_RADIO}"""
    built, said = doctor._try_python(code)
    assert not built and said.endswith(f"{conda}cxx-compiler libboost-devel")


def test_only_these_files_speak_of_apt():
    """The second does so only of a UHD in /usr, which its own tests show."""
    files = [*ROOT.glob("python/**/*.py"), *ROOT.glob("grc/*"), *ROOT.glob("examples/*.grc")]
    found = [path for path in files if re.search(r"apt(-get)? install", path.read_text())]
    assert sorted(path.name for path in found) == ["host_setup.py", "system_packages.py"]


def test_the_environment_has_every_dependency():
    listed = re.search(r"(?m)^dependencies = \[(.*)\]", (ROOT / "pyproject.toml").read_text())[1]
    from_gnuradio = {"numpy"}
    *packages, from_pip = CONDA_FORGE
    assert set(re.findall(r'"(.*?)"', listed)) <= {*packages, *from_pip["pip"], *from_gnuradio}


@pytest.mark.parametrize(
    ("python", "advice"),
    [
        ("exit 1", "conda env create -f environment.yml"),
        (
            'case $2 in *version*) echo 3.10.9;; find) echo "$0";; *) echo "$CONDA_PREFIX";; esac',
            "-c conda-forge cxx-compiler libboost-devel cmake make git\n",
        ),
    ],
    ids=["no GNU Radio", "no tools"],
)
def test_the_bootstrap_names_condas_packages_and_calls_no_apt(tmp_path, python, advice):
    for folder in "scripts", "bin", "conda-meta":
        (tmp_path / folder).mkdir()
    shutil.copy(ROOT / "scripts/bootstrap", tmp_path / "scripts")
    # The real one would go on to find this computer's own GNU Radio.
    (tmp_path / "scripts/find-python").write_text("python -c find")
    for name, text in {"python": python, "apt-get": "echo ran apt", "sudo": "echo ran apt"}.items():
        (tmp_path / "bin" / name).write_text(f"#!/bin/sh\n{text}")
        (tmp_path / "bin" / name).chmod(0o755)
    for name in "bash", "sh", "dirname", "basename", "xargs", "echo":
        os.symlink(shutil.which(name), tmp_path / "bin" / name)
    done = subprocess.run(
        [tmp_path / "scripts/bootstrap", "dev"],
        env={"PATH": str(tmp_path / "bin"), "CONDA_PREFIX": str(tmp_path)},
        capture_output=True,
        text=True,
        timeout=60,
    )
    assert done.returncode == 1 and advice in done.stderr and "apt" not in done.stderr
