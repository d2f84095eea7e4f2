"""What a message calls a setting: a flag in the twrelay command, and an argument in Python."""

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar

in_command = ContextVar("in_command", default=False)
_OTHER_FLAGS = {"samp_rate": "rate", "force=True": "force", "redraw=True": "redraw"}


@contextlib.contextmanager
def as_flags() -> Iterator[None]:
    before = in_command.set(True)
    try:
        yield
    finally:
        in_command.reset(before)


def option(argument: str) -> str:
    """
    >>> with as_flags():
    ...     option("test_blocks"), option("force=True")
    ('--test-blocks', '--force')
    """
    flag = "--" + _OTHER_FLAGS.get(argument, argument).replace("_", "-")
    return flag if in_command.get() else f"`{argument}`"
