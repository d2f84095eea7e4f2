"""The receiver and its kin in another thread, in another process, and as copies."""

import copy
import os
import pickle
import subprocess
import sys

import numpy as np
import pytest
from gnuradio import twrelay
from gnuradio.twrelay.dsp.channel import Link
from gnuradio.twrelay.dsp.kernels import switch
from gnuradio.twrelay.dsp.resample import Resampler

from support import OWN, PARTNER

HEARD = twrelay.simulate(20, 30, seed=1).samples
CUT = len(HEARD) // 2 + 50
STEPS = {
    "receiver": (lambda: twrelay.Receiver(OWN, PARTNER), twrelay.Receiver.feed),
    "antennas": (
        lambda: twrelay.Receiver(OWN, PARTNER, antennas=2),
        lambda receiver, x: receiver.feed([x, 1j * x]),
    ),
    "link": (lambda: Link(fading_taps=3, delay=2.5), lambda link, x: list(link.process(x, [9]))),
    "resampler": (lambda: Resampler(3, 2), lambda resampler, x: list(resampler.process(x))),
}
LATE = """
import functools, pickle, sys, threading
def work():
    threading.main_thread().join()
    receiver, samples = pickle.load(sys.stdin.buffer)
    from gnuradio.twrelay import simulate
    from gnuradio.twrelay.dsp.stream.second_thread import shared
    pickle.dump(list(shared([functools.partial(receiver.feed, samples), int])), sys.stdout.buffer)
threading.Thread(target=work).start()
"""


@pytest.mark.parametrize("name", STEPS)
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x, 5))])
def test_a_copy_goes_on_as_the_original_does(name, clone):
    make, step = STEPS[name]
    step(original := make(), HEARD[:CUT])
    twin = clone(original)
    assert step(original, HEARD[CUT:]) == step(twin, HEARD[CUT:]) != []


@pytest.mark.parametrize("wait", [False, True])
def test_a_kernel_pickles_as_its_name(wait):
    form = switch._form(twrelay.dsp.kernels.plain.filter_and_turn, wait)
    assert len(pickle.dumps(form)) < 200


@pytest.mark.parametrize("first", ["", "from concurrent.futures import ThreadPoolExecutor"])
def test_it_goes_on_in_a_new_process_whose_main_thread_has_ended(first):
    receiver = twrelay.Receiver(OWN, PARTNER)
    receiver.feed(HEARD[:CUT])
    done = subprocess.run(
        [sys.executable, "-c", first + LATE],
        input=pickle.dumps((receiver, HEARD[CUT:])),
        env=os.environ | ({"TWRELAY_NUMBA": "0"} if first else {}),  # once is enough for Numba
        capture_output=True,
        timeout=150,
    )
    assert not done.stderr
    got, right = (
        [(burst.sample, burst.cfo_hz, burst.std_hz) for burst in bursts]
        for bursts in (pickle.loads(done.stdout)[0], receiver.feed(HEARD[CUT:]))
    )
    np.testing.assert_allclose(got, right, rtol=1e-3)
