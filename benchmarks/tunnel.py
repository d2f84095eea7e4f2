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
from collections import Counter
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from namespaces import ADDRESSES, COMMAND, ROLES, obstacle, round_trips, tunnel

FAULTS = ("late_bursts", "overflows", "shed_rounds", "shed_frames", "bad_frames")
# Gives the command of a release the two options that it lacks.
WITH_OPTIONS = """
import argparse, os, sys
os.environ["OPENBLAS_NUM_THREADS"] = "1"
from gnuradio.twrelay import PipelinedPlan, cli, source_round
parser = argparse.ArgumentParser(allow_abbrev=False)
parser.add_argument("--modulation", default="qpsk")
parser.add_argument("--payload-len", type=int, default=PipelinedPlan.payload_len)
ours, sys.argv[1:] = parser.parse_known_args()
source_round.__init__.__kwdefaults__["modulation"] = ours.modulation
usual = PipelinedPlan.__init__
PipelinedPlan.__init__ = lambda *a, **k: usual(*a, **k | {"payload_len": ours.payload_len})
sys.exit(cli.main())
"""


def resident_mb(processes):
    pages = sum(int(Path(f"/proc/{p.pid}/statm").read_text().split()[1]) for p in processes)
    return pages * os.sysconf("SC_PAGESIZE") / 1e6


def stolen_seconds():
    """For which a virtual machine's host has kept its cores from it."""
    return int(Path("/proc/stat").read_text().split()[8]) / os.sysconf("SC_CLK_TCK")


def processor_ms(processes):
    """So far, of the threads of the virtual radios and of all the others."""
    used = Counter()
    for thread in (t for p in processes for t in Path(f"/proc/{p.pid}/task").iterdir()):
        whose = "radios" if (thread / "comm").read_text().startswith("usrp_") else "nodes"
        used[whose] += int((thread / "schedstat").read_text().split()[0]) / 1e6
    return used


def keep_latest(process, counts, all_heard):
    for line in map(json.loads, process.stdout):
        counts[line["role"]] = line
        if len(counts) == len(ROLES):
            all_heard.set()


def iperf(near, far, seconds):
    """In kb/s each way. Both are 0 if the link is too poor for the test to end."""
    # With no interval reports, which would fill its unread pipe and stall a long run.
    server = far.start("iperf3", "-s", "-1", "-i", 0, "--forceflush", "-B", ADDRESSES[1])
    server.stdout.readline()  # it listens
    words = ["iperf3", "-c", ADDRESSES[1], "--bidir", "-J", "-i", 0, "-l", 1448, "-t", seconds]
    said = near.start("timeout", "-s", "KILL", seconds + 30, *words).communicate()[0]
    end = json.loads(said or "{}").get("end", {})
    sums = (end.get(f"sum_received{way}", {}) for way in ("", "_bidir_reverse"))
    return [each.get("bits_per_second", 0) / 1e3 for each in sums]


def measure(command, args, options):
    """Return one run's figures by name."""
    counts, figures, all_heard = {}, {}, threading.Event()
    words = "--real-time", "--duration", args.seconds + 150, *options
    with (
        tempfile.TemporaryDirectory() as air,
        tunnel(*words, air=air if args.three else None, command=command) as (processes, near, far),
    ):
        for process in processes:
            follow = process, counts, all_heard
            threading.Thread(target=keep_latest, args=follow, daemon=True).start()
        assert all_heard.wait(30), "a node gave no counts"
        times = [ms for size in (84, 1500) for ms in round_trips(near, args.pings, size, 0.2)]
        figures["pings returned, %"] = 50 * len(times) / args.pings
        figures["ping, ms"] = statistics.median(times or [float("nan")])
        before, used, stolen = dict(counts), processor_ms(processes), stolen_seconds()
        rates = iperf(near, far, args.seconds)
        after, memory = dict(counts), resident_mb(processes)
        used, stolen = processor_ms(processes) - used, stolen_seconds() - stolen

    def added(name, roles=ROLES):
        return sum(after[role].get(name, 0) - before[role].get(name, 0) for role in roles)

    seconds, sources = added("time_s") / len(ROLES), ROLES[1:]
    good = max(added("ok", sources) / len(sources), 1)
    return figures | {
        "TCP, slower way, kb/s": min(rates),
        "TCP, faster way, kb/s": max(rates),
        "good rounds, %": 100 * added("ok", sources) / max(added("rounds", sources), 1),
        **{name.replace("_", " "): added(name) for name in FAULTS},
        "ms for a good round": used.total() / good,
        "  without the radios": used["nodes"] / good,
        "cores used": used.total() / 1e3 / seconds,
        "resident MB": memory,
        "stolen by the host, %": 100 * stolen / seconds / os.cpu_count(),
    }


def spread(values):
    return f"{statistics.median(values):7.4g} ({min(values):.4g} to {max(values):.4g})".ljust(28)


def main():
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("--seconds", type=int, default=20, help="of iperf3 in each run")
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--pings", type=int, default=10, help="of each size, in each run")
    parser.add_argument("--three", action="store_true", help="run each node in its own process")
    parser.add_argument("--against", metavar="PYTHON", help="of a release, to run by turns with")
    args, options = parser.parse_known_args()
    if reason := obstacle("iperf3"):
        sys.exit(f"skipped: {reason}")
    os.environ.setdefault("GR_CONF_LOG_LOG_FILE", os.devnull)  # it has a line for each late burst
    commands = [COMMAND] + [[args.against, "-c", WITH_OPTIONS]] * bool(args.against)
    runs = [[measure(each, args, options) for each in commands] for _ in range(args.runs)]
    print("The median and range of this one" + ", the other, and their ratio" * bool(args.against))
    for name in runs[0][0]:
        columns = list(zip(*([each[name] for each in run] for run in runs), strict=True))
        if args.against and all(columns[1]):
            columns.append([ours / theirs for ours, theirs in zip(*columns, strict=True)])
        print(f"{name:24}", *map(spread, columns))


if __name__ == "__main__":
    main()
