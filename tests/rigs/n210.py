"""Three N210s with SBX boards, as UHD's own usrp2 driver sees them, and the air between them.

Run this in a network namespace that has only loopback; `bench` does. The radios answer at
`ADDRESSES`. Each line of standard input, such as "source1 lose_replies 5", causes a fault.

Only what the driver needs is modelled. Tuning is ignored, so every radio is on `CARRIER` but for
its oscillator's error. The layouts follow usrp2/fw_common.h and usrp2_regs.hpp in UHD 4.3.
"""

import contextlib
import selectors
import socket
import struct
import subprocess
import sys
import time
from collections import Counter, deque

import numpy as np

ADDRESSES = {"relay": "127.0.0.2", "source1": "127.0.0.3", "source2": "127.0.0.4"}
PPM = {"relay": 1.0, "source1": -2.0, "source2": 2.0}
CARRIER, TICK_RATE = 915e6, 100e6
PATH_GAIN, NOISE, DELAY = 0.2, 0.002, 7  # amplitudes at 20 dB of receive gain; and samples
SLOWED = 4  # times, so that a busy host still meets its deadlines
LONGEST_STEP = 0.02  # seconds; if this process is kept waiting, so is the host

FIRMWARE_PORT, RX_PORT, TX_PORT, SECOND_RX_PORT, REGISTER_PORT = 49152, 49156, 49157, 49158, 49159
# Registers that the host writes.
TIME_HIGH, TIME_LOW, TIME_AT_ONCE = 10, 11, 13
STREAM_COMMAND, STREAM_TIME_HIGH, STREAM_TIME_LOW, PACKET_LENGTH, STREAM_RESET = 32, 33, 34, 39, 40
DECIMATION, INTERPOLATION, PINS_WHILE_RECEIVING = 50, 162, 185
# Words that it reads.
PINS, NOW_HIGH, NOW_LOW, FPGA_VERSION = 9, 10, 11, 12
# What the transmitter reports.
FLOW_CONTROL, BURST_ACK, UNDERFLOW, TIME_ERROR = 0, 1, 2, 8


def address_of(role):
    return f"type=usrp2,addr={ADDRESSES[role]}"


class Air:
    """True time in ticks of 10 ns, and what has been sent of late."""

    def __init__(self):
        self.now, self._wall = 0, time.monotonic()
        self._packets = deque()  # (sender, index of the first sample, samples)
        self._noise = NOISE * np.random.default_rng(1).standard_normal(1 << 19).view(complex)

    def move_on(self):
        before, self._wall = self._wall, time.monotonic()
        self.now += round(min(self._wall - before, LONGEST_STEP) * TICK_RATE / SLOWED)

    def send(self, role, first, step, samples):
        """`step` is the number of ticks in a sample."""
        first += DELAY
        self._packets.append((role, first, samples * carrier(role, first, len(samples), step)))
        while self._packets[0][1] * step < self.now - TICK_RATE:
            self._packets.popleft()

    def hear(self, role, first, step, count):
        at = (first * 7 + 50_000 * list(PPM).index(role)) % (len(self._noise) - count)
        heard = np.zeros(count, complex)
        for _, start, samples in self._packets:
            if (low := max(start, first)) < (high := min(start + len(samples), first + count)):
                heard[low - first : high - first] += PATH_GAIN * samples[low - start : high - start]
        if heard.any():
            heard *= carrier(role, first, count, step).conj()
        return heard + self._noise[at : at + count]


def carrier(role, first, count, step):
    seconds = (first + np.arange(count)) * step / TICK_RATE
    return np.exp(2j * np.pi * 1e-6 * PPM[role] * CARRIER * seconds)


class Firmware:
    """The processor's port: discovery, the size of packets, the EEPROMs and a few registers."""

    def __init__(self, serial, read_word):
        board = bytearray(b"\xff" * 256)
        board[:2], board[0x18 : 0x19 + len(serial)] = struct.pack("<H", 0x0A11), serial + b"\0"
        self._eeproms = {0x50: board, 0x54: self._sbx(0x55), 0x55: self._sbx(0x54)}
        self._places = Counter()
        self._registers = {3: 0x1234ABCD, 7: 4}  # "there is no GPS receiver", and a minor version
        self._read_word = read_word

    @staticmethod
    def _sbx(identity):
        fields = bytes([0xDB, identity]).ljust(31, b"\0")
        return fields + bytes([-sum(fields) % 256])

    def answer(self, request):
        kind, sequence, body = chr(request[7]), request[8:12], request[12:]
        if kind == "l":  # an echo, of the size that is asked for
            body = struct.pack(">I", len(request)).ljust(int.from_bytes(body[:4], "big") - 12)
        elif kind == "h" and body[1]:  # a write to an EEPROM sets the place to read
            self._places[body[0]] = body[2]
        elif kind == "i":
            chip, count = body[:2]
            place, self._places[chip] = self._places[chip], self._places[chip] + count
            body = body[:2] + self._eeproms.get(chip, b"")[place : place + count].ljust(
                count, b"\xff"
            )
        elif kind == "r":
            body = body[:4] + struct.pack(">I", self._register(*struct.unpack(">IIB", body[:9])))
        return (struct.pack(">II", 12, ord(kind.upper())) + sequence + body).ljust(36, b"\0")

    def _register(self, address, value, action):
        if action == 6:
            self._registers[address] = value
        own = self._registers.get(address, 0)
        return own if action in (5, 6) else self._read_word((address - 0x5C00) // 4)


class N210:
    def __init__(self, role, air, selector):
        self._role, self._air, self._selector = role, air, selector
        self._firmware = Firmware(role.upper().encode(), self._read_word)
        self._registers, self._zero = Counter(), 0  # the true tick at which its clock read 0
        self._stream_at, self._packet_count = None, 0
        self._busy_until, self._in_burst, self._reports = 0, False, deque()
        self._to_lose, self._sockets, self._hosts = Counter(), {}, {}
        for port in FIRMWARE_PORT, RX_PORT, TX_PORT, SECOND_RX_PORT, REGISTER_PORT:
            self._sockets[port] = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
            self._sockets[port].bind((ADDRESSES[role], port))
            selector.register(self._sockets[port], selectors.EVENT_READ, (self._take, port))

    def lose_replies(self, count):
        """Lose the next so many replies to reads of the FPGA's registers."""
        self._to_lose["replies"] = int(count)

    def lose_samples(self, count):
        """Lose the next so many packets of samples."""
        self._to_lose["samples"] = int(count)

    def vanish(self):
        for each in self._sockets.values():
            self._selector.unregister(each)
            each.close()
        self._stream_at, self._reports = None, deque()

    def _loses(self, what):
        self._to_lose[what] -= (lost := self._to_lose[what] > 0)
        return lost

    @property
    def _now(self):
        return self._air.now - self._zero

    def _step(self, register):
        """Ticks in a sample: a divisor, and two filters that may each halve the rate."""
        word = self._registers[register]
        return (word & 0xFF) << (word >> 8 & 1) << (word >> 9 & 1)

    def _reply(self, port, packet):
        with contextlib.suppress(OSError):  # a test may take the network away
            self._sockets[port].sendto(packet, self._hosts[port])

    def _take(self, port):
        packet, self._hosts[port] = self._sockets[port].recvfrom(9000)
        sequence, header = struct.unpack(">II", packet[:8])
        if port == FIRMWARE_PORT:
            self._reply(port, self._firmware.answer(packet))
        elif header:  # with none, the packet only tells the radio where its host is
            # A VITA 49 header, which a stream's number and a time may follow, and a trailer.
            body = packet[8 + 4 * (header >> 28 & 1) : 4 + 4 * (header & 0xFFFF)]
            body, tick = body[: len(body) - 4 * (header >> 26 & 1)], None
            if header >> 20 & 3:
                body, tick = body[8:], int.from_bytes(body[:8], "big")
            if port == REGISTER_PORT:
                self._access(*struct.unpack(">II", body))
            elif port == TX_PORT:
                self._transmit(body, tick, sequence, ends=header >> 24 & 1)

    def _access(self, command, value):
        register, writes = command & 0xFF, command >> 8 & 1
        if writes:
            self._write(register, value)
        if writes or not self._loses("replies"):
            reply = struct.pack(">IIII", 0x50000004, 0, command, self._read_word(register))
            self._reply(REGISTER_PORT, reply)

    def _read_word(self, word):
        high, low = divmod(self._now, 1 << 32)
        locked = 0xFFFFFFFF  # every pin is high, the synthesizers' lock signals among them
        return {PINS: locked, NOW_HIGH: high, NOW_LOW: low, FPGA_VERSION: 11 << 16 | 1}.get(word, 0)

    def _write(self, register, value):
        registers = self._registers
        registers[register] = value
        if register == TIME_HIGH and registers[TIME_AT_ONCE]:
            self._zero = self._air.now - (value << 32 | registers[TIME_LOW])
        elif register == STREAM_RESET:
            self._stream_at, self._packet_count = None, 0
        elif register == STREAM_TIME_LOW:
            at_once, goes_on = registers[STREAM_COMMAND] >> 31, registers[STREAM_COMMAND] >> 29 & 1
            start = self._now if at_once else registers[STREAM_TIME_HIGH] << 32 | value
            self._stream_at = start if goes_on else None

    def _transmit(self, body, tick, sequence, ends):
        """An idle transmitter checks a packet's time, and drops it if that has passed."""
        if self._in_burst and self._now > self._busy_until:
            self._reports.append((self._busy_until, UNDERFLOW, sequence))
            self._in_burst = False
        earliest, step = max(self._now, self._busy_until), self._step(INTERPOLATION)
        start = earliest if self._in_burst or tick is None else tick
        if start < earliest:
            self._reports.append((earliest, TIME_ERROR, sequence))
        else:
            samples = np.frombuffer(body, ">i2").astype(float).view(complex) / 32768
            self._air.send(self._role, (start + self._zero) // step, step, samples)
            self._busy_until, self._in_burst = start + len(samples) * step, not ends
            if ends:
                self._reports.append((self._busy_until, BURST_ACK, sequence))
        if sequence % 32 == 0:
            self._reports.append((self._busy_until, FLOW_CONTROL, sequence))

    def catch_up(self):
        """Send the reports and the packets of samples that are due."""
        while self._reports and self._reports[0][0] <= self._now:
            self._reply(TX_PORT, struct.pack(">IIQII", 0x50100006, 2, *self._reports.popleft()))
        if self._stream_at is None:
            return
        step, length = self._step(DECIMATION), self._registers[PACKET_LENGTH]
        due = max(self._now - self._stream_at, 0) // (length * step)
        heard = self._air.hear(
            self._role, (self._stream_at + self._zero) // step, step, due * length
        )
        gain_db = (self._registers[PINS_WHILE_RECEIVING] >> 8 & 63) / 2  # the SBX's attenuator
        words = np.clip(heard.view(float) * 10 ** (gain_db / 20 - 1), -1, 1) * 32767
        for packet in words.round().astype(">i2").reshape(due, 2 * length):
            header = 0x14100000 | self._packet_count % 16 << 16 | length + 5
            if not self._loses("samples"):
                head = struct.pack(">IIQ", header, 3, self._stream_at)
                self._reply(RX_PORT, head + packet.tobytes() + bytes(4))
            self._packet_count += 1
            self._stream_at += length * step


def main():
    air, selector = Air(), selectors.DefaultSelector()
    radios = {role: N210(role, air, selector) for role in ADDRESSES}

    def obey(orders):
        role, fault, *amount = orders.readline().decode().split() or sys.exit()
        getattr(radios[role], fault)(*amount)

    orders = sys.stdin.buffer.raw
    selector.register(orders, selectors.EVENT_READ, (obey, orders))
    print("ready", flush=True)
    while True:
        # One packet at a time, since an order may close a socket.
        while ready := selector.select(0):
            handle, what = ready[0][0].data
            handle(what)
        air.move_on()
        for radio in radios.values():
            radio.catch_up()
        selector.select(0.004)


@contextlib.contextmanager
def bench():
    """Give a namespace that holds the radios, and a function that causes a fault in one."""
    from namespaces import Namespace

    with Namespace() as space:
        space.run("ip", "link", "set", "lo", "up")
        # UHD's resolver finds nothing while 127.0.0.1 is the only address.
        space.run("ip", "address", "add", "127.0.0.9/8", "dev", "lo")
        radios = space.start(sys.executable, __file__, stdin=subprocess.PIPE)
        assert radios.stdout.readline() == "ready\n"
        yield space, lambda *order: print(*order, file=radios.stdin, flush=True)


if __name__ == "__main__":
    main()
