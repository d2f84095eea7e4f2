"""Packets of 1,500 bytes, both ways at once, through the tunnel's round on virtual radios."""

import itertools
from dataclasses import dataclass

import numpy as np
from gnuradio import twrelay, uhd
from gnuradio.twrelay.radio import virtual_usrp
from gnuradio.twrelay.radio.experiment import Experiment
from gnuradio.twrelay.radio.round.plan import ROLES, SOURCES
from gnuradio.twrelay.radio.usrp.opening import Frontend
from gnuradio.twrelay.radio.virtual_usrp import POSITIONS


@dataclass
class Result:
    arrived: list[float]  # the share of the packets sent, at each source
    outcomes: list[list]  # each source's
    echo_left_db: list[float]
    skews: np.ndarray  # true, in samples, of each round that both answered


def exchange(rounds, seed=1, relay_apart=0.0, prepare=None, **arguments):
    """`arguments` are for every virtual radio. A tuple has one value for each role."""
    devices = {
        role: virtual_usrp.address(
            f"link-{role}",
            **{"ppm": (3.1, -1.7, 2.6)[k], "pos": POSITIONS[k], "seed": seed}
            | {key: v[k] if isinstance(v, tuple) else v for key, v in arguments.items()},
        )
        for k, role in enumerate(ROLES)
    }
    plan = twrelay.PipelinedPlan()
    experiment = Experiment(devices, plan, Frontend(), rounds)
    if relay_apart:
        sink = experiment.radios["relay"].uhd_sink
        sink.set_center_freq(uhd.tune_request(plan.freq + relay_apart), 0)
    inboxes, outcomes, left = [set(), set()], [[], []], []
    packets = [[np.random.default_rng([k, n]).bytes(1500) for n in range(rounds)] for k in (0, 1)]
    for k, role in enumerate(SOURCES):
        node, waiting = experiment.nodes[role], iter(packets[k])

        def top_up(_=None, node=node, waiting=waiting):
            for packet in itertools.islice(waiting, 6 - len(node.outbox)):
                node.outbox.put(packet)

        top_up()
        node.listeners += [top_up, outcomes[k].append]
        node.packet_listeners += [inboxes[k].add, lambda _, n=node: left.append(n.echo_left_db)]
    if prepare:
        prepare(experiment)
    assert experiment.run_until(lambda: False)
    delays = [arguments["latency"][k] if "latency" in arguments else 20 for k in (1, 2)]
    one, two = (
        1e6 * np.array(virtual_usrp.sent_at(f"link-{role}")) + delay + abs(position) / 299.8
        for role, delay, position in zip(SOURCES, delays, POSITIONS[1:], strict=True)
    )
    arrived = [len(inboxes[k] & set(packets[1 - k])) / rounds for k in (0, 1)]
    return Result(arrived, outcomes, left, one - two if len(one) == len(two) else np.zeros(0))
