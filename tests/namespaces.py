"""Network namespaces that hold only what a test puts there, and end with their processes."""

import contextlib
import re
import shutil
import subprocess
import sys

ADDRESSES = ("192.0.2.1", "192.0.2.2")
ROLES = ("relay", "source1", "source2")
DEVICES = ("twr1", "twr2")
COMMAND = (sys.executable, "-m", "gnuradio.twrelay")


def obstacle(*more_tools, tun=True):
    """Why no namespace can be made here, with a tunnel in it if `tun`; or None."""
    for tool in ("unshare", "nsenter", "ip", *["ping"] * tun, *more_tools):
        if not shutil.which(tool):
            return f"{tool} is not installed"
    trial = [
        "unshare",
        "--net",
        "ip",
        *("tuntap add mode tun" if tun else "link set lo up").split(),
    ]
    done = subprocess.run(trial, capture_output=True, text=True, timeout=20)
    return f"TUN or namespaces are not allowed: {done.stderr.strip()}" if done.returncode else None


class Namespace(contextlib.ExitStack):
    def __init__(self):
        super().__init__()
        holder = self._start(["unshare", "--net", "cat"], stdin=subprocess.PIPE)
        print(file=holder.stdin, flush=True)
        assert holder.stdout.readline(), "unshare failed"  # cat echoes only from inside
        self.pid = holder.pid

    def _start(self, words, **options):
        process = subprocess.Popen(
            list(map(str, words)), stdout=subprocess.PIPE, text=True, **options
        )
        self.enter_context(process)
        self.callback(process.kill)
        return process

    def start(self, *words, **options):
        return self._start(["nsenter", "--net", "--target", self.pid, *words], **options)

    def run(self, *words):
        return self.start(*words).communicate(timeout=60)[0]


def join(home, near, far):
    """Move the two devices from `home`, and give them their addresses."""
    for space, device, address in zip((near, far), DEVICES, ADDRESSES, strict=True):
        home.run("ip", "link", "set", device, "netns", space.pid)
        space.run("ip", "address", "add", f"{address}/30", "dev", device)
        space.run("ip", "link", "set", device, "up")


@contextlib.contextmanager
def tunnel(*options, air=None, command=COMMAND, **popen_options):
    """Gives the running commands, and the namespaces of source 1 and source 2.

    With a folder as `air`, there is a command for each node.
    """
    with Namespace() as home, Namespace() as near, Namespace() as far:
        words = [*command, "tunnel", "--virtual", "--freq", "915M", "--json"]
        words += ["--interval", 0.5, *options]
        roles = [["--air", air, "--role", role] for role in ROLES] if air else [[]]
        processes = [home.start(*words, *role, **popen_options) for role in roles]
        assert all(process.stdout.readline() for process in processes), "the tunnel did not start"
        join(home, near, far)
        yield processes, near, far


def round_trips(near, count, size, interval):
    """In ms, of the pings of `size` bytes that came back whole."""
    options = ["-n", "-M", "do", "-c", count, "-s", size - 28, "-i", interval, "-w", 40]
    said = near.run("ping", *options, ADDRESSES[1])
    assert "wrong data" not in said and "DUP" not in said
    replies = re.findall(r"icmp_seq=(\d+) .*time=([\d.]+)", said)
    return [float(ms) for number, ms in replies if int(number) <= count]
