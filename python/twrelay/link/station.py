"""One source's end of the data link."""

from collections.abc import Sequence
from dataclasses import dataclass

from ..dsp import checks
from ..dsp.burst import Burst
from ..dsp.checks import Complex
from ..dsp.preamble import Preamble, check_pair
from . import frame
from .demodulator import Demodulator
from .frame import Header
from .modulation import BITS_PER_SYMBOL

# By the bits on a carrier: the dB over noise or echo at which frames begin to fail on fading links.
NEEDED_DB = {0: 9.0, 1: 9.0, 2: 12.0, 4: 18.0}


@dataclass
class LinkCounts:
    delivered: int = 0
    crc_failures: int = 0
    header_failures: int = 0
    empty_frames: int = 0
    refused: int = 0  # offered for sending, but too long, of the wrong type, or with no room
    wrong_source: int = 0  # not read, since the own frame would pass for the partner's
    shed: int = 0  # not read, or given up early, since the host had fallen behind


class Station:
    """Builds this source's frames, and reads its partner's.

    In reading, `heard[0]` is the burst's first sample, and `sent` is this source's frame in the
    same slot, or None.
    """

    def __init__(
        self,
        pair: Sequence[Preamble],
        source: int,
        modulation: str = "qpsk",
        samp_rate: float = 1.0,
    ) -> None:
        self.samp_rate = checks.positive("samp_rate", samp_rate)
        if not isinstance(pair, Sequence) or len(pair) != 2:
            raise ValueError("pair must be two Preambles, such as optimal_pair()")
        self.source = checks.integer("source", source, 1, 2)
        self.own, self.partner = pair[self.source - 1], pair[2 - self.source]
        check_pair(self.own, self.partner)
        self.modulation = checks.choice("modulation", modulation, BITS_PER_SYMBOL)
        self.counts = LinkCounts()
        self.sends_as_partner: bool | None = None  # as the first own frame showed
        # Of the last frame that was read. The trouble is empty, or names why it failed.
        self.echo_left_db, self.trouble = -200.0, tuple[str, ...]()

    def frame_len(self, size: int | None) -> int:
        return frame.frame_len(self.own, frame.header_for(size, self.modulation))

    def build(self, packet: bytes | None) -> Complex:
        return frame.build_frame(self.own, self.source, packet, self.modulation)

    def read_header(self, heard: Complex, burst: Burst, sent: Complex | None) -> Header | None:
        return self.header_of(self.demodulator(heard, burst, sent, frame.NO_PACKET))

    def header_of(self, demodulator: Demodulator) -> Header | None:
        """The header, if it is readable and announces a packet."""
        self.trouble = ()
        if self._may_be_own(demodulator.burst, demodulator.own):
            self.counts.wrong_source += 1
            return None
        header = demodulator.read_header()
        self._note(demodulator, header is None and demodulator.holds_a_frame)
        self.counts.header_failures += header is None
        self.counts.empty_frames += header is not None and not header.order
        return header if header and header.order else None

    def _may_be_own(self, burst: Burst, sent: Complex) -> bool:
        """The echo can be decoded only if it is scrambled as the partner's frames are.

        The own frame settles that, even with no offset or no partner. Until one is seen, the
        flag has to do.
        """
        if self.sends_as_partner is None:
            self.sends_as_partner = frame.is_sent_by(sent, self.partner, 3 - self.source)
        return "swapped" in burst.flags if self.sends_as_partner is None else self.sends_as_partner

    def read_packet(
        self, demodulator: Demodulator, thorough: bool = False, hurried: bool = False
    ) -> bytes | None:
        """Return the packet, if it passes its CRC.

        Most pass as they are, and most others once the partner's channel is sharpened. The rest
        have the echo refitted too, twice if need be. A `hurried` reader sheds those, and a
        `thorough` one refits every frame's echo.
        """
        demodulator.follow_pilots()
        if (packet := demodulator.read_packet()) is None:
            demodulator.sharpen(echo_too=False)
            packet = demodulator.read_packet()
        if hurried and packet is None:
            self.counts.shed += 1
            return None
        for again in False, True:
            if packet is None or (thorough and not again):
                demodulator.sharpen()
                packet = demodulator.read_packet() if packet is None else packet
        self._note(demodulator, packet is None)
        self.counts.delivered += packet is not None
        self.counts.crc_failures += packet is None
        return packet

    def _note(self, demodulator: Demodulator, failed: bool) -> None:
        self.echo_left_db, snr_db = demodulator.echo_left_db, demodulator.burst.snr_db
        needed = NEEDED_DB[demodulator.header.order]
        if not failed:
            self.trouble = ()
        elif min(snr_db, -self.echo_left_db) > needed:
            self.trouble = ("bad frames",)
        else:
            self.trouble = ("echo left",) if -self.echo_left_db < snr_db else ("weak frames",)

    def read(
        self, heard: Complex, burst: Burst, sent: Complex | None, hurried: bool = False
    ) -> bytes | None:
        if not (header := self.read_header(heard, burst, sent)):
            return None
        return self.read_packet(self.demodulator(heard, burst, sent, header), hurried=hurried)

    def demodulator(
        self, heard: Complex, burst: Burst, sent: Complex | None, header: Header
    ) -> Demodulator:
        cfo = burst.cfo_hz / self.samp_rate
        return Demodulator(heard, burst, cfo, sent, self.partner, 3 - self.source, header)
