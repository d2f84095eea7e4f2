import io

import numpy as np
from gnuradio.twrelay.link.transfer import CHUNK, Endpoint
from hypothesis import given
from hypothesis import strategies as st

sizes = st.sampled_from([0, 1, CHUNK, CHUNK + 1]) | st.integers(0, 200 * CHUNK)


def swap(files, loss, seed):
    rng, outputs, rounds = np.random.default_rng(seed), [io.BytesIO(), io.BytesIO()], 0
    ends = [
        Endpoint(io.BytesIO(data), len(data), out) for data, out in zip(files, outputs, strict=True)
    ]
    while not all(end.done for end in ends):
        packets = [end.next_packet() for end in ends]
        for end, packet in zip(ends, packets[::-1], strict=True):
            end.end_round(packet if rng.random() >= loss else None)
        rounds += 1
        assert rounds < 20000
    return [out.getvalue() for out in outputs[::-1]], rounds


@given(sizes, sizes, st.floats(0, 0.8), st.integers(0, 99))
def test_both_files_arrive_whatever_is_lost(first, second, loss, seed):
    files = [np.random.default_rng(size).bytes(size) for size in (first, second)]
    assert swap(files, loss, seed)[0] == files


def test_only_lost_chunks_are_repeated():
    assert swap([bytes(1000 * CHUNK)] * 2, 0.2, 1)[1] < 1000 / 0.8 * 1.05
