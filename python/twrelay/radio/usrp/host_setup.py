"""What real USRPs need of this computer, judged from files alone: nothing here seeks a radio."""

import os
import shlex
import sys
from pathlib import Path

ROOT = Path("/")
FIRMWARE = "usrp_b200_fw.hex"
RULE_FOLDERS = ("etc", "run", "usr/local/lib", "usr/lib", "lib")  # each with udev/rules.d
# Bytes. An N210 asks for the first, and the X310's manual for the second.
BUFFERS = {"rmem_max": 50_000_000, "wmem_max": 33_554_432}
GET_UHD_HOST = "sudo apt install uhd-host"
B205MINI_RULE = 'SUBSYSTEMS=="usb", ATTRS{idVendor}=="2500", ATTRS{idProduct}=="0022", MODE:="0666"'


def problems(root: Path = ROOT) -> list[str]:
    """Everything that is missing, each with its fix."""
    return usb_problems(root) + _small_buffers(root)


def usb_problems(root: Path = ROOT) -> list[str]:
    """What keeps UHD from seeing or starting a B200, however well it is cabled."""
    return _missing_images(root) + _missing_rules(root)


def _under(root: Path, path: str) -> Path:
    return root / os.path.abspath(path).lstrip("/")


def _read(file: Path) -> str:
    try:
        return file.read_text(errors="replace")
    except OSError:
        return ""


def _uhd_prefix(root: Path) -> str:
    """Where UHD is installed: beside Python as in radioconda, from source, or by the system."""
    for prefix in (sys.base_prefix, "/usr/local"):
        if prefix != "/usr" and any(_under(root, prefix).glob("lib*/libuhd.*")):
            return prefix
    return "/usr"


def _images_folder(root: Path, prefix: str) -> str:
    """As uhd::get_images_dir: only the first folder that exists is searched, even if empty."""
    folders = [folder for folder in os.environ.get("UHD_IMAGES_DIR", "").split(":") if folder]
    folders += [f"{p}/share/uhd/images" for p in (os.environ.get("UHD_PKG_PATH"), prefix) if p]
    return next((folder for folder in folders if os.path.isdir(_under(root, folder))), folders[0])


def _missing_images(root: Path) -> list[str]:
    prefix = _uhd_prefix(root)
    folder = _images_folder(root, prefix)
    images = _under(root, folder)
    if os.path.isfile(images / FIRMWARE) and any(images.glob("usrp_b2*_fpga.bin")):
        return []
    # The folder is named since sudo drops UHD_IMAGES_DIR, and Debian 13's default is another.
    downloader = f"{prefix}/bin/uhd_images_downloader"
    fix = f"{shlex.quote(downloader)} -t b2xx -i {shlex.quote(folder)}"
    if folder.startswith(("/usr/", "/opt/")):
        fix = f"sudo {fix}"
    if prefix == "/usr" and not _under(root, downloader).exists():
        fix = f"{GET_UHD_HOST} && {fix}"
    return [f"a B200 or B210 cannot start without its firmware and FPGA images. Fix: {fix}"]


def _missing_rules(root: Path) -> list[str]:
    if not (root / "proc/sys").is_dir():  # only Linux has udev
        return []
    files = (file for name in RULE_FOLDERS for file in (root / name).glob("udev/rules.d/*.rules"))
    lines = (line.partition("#")[0] for file in files for line in _read(file).splitlines())
    if not (rules := [line for line in lines if '"2500"' in line]):  # Ettus Research's USB number
        fix = f"{GET_UHD_HOST}, or copy UHD's uhd-usrp.rules to /etc/udev/rules.d"
        if (prefix := _uhd_prefix(root)) != "/usr":
            fix = f"sudo cp {shlex.quote(prefix)}/lib/uhd/utils/uhd-usrp.rules /etc/udev/rules.d"
        problem = "without udev rules only root can open a USB USRP"
    elif all("idProduct" in rule and "0022" not in rule for rule in rules):
        fix = f"echo '{B205MINI_RULE}' | sudo tee /etc/udev/rules.d/61-b205mini.rules"
        problem = "the udev rules leave out the B205mini, so only root can open that model"
    else:
        return []
    return [f"{problem}. Fix: {fix}; then plug it in again"]


def _small_buffers(root: Path) -> list[str]:
    settings = []
    for name, wanted in BUFFERS.items():
        size = _read(root / "proc/sys/net/core" / name).strip()  # a container may hide it
        if size.isdigit() and int(size) < wanted:
            settings.append(f"net.core.{name}={wanted}")
    problem = "with small socket buffers a USRP on Ethernet may lose samples"
    return [f"{problem}. Fix: sudo sysctl -w {' '.join(settings)}"] if settings else []
