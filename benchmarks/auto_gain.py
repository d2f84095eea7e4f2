"""How soon `rx_gain="auto"` settles on virtual B200s, from 25 dB too loud or too faint."""

import gc

import numpy as np
from gnuradio import gr, twrelay
from gnuradio.twrelay.radio import virtual_usrp
from gnuradio.twrelay.radio.round.plan import ROLES

ROUNDS, SEEDS = 100, 10
ROUGH = {"model": "b200", "linewidth": 4, "image": -35, "bits": 8}
# The transmit gain, the SNR, and a factor on the distances. They put the relay 25 dB off.
CASES = {"too loud": (43, 15, 1), "too faint": (0, 62, 2.2)}


def run(tx_gain, snr, farther, seed):
    """Each node's rounds, as (number, status, receive gain, peak)."""
    top, plan, rows = gr.top_block(), twrelay.RoundPlan(payload_len=0, turnaround=0.02), []
    for role, ppm, pos in zip(
        ROLES, (3.1, -1.7, 2.6), (0, -30 * farther, 45 * farther), strict=True
    ):
        address = virtual_usrp.address(role, ppm=ppm, pos=pos, snr=snr, seed=seed, **ROUGH)
        node = twrelay.usrp_node(plan, role, address, ROUNDS, tx_gain=tx_gain, rx_gain="auto")
        rows.append(own := [])
        node.round_block.listeners.append(
            lambda o, own=own, gains=node.usrp.gains: own.append(
                (o.round, o.status, gains["RX"], o.level_db)
            )
        )
        top.connect(node)
    top.run()
    return rows


for name, case in CASES.items():
    settled, peaks, good = [], [], []
    for seed in range(SEEDS):
        for rows in run(*case, seed):
            rows = [row for row in rows if row[0] < ROUNDS]
            settled.append(max((row[0] + 1 for row in rows if row[2] != rows[-1][2]), default=0))
            peaks.append(np.median([row[3] for row in rows[40:] if row[3] is not None]))
            good.append(sum(row[1] == "ok" for row in rows) / ROUNDS)
        gc.collect()  # closes the radios
    print(
        f"{name}: last change by round {max(settled)} (median {np.median(settled):.0f}), "
        f"peaks {min(peaks):.0f} to {max(peaks):.0f} dBFS, good rounds {np.mean(good):.1%}"
    )
