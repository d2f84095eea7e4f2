"""Keeping compiled code: where, if the usual place is read-only, and how to tell that it is whole.

Loading damaged machine code crashes the process, so it has to be checked beforehand.
"""

import hashlib
import os
import stat
import tempfile
from pathlib import Path

SEAL_LEN = hashlib.sha256().digest_size


def sealed(content: bytes) -> bytes:
    """Append a checksum, at the end, where neither pickle nor the loader of libraries looks."""
    return content + hashlib.sha256(content).digest()


def is_sealed(content: bytes) -> bool:
    return hashlib.sha256(content[:-SEAL_LEN]).digest() == content[-SEAL_LEN:]


def spare_folder() -> Path:
    """This user's folder among the temporary files. Raises OSError where there can be none."""
    if not hasattr(os, "getuid"):
        raise OSError("this system has no private temporary folder")
    folder = Path(tempfile.gettempdir(), f"gr-twrelay-{os.getuid()}")
    folder.mkdir(mode=0o700, exist_ok=True)
    found = folder.lstat()
    # Anyone can take the name first, and what lies there is run.
    if not stat.S_ISDIR(found.st_mode) or found.st_uid != os.getuid() or found.st_mode & 0o022:
        raise PermissionError(f"{folder} is not a folder that only you can write to")
    return folder
