import numpy as np
from gnuradio import blocks, twrelay
from gnuradio.twrelay.radio import virtual_usrp
from gnuradio.twrelay.radio.experiment import Experiment
from gnuradio.twrelay.radio.usrp.opening import Frontend

from support import messages_of, post_packets, run


def test_packets_cross_on_the_virtual_radios():
    ppms = {"relay": 0, "source1": 5, "source2": -5}
    devices = {role: virtual_usrp.address(f"link-{role}", ppm=ppm) for role, ppm in ppms.items()}
    experiment = Experiment(devices, twrelay.RoundPlan(freq=2.45e9), Frontend(), rounds=6)
    rng, inboxes = np.random.default_rng(1), [blocks.message_debug() for _ in range(2)]
    sent = [[rng.bytes(n) for n in sizes] for sizes in ((200, 280, 0, 5, 200, 200), (100, 200))]
    for k in (0, 1):
        post_packets(experiment.nodes[f"source{k + 1}"], sent[k])
        experiment.msg_connect(experiment.nodes[f"source{k + 1}"], "pdus", inboxes[k], "store")
    run(experiment)
    assert [[bytes(data) for _, data in messages_of(inbox)] for inbox in inboxes] == sent[::-1]
