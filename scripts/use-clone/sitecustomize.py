"""Makes `gnuradio.twrelay` come from this clone, for ctest and in .venv.

PYTHONPATH or an editable install would lose to a copy that is installed in GNU Radio's own folder,
and the tests would then pass or fail on that copy.
"""

import os
import sys
from importlib.machinery import PathFinder

FOLDER = os.path.normpath(os.path.join(os.path.realpath(__file__), "../../../python"))


class CloneFinder:
    @staticmethod
    def find_spec(name, path=None, target=None):
        return PathFinder.find_spec(name, [FOLDER]) if name == "gnuradio.twrelay" else None


sys.meta_path.insert(0, CloneFinder)
