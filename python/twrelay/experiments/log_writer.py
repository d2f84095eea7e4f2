"""The log of an experiment's rounds."""

import json
from collections.abc import Mapping
from datetime import datetime, timezone
from pathlib import Path
from typing import Any

from .. import __version__
from ..outputs.files import make_folder

LOG_FORMAT, LOG_VERSION = "gr-twrelay ota log", 1


def now() -> str:
    """Return the host's time, as the log has it."""
    return datetime.now(timezone.utc).isoformat(timespec="milliseconds")


class Log:
    """JSON lines: a header, then one for each node and round, written as it ends."""

    def __init__(self, path: Path, settings: Mapping[str, Any]) -> None:
        make_folder(path.parent)
        self._file = path.open("x", encoding="utf-8")
        header = {"format": LOG_FORMAT, "version": LOG_VERSION, "software": __version__}
        self.write({**header, **settings, "time": now()})

    def write(self, fields: Mapping[str, Any]) -> None:
        print(json.dumps(fields, default=float), file=self._file, flush=True)

    def close(self) -> None:
        self._file.close()
