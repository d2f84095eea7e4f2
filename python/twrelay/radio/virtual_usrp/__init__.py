"""A UHD plug-in that puts simulated radios under the stock USRP blocks. It is built on demand."""

import contextlib
import ctypes
import functools
import hashlib
import math
import os
import shlex
import shutil
import subprocess
import sys
import urllib.parse
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from ...dsp import checks
from ...dsp.kernels import caches
from ...outputs.files import make_folder, replacing
from ...outputs.spelling import option
from ...system_packages import in_conda, install_command
from ..address import address_fields
from ..round.plan import ROLES

TYPE = "twrelay_virtual"
NEEDS = "the virtual radio needs a C++ compiler, and the headers of its UHD and of Boost: "
NEEDS += install_command(apt="g++ libuhd-dev libboost-dev", conda="cxx-compiler libboost-devel")
USUAL_PPM, POSITIONS = (3.1, -1.7, 2.6), (0, -30, 45)  # by role; the positions are in metres
# The stepped clock hands samples over a step late, so a turnaround needs several steps.
USUAL_STEP, STEPS_TO_REACT = 0.005, 4
_opened: dict[str, tuple[dict[str, str], int]] = {}  # by serial: its last arguments and instance


def address(serial: str, **arguments: object) -> str:
    """
    >>> address("relay", ppm=3.1)
    'type=twrelay_virtual,serial=relay,ppm=3.1'
    """
    return ",".join(
        f"{key}={value}" for key, value in {"type": TYPE, "serial": serial, **arguments}.items()
    )


def addresses(ppm: Sequence[float] = USUAL_PPM, **arguments: Any) -> dict[str, str]:
    """Return the addresses of the three radios that the commands' --virtual opens, by role.

    Args:
        ppm: The oscillator errors of the relay, source 1 and source 2, in parts per million.
        arguments: Those of all three radios, such as snr=20 or seed=2.

    Example:
        >>> addresses(snr=20)["source1"]
        'type=twrelay_virtual,serial=source1,ppm=-1.7,pos=-30,snr=20'
    """
    if len(ppm) != len(ROLES):
        raise ValueError(
            f"{option('ppm')} takes three values, for the relay, source 1 and source 2"
        )
    if air := arguments.get("air"):
        make_folder(Path(air))
        arguments["air"] = urllib.parse.quote(os.fsencode(Path(air).resolve()))
    return {
        role: address(role, **{"ppm": error, "pos": position} | arguments)
        for role, error, position in zip(ROLES, ppm, POSITIONS, strict=True)
    }


def stepping_for(args: str, turnaround: float) -> str:
    """Return an address whose stepped clock, if any, leaves time to react in `turnaround`."""
    step = max(turnaround / STEPS_TO_REACT, 1e-4)
    needed = step < USUAL_STEP and "step" not in address_fields(args) and waits_for_host(args)
    return f"{args},step={step}" if needed else args


def afresh(args: str) -> str:
    """Return an address whose arguments take effect, even if its serial is open with others.

    UHD would hand over the open radio, as in a loop whose last nodes have not been dropped yet.
    """
    fields = address_fields(args)
    if fields.get("type") != TYPE or (serial := fields.get("serial")) is None:
        return args
    before, instance = _opened.get(serial, (fields, 0))
    try:
        ppm_at(serial, 0)
        instance += before != fields
    except LookupError:
        instance = 0
    _opened[serial] = fields, instance
    return f"{args},instance={instance}" if instance else args


def waits_for_host(args: str) -> bool:
    """Whether this address is that of a virtual radio on the stepped clock."""
    fields = address_fields(args)
    on_wall_clock = "air" in fields or float(fields.get("real_time", 0))
    return fields.get("type") == TYPE and not on_wall_clock


def is_stepping() -> bool:
    """Whether virtual radios are now receiving on the stepped clock, whoever opened them."""
    return bool(load.cache_info().currsize and load().twrelay_is_stepping())


def is_held_up() -> bool:
    """Whether the stepped clock stands still, because some thread of this process is at work."""
    return bool(load.cache_info().currsize and load().twrelay_is_held_up())


@functools.cache
def load() -> ctypes.CDLL:
    """Build the plug-in if need be, and make UHD aware of it."""
    from gnuradio import uhd

    folder, version = Path(__file__).parent, uhd.get_version_string()
    sources = b"".join(path.read_bytes() for path in sorted(folder.glob("*.?pp")))
    digest = hashlib.sha256(sources + f"{version} {sys.base_prefix}".encode())
    name = f"virtual-usrp-{digest.hexdigest()[:16]}.so"
    return ctypes.CDLL(str(_library(name, folder / "device.cpp", f'-DUHD_IN_USE="{version}"')))


def _library(name: str, *inputs: Path | str) -> Path:
    """Find the library whole in a cache folder, or build it in the first that can be written."""
    for cache in _cache_folders():
        library = cache / name
        with contextlib.suppress(OSError):
            if caches.is_sealed(library.read_bytes()):
                return library
        with contextlib.suppress(OSError):
            make_folder(cache)
        if os.path.isdir(cache) and os.access(cache, os.W_OK | os.X_OK):
            _build(library, *inputs)
            return library
    raise RuntimeError("the virtual radio needs a writable folder; name one in XDG_CACHE_HOME")


def _cache_folders() -> Iterator[Path]:
    with contextlib.suppress(RuntimeError):  # a container's user may have no home
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "gr-twrelay")
    with contextlib.suppress(OSError):
        yield caches.spare_folder()


def _build(library: Path, *inputs: Path | str) -> None:
    prefix = sys.base_prefix
    # The first compiler on PATH may be another installation's, with another UHD's headers.
    command = shlex.split(os.getenv("CXX", "")) or [shutil.which(f"{prefix}/bin/c++") or "c++"]
    # The system's Boost would compile, but is not the one that conda's UHD was built with.
    if not shutil.which(command[0]) or (in_conda() and not Path(prefix, "include/boost").is_dir()):
        raise RuntimeError(NEEDS)
    print("twrelay: building the virtual radio, once; about 15 s", file=sys.stderr)
    command += ["-std=c++17", "-O3", "-shared", "-fPIC", *map(str, inputs), "-pthread"]
    command += [f"-I{prefix}/include", f"-L{prefix}/lib"] * in_conda()
    with replacing(library) as partial:
        done = subprocess.run([*command, "-luhd", "-o", partial], capture_output=True, text=True)
        if done.returncode:
            errors = [line for line in done.stderr.splitlines() if "error" in line]
            raise RuntimeError(f"{NEEDS}\nThe compiler said: {(errors or [done.stderr])[0]}")
        partial.write_bytes(caches.sealed(partial.read_bytes()))


def sent_at(serial: str) -> list[float]:
    """The true times, in seconds, at which an open radio's last 10,000 bursts began."""
    times = (ctypes.c_double * 10_000)()
    return times[: load().twrelay_sent_at(serial.encode(), times, ctypes.c_size_t(len(times)))]


def ppm_at(serial: str, time: float) -> float:
    """An open radio's oscillator error at a true time, in seconds since the first radio opened."""
    return _ask(load().twrelay_ppm_at, serial, time)


def true_time(serial: str, reading: float) -> float:
    """The true time at which an open radio's clock shows `reading`, as in rx_time or tx_time."""
    return _ask(load().twrelay_true_time, serial, reading)


def _ask(function: Any, serial: str, seconds: float) -> float:
    function.restype = ctypes.c_double
    answer: float = function(serial.encode(), ctypes.c_double(checks.real("the time", seconds)))
    if math.isnan(answer):
        raise LookupError(f"no virtual radio with serial={serial} is open")
    return answer
