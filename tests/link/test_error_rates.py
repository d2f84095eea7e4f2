import pytest

from rigs.link_errors import TrialLink, error_rates, goodput


def test_uncoded_qpsk_is_within_1_5_db_of_the_ideal_receiver():
    ideal, ours = error_rates("ideal", 23, 200, 1)[0], error_rates("rotated", 24.5, 200, 1)[0]
    assert ideal == pytest.approx(1e-2, rel=0.3)
    assert ours < ideal


@pytest.mark.parametrize("impairment", [{"ppm": 10}, {"offset": 0.0}])
def test_packet_loss_at_25_db(impairment):
    assert goodput(TrialLink(25, 2, **impairment), 100)[1] <= 0.05


def test_two_slots_beat_four():
    two_way, one_way = (goodput(TrialLink(25, 3), 100, one_way)[0] for one_way in (False, True))
    assert two_way >= 1.8 * one_way > 0
