import pytest

from rigs.single_carrier import COUNT, arrivals


@pytest.mark.parametrize("sps", [2, 4, 8])
@pytest.mark.parametrize("kind", ["qpsk", "gmsk"])
def test_the_tail_brings_their_packets_through_both_ways(kind, sps):
    # QPSK delivers 88% at worst, and which packets it loses varies under load. With twice the
    # packets there, this share is almost four sigma below.
    least, count = {"qpsk": 0.75, "gmsk": 0.95}[kind], COUNT * (1 + ((kind, sps) == ("qpsk", 8)))
    assert sum(arrivals(kind, sps, with_tail=True, count=count)) >= 2 * count * least


def test_without_it_most_are_lost():
    assert max(arrivals("qpsk", 4, with_tail=False)) <= 2
