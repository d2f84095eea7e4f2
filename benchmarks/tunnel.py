"""ping and iperf3 through `twrelay tunnel` on virtual radios. Run it as root.

An argument gives iperf3's seconds (default 30). Traffic stays between two new namespaces.
"""

import json
import os
import statistics
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from namespaces import ADDRESSES, obstacle, round_trips, tunnel


def resident_mb(process):
    pages = int(Path(f"/proc/{process.pid}/statm").read_text().split()[1])
    return pages * os.sysconf("SC_PAGESIZE") / 1e6


def main(seconds):
    if reason := obstacle("iperf3"):
        sys.exit(f"skipped: {reason}")
    with tunnel("--duration", seconds + 120) as (process, near, far):
        for size in (84, 1500):
            times = round_trips(near, 30, size, interval=0.2)
            median = statistics.median(times or [float("nan")])
            print(f"ping, {size} bytes: {len(times)} of 30, median {median:.0f} ms", flush=True)
        # With no interval reports, which would fill its unread pipe and stall a long run.
        server = far.start("iperf3", "-s", "-1", "-i", 0, "--forceflush", "-B", ADDRESSES[1])
        server.stdout.readline()  # it listens
        client = near.start(
            "iperf3", "-c", ADDRESSES[1], "--bidir", "-J", "-i", 0, "-l", 1448, "-t", seconds
        )
        memory = []
        for line in process.stdout:
            counts = json.loads(line)
            memory.append(resident_mb(process))
            if counts["role"] == "source2" and client.poll() is not None:
                break
        result = json.loads(client.communicate(timeout=60)[0])
        if "error" in result:
            sys.exit(f"iperf3 failed: {result['error']}; the last counts were {counts}")
        end = result["end"]
        rates = [end[f"sum_received{way}"]["bits_per_second"] for way in ("", "_bidir_reverse")]
        print("iperf3 --bidir: {:.0f} and {:.0f} kb/s".format(*(rate / 1e3 for rate in rates)))
        print("resident MB:", *(f"{mb:.1f}" for mb in memory[:: max(len(memory) // 8, 1)]))
        print(f"{counts}\nload average {os.getloadavg()[0]:.1f} on {os.cpu_count()} cores")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 30)
