"""Writing files so that a reader never sees half of one."""

from __future__ import annotations

import contextlib
import csv
import errno
import os
import secrets
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any


def make_folder(path: Path) -> None:
    if path.exists() and not path.is_dir():
        raise NotADirectoryError(errno.ENOTDIR, "is a file, and a folder is needed", str(path))
    path.mkdir(parents=True, exist_ok=True)


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yields a temporary path beside `path`, which takes its place if all goes well."""
    if path.exists() and not path.is_file():
        raise FileExistsError(errno.EEXIST, "exists, and is not a regular file", str(path))
    make_folder(path.parent)
    partial = path.with_name(f".partial-{secrets.token_hex(8)}")
    try:
        partial.touch()
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    try:
        yield partial
        os.replace(partial, path)
    finally:
        partial.unlink(missing_ok=True)


def check_outputs(outputs: Sequence[Path], inputs: Sequence[Path] = ()) -> None:
    """Refuse, before any work is done, outputs that would replace an input or each other."""
    for index, output in enumerate(outputs):
        if output.exists() and any(output.samefile(path) for path in inputs):
            raise ValueError(f"{output} is an input; choose another name for the output")
        if any(output.resolve() == earlier.resolve() for earlier in outputs[:index]):
            raise ValueError(f"{output} is named for two outputs")
        if output.exists() and not output.is_file():
            raise ValueError(f"{output} exists, and is not a regular file")


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    with replacing(path) as partial, partial.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(header)
        writer.writerows(rows)
