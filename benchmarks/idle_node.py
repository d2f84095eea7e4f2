"""The processor time of a round block that has no packets, fed at 1 MS/s in packets of 2 ms.

Only the block's own thread counts. Give the path of another installation's Python, such as a
released one's, and the two are interleaved.
"""

import subprocess
import sys

import numpy as np

PROGRAM = """
import sys, time
import numpy as np, pmt
from gnuradio import blocks, gr, twrelay
from pathlib import Path

role, plan = sys.argv[1], getattr(twrelay, sys.argv[2])()
rng, tape = np.random.default_rng(1), np.zeros(plan.period, complex)
slot = plan.pair[0].samples + plan.pair[1].samples * np.exp(0.02j * np.arange(160))
if role == "relay":  # its first beacon is due one period, or else one answer, after the start
    at = (max(plan.period, plan.answer_at) + plan.answer_at + 80) % plan.period
    node = twrelay.relay_round(plan)
else:
    tape[500:][: len(plan.beacon)] = plan.beacon.samples(0)
    at, node = (650 + plan.forward_at) % plan.period, twrelay.source_round(plan, 1)
tape[at : at + 160] = slot
tape = 0.1 * tape + rng.normal(0, 0.003, (plan.period, 2)) @ [1, 1j]

class Radio(gr.sync_block):
    def __init__(self):
        gr.sync_block.__init__(self, "radio", [], [np.complex64])
        self.tape = np.tile(tape, 2).astype(np.complex64)

    def work(self, _, outputs):
        done = self.nitems_written(0)
        if not done:
            self.began = time.monotonic()
            now = pmt.make_tuple(pmt.from_uint64(0), pmt.from_double(0))
            self.add_item_tag(0, 0, pmt.intern("rx_time"), now)
        count = min(2000, len(outputs[0]))
        time.sleep(max(self.began + (done + count) / 1e6 - time.monotonic(), 0))
        outputs[0][:count] = self.tape[done % plan.period :][:count]
        return count

def seconds():
    threads = Path("/proc/self/task").iterdir()
    (ours,) = (t for t in threads if (t / "comm").read_text().startswith(role))
    return int((ours / "schedstat").read_text().split()[0]) / 1e9

top, radio = gr.top_block(), Radio()
top.connect(radio, node, blocks.null_sink(8))
top.start()
time.sleep(1)
before = seconds()
time.sleep(4)
print((seconds() - before) / 4, node.counts.ok / node.counts.rounds)
top.stop()
top.wait()
"""


def share(python, role, plan):
    said = subprocess.check_output([python, "-c", PROGRAM, role, plan], text=True)
    used, good = map(float, said.split()[-2:])
    assert good > 0.9, f"only {good:.0%} of the rounds were good"
    return used


if __name__ == "__main__":
    pythons = [sys.executable, *sys.argv[1:2]]
    for plan in ("RoundPlan", "PipelinedPlan"):
        for role in ("relay", "source"):
            runs = np.array([[share(python, role, plan) for python in pythons] for _ in range(2)])
            ratio = (
                f", {np.median(runs[:, 0] / runs[:, 1]):.2f} of the other's" if sys.argv[1:] else ""
            )
            print(f"{plan}, {role}: {np.median(runs[:, 0]):.1%} of a core{ratio}", flush=True)
