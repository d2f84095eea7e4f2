"""ping and iperf3 through `twrelay tunnel`, on virtual radios that wait for nobody. Run it as root.

Traffic stays between two new namespaces. Other options go to the command, as in --rate 2M.
"""

import argparse
import json
import os
import statistics
import sys
import tempfile
import threading
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from namespaces import ADDRESSES, ROLES, obstacle, round_trips, tunnel


def resident_mb(processes):
    pages = sum(int(Path(f"/proc/{p.pid}/statm").read_text().split()[1]) for p in processes)
    return pages * os.sysconf("SC_PAGESIZE") / 1e6


def stolen_seconds():
    """For which a virtual machine's host has kept its cores from it."""
    return int(Path("/proc/stat").read_text().split()[8]) / os.sysconf("SC_CLK_TCK")


def keep_latest(process, counts):
    for line in map(json.loads, process.stdout):
        counts[line["role"]] = line


def measure(seconds, air, options):
    counts = {}
    with tunnel("--real-time", "--duration", seconds + 120, *options, air=air) as running:
        processes, near, far = running
        for process in processes:
            threading.Thread(target=keep_latest, args=(process, counts), daemon=True).start()
        for size in (84, 1500):
            times = round_trips(near, 30, size, interval=0.2)
            median = statistics.median(times or [float("nan")])
            print(f"ping, {size} bytes: {len(times)} of 30, median {median:.0f} ms", flush=True)
        # With no interval reports, which would fill its unread pipe and stall a long run.
        server = far.start("iperf3", "-s", "-1", "-i", 0, "--forceflush", "-B", ADDRESSES[1])
        server.stdout.readline()  # it listens
        before, memory, stolen = dict(counts), resident_mb(processes), stolen_seconds()
        client = near.start(
            "iperf3", "-c", ADDRESSES[1], "--bidir", "-J", "-i", 0, "-l", 1448, "-t", seconds
        )
        result, after = json.loads(client.communicate(timeout=seconds + 60)[0]), dict(counts)
        if "error" in result:
            sys.exit(f"iperf3 failed: {result['error']}; the last counts were {counts}")
        end = result["end"]
        rates = [end[f"sum_received{way}"]["bits_per_second"] for way in ("", "_bidir_reverse")]
        print("iperf3 --bidir: {:.0f} and {:.0f} kb/s".format(*(rate / 1e3 for rate in rates)))
        for role in ROLES:
            names = ("ok", "rounds", "late_bursts", "overflows", "bad_frames")
            ok, rounds, *faults = (after[role].get(n, 0) - before[role].get(n, 0) for n in names)
            print(
                f"{role} under load: {ok / rounds:.1%} of {rounds} rounds good; "
                "late {}, overflows {}, bad frames {}; ".format(*faults)
                + f"it can keep a turnaround of {after[role].get('turnaround_ms')} ms"
            )
        print(f"resident MB: {memory:.0f} before, {resident_mb(processes):.0f} after")
        print(f"load average {os.getloadavg()[0]:.1f} on {os.cpu_count()} cores")
        print(f"stolen by the host: {(stolen_seconds() - stolen) / seconds / os.cpu_count():.1%}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("--seconds", type=int, default=60, help="of iperf3")
    parser.add_argument("--three", action="store_true", help="run each node in its own process")
    args, options = parser.parse_known_args()
    if reason := obstacle("iperf3"):
        sys.exit(f"skipped: {reason}")
    with tempfile.TemporaryDirectory() as folder:
        measure(args.seconds, folder if args.three else None, options)
