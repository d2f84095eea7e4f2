import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, twrelay

from support import OWN, PARTNER, burst, messages_of, noise, place, run


def test_it_tracks_an_estimator_in_every_run_and_skips_what_it_cannot_use(capfd):
    offsets = 3000 + 5000 * np.arange(100) * 1e-3
    parts = [(300 + 1000 * k, burst(hz / 1e6)) for k, hz in enumerate(offsets)]
    parts[50] = (50300, burst(0.05))  # past the range, so flagged
    samples = place(100_000, parts) + noise(1, 100_000, 0.1)
    top, store, tracker = gr.top_block(), blocks.message_debug(), twrelay.cfo_tracker(1e6)
    source = blocks.vector_source_c(samples.tolist())
    estimator = twrelay.cfo_estimator(OWN, PARTNER, 1e6)
    top.connect(source, estimator, blocks.null_sink(8))
    top.msg_connect(estimator, "cfo", tracker, "cfo")
    top.msg_connect(tracker, "cfo", store, "store")
    for junk in (pmt.PMT_T, pmt.to_pmt({"sample": 1, "cfo_hz": "high"})):
        tracker.to_basic_block()._post(pmt.intern("cfo"), junk)
    for _ in range(2):
        run(top)
        source.rewind()
    tracks = messages_of(store)
    assert len(tracks) == 2 * 99
    assert [t["tracked_hz"] for t in tracks[:99]] == [t["tracked_hz"] for t in tracks[99:]]
    last = tracks[-1]
    assert abs(last["tracked_hz"] - offsets[-1]) < 3 * last["tracked_std_hz"] < last["std_hz"]
    assert last["drift_hz_per_s"] == pytest.approx(5000, abs=600)
    assert capfd.readouterr().err.count("ignores messages") == 1
