"""The second channel, through the stock USRP blocks."""

import gc
import itertools

import numpy as np
import pytest
from gnuradio import blocks, gr, uhd
from gnuradio.twrelay.radio import virtual_usrp

from support import run, tone, wait

FREQ, COUNT = 915e6, 20_000
NOISE = 0.14 * 10 ** (-30 / 20)  # the voltage that the default snr gives
serials = itertools.count()


@pytest.fixture(scope="module", autouse=True)
def quick_collections():
    """Close earlier tests' radios, and hide all that is left from the garbage collector."""
    gc.collect()
    gc.freeze()
    yield
    gc.unfreeze()


@pytest.fixture(autouse=True)
def own_world():
    """A world lasts until its last radio closes, and one on the wall clock stays so."""
    gc.collect()
    yield
    gc.collect()


def opened(make, serial, channels, **arguments):
    virtual_usrp.load()
    address = virtual_usrp.address(f"two-{serial}", **arguments)
    block = make(address, uhd.stream_args("fc32", channels=channels))
    for k in range(len(channels)):
        block.set_center_freq(FREQ, k)
        block.set_gain(20, k)
    return block


def heard(channels, sent=(0.5, 0), gains=(), **arguments):
    """One row for each channel. `sent` is a tone's amplitude on each channel of another radio."""
    gc.collect()
    source = opened(uhd.usrp_source, "rx", channels, **arguments)
    # A model carries on after a late start, which the wall clock may bring.
    sink = opened(uhd.usrp_sink, "tx", list(range(len(sent))), ppm=2, linewidth=50, model="b200")
    for k, gain in enumerate(gains):
        source.set_gain(gain, k)
    sink.set_time_now(uhd.time_spec(1.0))
    sink.set_start_time(uhd.time_spec(1.1))  # or gr-uhd picks one by the number of channels
    sending, hearing = gr.top_block(), gr.top_block()
    for k, amplitude in enumerate(sent):
        sending.connect(blocks.vector_source_c(amplitude * tone(0.01, 100), True), (sink, k))
    stores = [blocks.vector_sink_c() for _ in channels]
    for k, store in enumerate(stores):
        hearing.connect((source, k), blocks.head(gr.sizeof_gr_complex, COUNT), store)
    sending.start()
    try:
        source.set_start_time(uhd.time_spec(source.get_time_now().get_real_secs() + 0.3))
        run(hearing, 30)
    finally:
        sending.stop()
        wait(sending, 30)
    return np.array([store.data() for store in stores])


def ratio(rows):
    return np.vdot(rows[0], rows[1]) / np.vdot(rows[0], rows[0])


def test_a_channel_is_the_same_alone_and_in_either_order():
    both = heard([0, 1])
    np.testing.assert_allclose(heard([0], sent=[0.5]), both[:1], atol=1e-5)
    np.testing.assert_allclose(heard([1]), both[1:], atol=1e-5)
    np.testing.assert_allclose(heard([1, 0]), both[::-1], atol=1e-5)


def test_the_antennas_share_an_oscillator_but_not_their_paths():
    ratios = []
    for seed in 1, 2:
        rows = heard([0, 1], seed=seed, snr=200, ppm=-3, linewidth=100)
        ratios.append(ratio(rows))
        assert abs(rows).min() > 0.01
        np.testing.assert_allclose(rows[1], ratios[-1] * rows[0], atol=1e-4)
    assert min(abs(a - b) for a, b in itertools.combinations([1, *ratios], 2)) > 0.1


def test_each_has_its_own_noise_and_gain_and_the_second_sends_nothing():
    rows = heard([0, 1], sent=(0, 0.5), gains=(20, 40))
    assert np.std(rows, axis=1) == pytest.approx([NOISE, 10 * NOISE], rel=0.03)
    assert abs(np.corrcoef(rows)[0, 1]) < 0.03


def test_the_wall_clock_and_the_shared_air_have_the_same_paths(tmp_path):
    stepped = ratio(heard([0, 1], snr=200))
    for clock in {"real_time": 1}, {"air": tmp_path}:
        assert ratio(heard([0, 1], snr=200, **clock)) == pytest.approx(stepped, rel=0.05)


def test_tuning_either_channel_tunes_both():
    source = opened(uhd.usrp_source, "tuned", [0, 1])
    source.set_subdev_spec("A:0 A:1", 0)
    source.set_center_freq(2.4e9, 1)
    assert [source.get_center_freq(k) for k in (0, 1)] == [2.4e9] * 2


@pytest.mark.parametrize("model", [{}, {"model": "b200"}])
@pytest.mark.parametrize("counts", [(2, 1), (1, 2), (2, 2)])
@pytest.mark.parametrize("order", [1, -1])
def test_only_a_b200_refuses_three_channels(model, counts, order):
    serial, makers = next(serials), (uhd.usrp_source, uhd.usrp_sink)[::order]
    first, second = (
        opened(make, serial, list(range(count)), **model)
        for make, count in zip(makers, counts, strict=True)
    )
    first.start()
    if model and sum(counts) == 3:
        with pytest.raises(RuntimeError, match="2 RX 1 TX and 1 RX 2 TX"):
            second.start()
    else:
        second.start()


def test_what_a_model_cannot_stream_is_refused():
    fast = opened(uhd.usrp_source, "fast", [0, 1], model="b200", master_clock_rate=32e6)
    with pytest.raises(RuntimeError, match=r"at most 30\.72 MHz"):
        fast.start()
    with pytest.raises((RuntimeError, IndexError), match="channel 1"):
        opened(uhd.usrp_source, "single", [0, 1], model="n210")
