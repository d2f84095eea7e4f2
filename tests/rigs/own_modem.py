"""Plain QPSK through the `samples` ports of two sources on virtual radios."""

import numpy as np
import pmt
from gnuradio import blocks, gr, twrelay
from gnuradio.twrelay.radio import virtual_usrp

from support import messages_of, run


def qpsk(seed, size):
    return np.exp(0.25j * np.pi * (2 * np.random.default_rng(seed).integers(4, size=size) + 1))


def exchange(plan, rounds, radio=None, senders=(1, 2), payload=qpsk, **settings):
    """(sent, heard) for each good round of both sources. `radio` has arguments for all three."""
    top, inboxes = gr.top_block(), {}
    for number, (role, address) in enumerate(virtual_usrp.addresses(**radio or {}).items()):
        address = virtual_usrp.stepping_for(address, plan.turnaround)
        node = twrelay.usrp_node(plan, role, address, rounds, flowgraph=top, **settings)
        for k in range(rounds * (number in senders)):
            samples = list(map(complex, payload([number, k], plan.payload_len)))
            pdu = pmt.cons(pmt.make_dict(), pmt.init_c32vector(len(samples), samples))
            node.round_block.sample_outbox.offer(pdu)
        if number and 3 - number in senders:
            inboxes[number] = blocks.message_debug()
            top.msg_connect(node, "samples", inboxes[number], "store")
    run(top)
    return [
        (payload([3 - number, fields["round"]], plan.payload_len), heard)
        for number, inbox in inboxes.items()
        for fields, heard in messages_of(inbox)
    ]


def symbol_error_rates(exchanged):
    """With hard decisions, and no correction of gain, phase or timing."""
    return np.array([np.mean(np.abs(np.angle(b * a.conj())) > np.pi / 4) for a, b in exchanged])
