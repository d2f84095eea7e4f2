"""The log of an experiment's rounds."""

from __future__ import annotations

import json
from collections.abc import Mapping
from datetime import datetime, timezone
from pathlib import Path
from typing import Any

from .. import __version__
from ..outputs.files import make_folder

LOG_FORMAT, LOG_VERSION = "gr-twrelay ota log", 1


class Log:
    """JSON lines: a header, then one for each node and round, written as it ends."""

    def __init__(self, path: Path, settings: Mapping[str, Any]) -> None:
        make_folder(path.parent)
        self._file = path.open("x", encoding="utf-8")
        self.write(
            {"format": LOG_FORMAT, "version": LOG_VERSION, "software": __version__, **settings}
        )

    def write(self, fields: Mapping[str, Any]) -> None:
        time = datetime.now(timezone.utc).isoformat(timespec="milliseconds")
        print(json.dumps({**fields, "time": time}), file=self._file, flush=True)

    def close(self) -> None:
        self._file.close()
