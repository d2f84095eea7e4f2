import doctest
import importlib
import pkgutil
import subprocess
import sys

from gnuradio import twrelay


def test_docstring_examples_run():
    names = [module.name for module in pkgutil.walk_packages(twrelay.__path__, "gnuradio.twrelay.")]
    results = [doctest.testmod(importlib.import_module(name)) for name in names]
    assert sum(result.failed for result in results) == 0
    assert sum(result.attempted for result in results) > 10


def test_core_needs_only_numpy():
    code = """
import sys
for name in "gnuradio.gr", "pmt", "numba", "scipy", "matplotlib", "sigmf", "tqdm":
    sys.modules[name] = None
import numpy as np
from gnuradio import twrelay
from gnuradio.twrelay import theory
from gnuradio.twrelay.studies import paper
own, partner = twrelay.optimal_pair()
receiver = twrelay.Receiver(own, partner)
heard = own.samples + partner.samples * np.exp(2j * np.pi * 0.004 * np.arange(96))
print(round((receiver.feed(heard) + receiver.flush())[0].cfo_hz, 7))
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=60)
    assert done.stdout.strip() == "0.004", done.stderr
