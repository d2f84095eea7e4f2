"""GNU Radio's stock OFDM modem through the relay, on three virtual radios."""

import subprocess
import sys

from support import command

PACKETS, SIZE = 20, 50
DRIVER = f"""
from pathlib import Path
from usrp_ofdm import usrp_ofdm
top = usrp_ofdm(packets={PACKETS})
top.run()
for k, sink in (1, top.received_1), (2, top.received_2):
    Path(f"sent{{k}}").write_bytes(top.payloads[k - 1])
    Path(f"received{{k}}").write_bytes(bytes(sink.data()))
"""


def packets_in(path):
    data = path.read_bytes()
    return {data[k : k + SIZE] for k in range(0, len(data), SIZE)}


def test_95_percent_of_the_packets_arrive_intact_each_way(tmp_path):
    assert command("grc", "--compile", tmp_path, "usrp_ofdm").returncode == 0
    subprocess.run([sys.executable, "-c", DRIVER], cwd=tmp_path, check=True, timeout=120)
    for source, partner in (1, 2), (2, 1):
        sent = packets_in(tmp_path / f"sent{partner}")
        received = packets_in(tmp_path / f"received{source}")
        assert len(sent) == PACKETS and received <= sent
        assert len(received) >= 0.95 * PACKETS
