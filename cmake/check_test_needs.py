"""Runs first in ctest, to name any package that the tests lack, and how to install it."""

import importlib.util
import sys

from gnuradio.twrelay.system_packages import install_command

missing = [name for name in ("pytest", "hypothesis") if not importlib.util.find_spec(name)]
if not importlib.util.find_spec("pytest_timeout"):
    missing.append("pytest-timeout")
if missing:
    fix = install_command(apt=" ".join(f"python3-{m}" for m in missing), conda=" ".join(missing))
    sys.exit(
        f"The tests need {', '.join(missing)}, which {sys.executable} lacks.\n"
        f"Fix: run `scripts/bootstrap dev` and then cmake again, or: {fix}"
    )
