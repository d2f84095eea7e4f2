from types import SimpleNamespace

import pytest
from gnuradio.twrelay import RoundPlan
from gnuradio.twrelay.radio.usrp.opening import lo_offset_for
from gnuradio.twrelay.radio.usrp.read_back import Usrp, check_distinct

MISSED = 36.8e6 + 0.27  # a master clock for 2.3 MS/s


def radio(rate, clock=32e6, model="B210", address="", rx=0, tx=0):
    def side(error):
        return SimpleNamespace(
            get_usrp_info=lambda _: {"mboard_serial": "31A", "mboard_id": model},
            get_center_freq=lambda _: 915e6 + error,
            get_samp_rate=lambda: clock / round(clock / rate),
            get_clock_rate=lambda _: clock,
            get_gain=lambda _: 20,
            get_gain_range=lambda _: SimpleNamespace(start=lambda: 0, stop=lambda: 76),
        )

    usrp = Usrp("relay", address)
    usrp.attach({"RX": side(rx), "TX": side(tx)})
    return usrp


@pytest.mark.parametrize("model", ["B200", "B210", "B205mini"])
def test_a_b200_that_would_reload_its_time_is_refused(model):
    with pytest.raises(ValueError, match=r"by 0.27 Hz.*2.5M.*master_clock_rate=36800000 "):
        radio(2.3e6, MISSED, model).check_tuning(RoundPlan(2.3e6))


@pytest.mark.parametrize(
    ("rate", "clock", "model", "address"),
    [
        (2.5e6, 40e6 + 0.05, "B200", ""),
        (2.3e6, MISSED, "B200", "serial=31A,master_clock_rate=36800000"),
        (100e6 / 33, 100e6, "N210r4", ""),
    ],
)
def test_a_clock_that_uhd_leaves_alone_is_accepted(rate, clock, model, address):
    radio(rate, clock, model, address).check_tuning(RoundPlan(rate))


@pytest.mark.parametrize(
    ("rate", "rx", "tx", "said"),
    [
        (1e6, 30, -30, "-60.0 Hz"),
        (1e6, -90, 90, "+180.0 Hz"),
        (1e6, 50, 95, None),
        (2e6, 30, -30, None),
    ],
)
def test_sides_far_apart_get_one_warning(rate, rx, tx, said):
    usrp, warnings = radio(rate, rx=rx, tx=tx), []
    for running in (False, True):
        usrp.check_tuning(RoundPlan(rate), running)
        warnings += usrp.new_warnings()
    assert [said in warning for warning in warnings] == ([True] if said else [])


def test_a_clock_that_was_fixed_for_two_antennas_is_accepted():
    usrp = radio(2.3e6, MISSED)
    usrp.fixed_clock = True
    usrp.check_tuning(RoundPlan(2.3e6))


@pytest.mark.parametrize(
    ("model", "clock", "rate", "advice"),
    [
        ("x410", 245.76e6, 1e6, "Add master_clock_rate=250e6 "),
        ("n310", 122.88e6, 1e6, "Add master_clock_rate=125e6 "),
        ("n310", 125e6, 2e6, "makes 1M, 2.5M, 5M$"),
        ("N210r4", 100e6, 3e6, "makes 1M, 2M, 2.5M, 4M, 5M$"),
    ],
)
def test_the_rates_that_are_advised_suit_the_master_clock(model, clock, rate, advice):
    with pytest.raises(ValueError, match=advice):
        radio(rate, clock, model).check_tuning(RoundPlan(rate))


@pytest.mark.parametrize("rate", [1e6, 7.68e6, 8e6, 10e6, 15e6])
def test_the_band_stays_inside_a_b210s_clock_for_two_antennas(rate):
    clock = max(rate * 2**k for k in range(10) if rate * 2**k <= 30.72e6)
    offset = lo_offset_for(None, rate, clock, 56e6)
    assert offset + rate / 2 <= 0.4 * clock and offset == (rate if rate <= 7.68e6 else 0)


def test_an_offset_that_was_asked_for_is_kept_with_a_warning():
    with pytest.warns(UserWarning, match="room for 7.5e.06 Hz"):
        assert lo_offset_for(25e6, 25e6, 100e6, 40e6) == 25e6


def test_two_n210s_as_sold_are_told_how_to_differ():
    with pytest.raises(ValueError, match="usrp_burn_mb_eeprom"):
        check_distinct(Usrp(role, "addr=192.168.10.2") for role in ("relay", "source1"))
