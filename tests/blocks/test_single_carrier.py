import pytest

from rigs.single_carrier import COUNT, arrivals


@pytest.mark.parametrize("sps", [2, 4, 8])
@pytest.mark.parametrize("kind", ["qpsk", "gmsk"])
def test_the_tail_brings_their_packets_through_both_ways(kind, sps):
    assert (
        sum(arrivals(kind, sps, with_tail=True)) >= 2 * COUNT * {"qpsk": 0.85, "gmsk": 0.95}[kind]
    )


def test_without_it_most_are_lost():
    assert max(arrivals("qpsk", 4, with_tail=False)) <= 2
