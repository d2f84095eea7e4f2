"""The tunnel's round on imperfect virtual radios."""

import gc

import numpy as np
import pytest
from gnuradio.twrelay import PipelinedPlan
from gnuradio.twrelay.radio.round.alignment import Alignment

from rigs.virtual_link import exchange


@pytest.mark.parametrize("radios", [{"linewidth": 8, "image": -35}, {"relay_apart": 20}], ids=str)
def test_packets_cross_under_a_moving_echo(radios):
    result = exchange(10, **radios)
    assert result.arrived == [1, 1] and max(result.echo_left_db) < -12


def test_a_moving_radio_shifts_its_partners_estimate_by_its_doppler():
    result = exchange(3, ppm=0, multipath=0, snr=70, doppler=(0, 0, 40))
    # At source 1 only the partner's uplink moves. At source 2, its downlink does.
    for outcomes in result.outcomes:
        assert [o.burst.cfo_hz for o in outcomes] == pytest.approx([40] * 3, abs=4)


@pytest.mark.parametrize(
    ("latency", "released"), [((20, 70, 20), 0), ((20, 20, 70), 1), ((20, 60, 20), 2)]
)
def test_the_sources_line_up_within_ten_rounds(latency, released):
    """A radio's latency delays both the beacon and the answer."""

    def never_move(experiment):
        if released:
            experiment.nodes[f"source{released}"].node._alignment.note = lambda *_: None

    result = exchange(13, prepare=never_move, latency=latency)
    assert abs(result.skews[0]) > 75 and np.abs(result.skews[10:]).max() <= 3
    for outcomes in result.outcomes:
        assert outcomes[0].status in ("ok", "flagged: skew") and outcomes[-1].status == "ok"
        assert abs(outcomes[0].skew) == pytest.approx(abs(result.skews[0]), abs=3)


@pytest.mark.parametrize("seed", [2, 3])
def test_a_source_that_waits_alone_imagines_no_partner(seed):
    gc.collect()  # true time starts again only once every earlier radio has closed
    result = exchange(30, seed, linewidth=8, image=-35, deaf=("99:1", "99:1", "0:1.1"))
    alone, met = result.outcomes[0][:20], result.outcomes[0][-3:]
    assert [(o.burst, o.skew) for o in alone] == [(None, None)] * 20
    assert [o.status for o in met] == ["ok"] * 3


def test_a_shift_that_shows_no_partner_is_given_up():
    alignment, shifts = Alignment(PipelinedPlan(), 1), []
    for skew in [150] + [None] * 20:
        alignment.note(skew, alignment.shift)
        shifts.append(alignment.shift)
    assert shifts == [-150] * 17 + [0] * 4


def test_sources_that_are_in_line_stay_where_they_are():
    alignment = Alignment(PipelinedPlan(), 1)
    for skew in (1.5, -1.5, None, 5000):
        alignment.note(skew, 0)
    assert alignment.shift == 0
    for _ in range(3):  # rounds that were under way when it moved
        alignment.note(30, 0)
    assert alignment.shift == -30
