"""Knowing a command's output by its content, for files that the ledger has never seen.

The first release kept no ledger, and folders get moved. So this describes what that wrote, and
follows later changes only for sweeps, which are moved and then resumed. When in doubt, it says no.
"""

import json
import re
import struct
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

BURST_COLUMNS = "sample,cfo_hz,std_hz,snr_db,echo_db,trusted,flags"
SWEEP_COLUMNS = r"\w+,trials(,[\w.:-]+_(mse|ci95|bias))+(,emcb\w*|,whole_burst_crb)+"
# The columns of each study's table, and the height of its plot in pixels if that is fixed.
STUDIES = {
    "sweep": (SWEEP_COLUMNS, None),
    "mse": (SWEEP_COLUMNS, 1040),
    "degradation": (r"x(,lambda_M\d){4}", 572),
    "gamma": (r"column(,row_\d+){5}", 572),
    "even_m": ("M,approximate_angle,exact_angle,lambda", 572),
}
PLOT_WIDTH, DOTS_PER_METRE = 910, 5118
DEMO_BYTES_PER_BURST, DEMO_TAIL = 8000, 112
LARGEST = 1 << 29  # bytes that are worth reading whole to find out


def looks_made_by(maker: str, path: Path) -> bool:
    try:
        return maker in _CHECKS and _CHECKS[maker](path)
    except (OSError, ValueError, LookupError, TypeError, AttributeError, zlib.error):
        return False


def _demo(path: Path) -> bool:
    metadata = _sigmf(path.with_suffix(".sigmf-meta"))
    bursts = metadata["annotations"]
    return (
        metadata["global"]["core:description"].endswith(" heard of a simulated two-way relay")
        and all(burst["core:label"] == "burst" for burst in bursts)
        and (
            path.suffix == ".sigmf-meta"
            or path.stat().st_size == DEMO_BYTES_PER_BURST * len(bursts) + DEMO_TAIL
        )
    )


def _estimate(path: Path) -> bool:
    suffix = path.suffix.lower()
    if suffix == ".sigmf-meta":  # it marks samples that are not its own
        metadata = _sigmf(path)
        labels = [str(entry.get("core:label")) for entry in metadata["annotations"]]
        return bool({"core:dataset", "core:metadata_only"} & set(metadata["global"])) and (
            not labels or any(label.startswith("CFO ") for label in labels)
        )
    if suffix == ".png":
        return _is_png(path, 715)
    if suffix == ".svg":
        return _has(_whole(path), b"Matplotlib", b'"0 0 504 396"', b"Offset (Hz)", b"SNR (dB)")
    if suffix == ".pdf":
        data = _whole(path)
        return _has(data, b"Matplotlib", b"[ 0 0 504 396 ]") and _has(
            _pdf_letters(data), b"OffsetHz", b"SNRdB"
        )
    return _is_table(path, BURST_COLUMNS, r"\d+(,[-+.\w]+){4},(True|False),[\w -]*")


def _study(path: Path) -> bool:
    columns, height = STUDIES[path.stem]
    return _is_table(path.with_suffix(".csv"), columns, r"([-+.\de,]|inf|nan)+") and (
        path.suffix == ".csv" or _is_png(path, height)
    )


def _compiled_example(path: Path) -> bool:
    """Other flowgraphs' Python may as well be from GRC, and is often edited by hand."""
    return bool(re.fullmatch(r"(two_way_\w+|usrp_\w+_nodes?|wifi_recording)\.py", path.name)) and (
        _has(
            _whole(path),
            b"# GNU Radio Python Flow Graph\n",
            f"\nclass {path.stem}(gr.top_block".encode(),
            b"import twrelay\n",
        )
    )


def _sigmf(path: Path) -> Any:
    metadata = json.loads(_whole(path))
    if "twrelay" not in (entry["name"] for entry in metadata["global"]["core:extensions"]):
        raise ValueError("another program's")
    return metadata


def _is_table(path: Path, header: str, row: str) -> bool:
    with path.open(encoding="ascii", newline="") as file:
        lines = iter(lambda: file.readline(4096), "")
        return bool(re.fullmatch(header + "\r\n", next(lines, ""))) and all(
            re.fullmatch(row + "\r\n", line) for line in lines
        )


def _is_png(path: Path, height: int | None) -> bool:
    with path.open("rb") as file:
        return _has(
            file.read(256),
            b"IHDR" + b"".join(struct.pack(">I", n) for n in (PLOT_WIDTH, height) if n),
            b"Software\0Matplotlib",
            b"pHYs" + struct.pack(">I", DOTS_PER_METRE),
        )


def _pdf_letters(data: bytes) -> bytes:
    """The first page's letters, without the kerning that splits its words."""
    page = zlib.decompressobj().decompress(data.partition(b"stream\n")[2], LARGEST)
    return re.sub(rb"[^A-Za-z]", b"", page)


def _whole(path: Path) -> bytes:
    return path.read_bytes() if path.stat().st_size <= LARGEST else b""


def _has(data: bytes, *parts: bytes) -> bool:
    return all(part in data for part in parts)


_CHECKS: dict[str, Callable[[Path], bool]] = {
    "demo": _demo,
    "estimate": _estimate,
    "grc": _compiled_example,
    "paper": _study,
    "sweep": _study,
}
