"""Writing files so that a reader never sees half of one, and nobody else's are lost."""

import contextlib
import csv
import errno
import filecmp
import io
import os
import secrets
import shutil
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from . import interrupts, ledger
from .signatures import looks_made_by
from .spelling import option

_makers: dict[Path, str] = {}  # the outputs that check_outputs has passed, and for which command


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
    with interrupts.finally_call(lambda: partial.unlink() if partial.exists() else None):
        try:
            partial.touch()
        except OSError as error:
            raise OSError(error.errno, error.strerror, str(path)) from None
        yield partial
        with interrupts.held():
            os.replace(partial, path)
            if maker := _makers.get(ledger.place(path)):
                ledger.note(path, maker)


def write_at(file: io.FileIO, position: int, data: bytes) -> None:
    """Write all of `data` to an unbuffered file, which holds nothing back for a crash to lose."""
    try:
        file.seek(position)
        while data:
            data = data[file.write(data) :]
    except OSError as error:
        raise OSError(error.errno, error.strerror, file.name) from None


def copy_unless_there(source: Path, target: Path) -> bool:
    """Returns whether it made the copy, which is writable even if the source is not."""
    if os.path.lexists(target):
        return False
    with replacing(target) as partial:
        shutil.copyfile(source, partial)
    return True


def check_outputs(
    outputs: Sequence[Path],
    inputs: Sequence[Path] = (),
    force: bool = False,
    maker: str | None = None,
    *,
    copies_of: Mapping[Path, Path] | None = None,
    repeatable: bool = True,
) -> None:
    """Refuse, before any work is done, outputs that would replace an input or each other.

    Given the command's name as `maker`, also refuse to replace a file that it did not make, unless
    `force` is set. A CSV, plot, .sigmf-meta or any other output becomes the command's own by being
    passed here and then written through `replacing`, which notes its path and checksum in the
    ledger. The file itself carries no mark, and once edited it is no longer the command's own.
    A file that is not in the ledger is judged by its content, in `signatures`.

    `copies_of` gives the file that an output will equal; if it does so already, nothing is lost.
    A command that is not `repeatable` may not replace even its own output.
    """
    for index, output in enumerate(outputs):
        if output.exists() and any(output.samefile(path) for path in inputs):
            raise ValueError(f"{output} is an input; choose another name for the output")
        if any(output.resolve() == earlier.resolve() for earlier in outputs[:index]):
            raise ValueError(f"{output} is named for two outputs")
        if output.exists() and not output.is_file():
            raise ValueError(f"{output} exists, and is not a regular file")
    if maker is None:
        return
    for output in () if force else filter(os.path.lexists, outputs):
        if reason := _reason_to_keep(output, maker, (copies_of or {}).get(output), repeatable):
            remedy = f"choose another name, or replace it with {option('force=True')}"
            raise ValueError(f"{output} {reason}; {remedy}")
    _makers.update((ledger.place(output), maker) for output in outputs)


def _reason_to_keep(path: Path, maker: str, source: Path | None, repeatable: bool) -> str | None:
    if not repeatable:
        return "exists, and a measurement cannot be repeated"
    if path.is_symlink():
        return "is a link"
    if path.stat().st_size == 0 or (source and filecmp.cmp(source, path, shallow=False)):
        return None
    if known := ledger.look_up(path):
        writer, unchanged = known
        if not unchanged:
            return f"has changed since `twrelay {writer}` wrote it"
        return None if writer == maker else f"was written by `twrelay {writer}`"
    if looks_made_by(maker, path) or _is_our_pdf(path, maker):
        return None
    return f"exists, and is not known to be from `twrelay {maker}`"


def _is_our_pdf(path: Path, maker: str) -> bool:
    """Whether this is a figure that names the command as its creator, with no edit appended."""
    data = path.read_bytes() if path.suffix == ".pdf" else b""
    return f"/Creator (twrelay {maker})".encode() in data and data.count(b"%%EOF") == 1


def as_path(name: str, value: Any) -> Path | None:
    """Check an argument that names a file or a folder, or is None."""
    if value is not None and not (isinstance(value, (str, os.PathLike)) and os.fspath(value)):
        raise ValueError(f"{name} must be a path or None, got {value!r}")
    return None if value is None else Path(value)


def write_rows(path: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    """Write dicts that have the same keys as a CSV table."""
    write_csv(path, list(rows[0]), (list(row.values()) for row in rows))


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    with replacing(path) as partial, partial.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(header)
        writer.writerows(rows)
