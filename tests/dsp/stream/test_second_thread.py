import functools
import threading

import numpy as np
import pytest
from gnuradio import twrelay
from gnuradio.twrelay.dsp.stream.second_thread import shared

from support import OWN, PARTNER


def test_two_jobs_run_at_once():
    meeting = threading.Barrier(2, timeout=30)
    assert sorted(shared([meeting.wait] * 2)) == [0, 1]


def test_an_error_comes_in_its_place():
    results = shared([functools.partial(divmod, 6, k) for k in (3, 2, 0, 1)])
    assert [next(results), next(results)] == [(2, 0), (3, 0)]
    with pytest.raises(ZeroDivisionError):
        next(results)


def test_a_dense_stream_gives_in_parts_what_it_gives_in_small_pieces():
    heard = np.pad(twrelay.simulate(600, 30, gap=305).samples, (0, 1000))
    whole, piecewise = twrelay.Receiver(OWN, PARTNER), twrelay.Receiver(OWN, PARTNER)
    found = [part for half in np.split(heard, 2) for part in whole.feed_in_parts(half)]
    expected = [b for piece in np.array_split(heard, 241) for b in piecewise.feed(piece)]
    assert len(found) > 10 and len(expected) == 600
    assert [b for part in found for b in part] == expected
