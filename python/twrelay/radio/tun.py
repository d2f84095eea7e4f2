"""A Linux TUN device that lasts as long as it is open.

The stock TUNTAP PDU block never closes its device, takes over one that exists, and aborts the
process when its device is deleted. A command should do none of these.
"""

import errno
import os
import re
import select
import struct
import sys
import threading
from collections.abc import Callable

CLONE_DEVICE = "/dev/net/tun"
TUNSETIFF, IFF_TUN, IFF_NO_PI, IFF_TUN_EXCL = 0x400454CA, 0x0001, 0x1000, 0x8000
# A flood is read at this pace, so that it cannot starve the radios. The kernel drops the rest.
BATCH, REST = 64, 0.005


def check_name(name: str) -> str:
    if not re.fullmatch(r"\w[\w.-]{0,14}", name, re.ASCII):
        raise ValueError(f"a device's name is 1 to 15 letters, digits, _, . or -; got {name!r}")
    return name


class Tun:
    """A new device, which is down and has no address. `error` says why it stopped being read.

    `unwritten` counts the packets that it did not take, and `say` is told each cause once.
    """

    def __init__(self, name: str, say: Callable[[str], None]) -> None:
        self.name, self.unwritten = check_name(name), 0
        self._say, self._said = say, set[int | None]()
        self.error: Exception | None = None
        self._closing = threading.Event()
        self._reader: threading.Thread | None = None
        try:
            self._fd = _create(name)
        except OSError as error:
            raise RuntimeError(f"cannot make the device {name}: {_reason(error)}") from None

    def read_into(self, take: Callable[[bytes], None]) -> None:
        """From now on, call `take` with each packet that the host sends, in another thread."""
        self._reader = threading.Thread(target=self._read, args=(take,), daemon=True)
        self._reader.start()

    def write(self, packet: bytes) -> None:
        try:
            os.write(self._fd, packet)
        except OSError as error:
            self.unwritten += 1
            if error.errno not in self._said:
                self._said.add(error.errno)
                cause = {
                    errno.EIO: f"it is down; bring it up with `ip link set {self.name} up`",
                    errno.EINVAL: "that is not an IP packet",
                }.get(error.errno or 0, error.strerror)
                self._say(
                    f"{self.name} did not take a packet: {cause}. Any more are only counted, as "
                    "unwritten"
                )

    def close(self) -> None:
        self._closing.set()
        if self._reader:
            self._reader.join()
        os.close(self._fd)

    def _read(self, take: Callable[[bytes], None]) -> None:
        readable = select.poll()
        readable.register(self._fd, select.POLLIN)
        while not self._closing.wait(REST):
            try:
                for _ in range(BATCH if readable.poll(100) else 0):
                    take(os.read(self._fd, 1 << 16))
            except BlockingIOError:
                pass
            except OSError:
                self.error = RuntimeError(f"the device {self.name} was deleted")
                return


def _create(name: str) -> int:
    if sys.platform != "linux":
        raise OSError(errno.ENOSYS, "the tunnel needs Linux")
    import fcntl

    fd = os.open(CLONE_DEVICE, os.O_RDWR | os.O_NONBLOCK)
    try:
        request = struct.pack("16sH22x", name.encode(), IFF_TUN | IFF_NO_PI | IFF_TUN_EXCL)
        fcntl.ioctl(fd, TUNSETIFF, request)
    except OSError:
        os.close(fd)
        raise
    return fd


def _reason(error: OSError) -> str:
    if isinstance(error, PermissionError):
        return f"that needs CAP_NET_ADMIN and access to {CLONE_DEVICE}; run it as root"
    if error.errno in (errno.ENOENT, errno.ENODEV):
        return f"there is no {CLONE_DEVICE}; load the tun module, or give it to the container"
    return "one of that name exists" if error.errno == errno.EBUSY else str(error.strerror)
