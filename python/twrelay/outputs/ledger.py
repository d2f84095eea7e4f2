"""Which command wrote which file, and what it wrote there.

Each path has one small entry in the user's state folder. So outputs carry no mark, their folders
hold nothing extra, and any file system will do.
"""

import contextlib
import hashlib
import json
import os
from pathlib import Path
from typing import Any

VERSION = 1
# One entry in 256 also clears out those of deleted files, so the ledger does not grow for ever.
TIDYING_PREFIX = "00"


def place(path: Path) -> Path:
    """The folder entry that `path` names: a link to a file is not that file."""
    return path.parent.resolve() / path.name


def note(path: Path, maker: str) -> None:
    """Record that `maker` wrote the file. It never raises, since a home may be read-only."""
    with contextlib.suppress(OSError, RuntimeError):
        entry = _entry(path)
        entry.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        fields = {"path": str(place(path)), "maker": maker, "sha256": _digest(path)}
        entry.write_text(json.dumps({"version": VERSION, **fields}))
        if fields["sha256"].startswith(TIDYING_PREFIX):
            _forget_deleted(entry.parent)


def look_up(path: Path) -> tuple[str, bool] | None:
    """The command that last wrote `path` and whether the file is still as it left it, if known."""
    try:
        fields = _read(_entry(path))
    except RuntimeError:  # there is no home
        return None
    return (fields["maker"], fields["sha256"] == _digest(path)) if fields else None


def _entry(path: Path) -> Path:
    state = Path(os.getenv("XDG_STATE_HOME") or Path.home() / ".local" / "state")
    return state / "gr-twrelay" / "outputs" / hashlib.sha256(os.fsencode(place(path))).hexdigest()


def _read(entry: Path) -> dict[str, Any] | None:
    try:
        fields = json.loads(entry.read_text())
        if fields["version"] == VERSION:
            return {name: str(fields[name]) for name in ("path", "maker", "sha256")}
    except (OSError, ValueError, LookupError, TypeError):
        pass
    return None


def _digest(path: Path) -> str:
    digest = hashlib.sha256()
    with path.open("rb") as file:
        while piece := file.read(1 << 20):
            digest.update(piece)
    return digest.hexdigest()


def _forget_deleted(folder: Path) -> None:
    for entry in folder.iterdir():
        if (fields := _read(entry)) and not os.path.lexists(fields["path"]):
            entry.unlink(missing_ok=True)
