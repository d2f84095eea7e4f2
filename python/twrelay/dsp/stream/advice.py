"""From flags, and from signal that gives no burst, to the likely cause and its fix."""

from collections import Counter, deque
from collections.abc import Callable, Collection, Mapping

import numpy as np

from ..checks import Complex
from ..preamble import Preamble, same_angle

# Fading flags a few bursts of any stream. Fewer here speak sooner, and more often for nothing.
ENOUGH, RECENT = 8, 32  # bursts with one cause, among the last so many
# Without bursts, short probes of the samples are tested for signal, ever further apart.
PROBE, CELL, MAX_STRIDE = 4096, 64, 324_011  # the stride is no round number, as periods are
RISE = 8.0  # of one cell's power over the quieter cells'; noise 5% of the band wide stays below
STEADY = 0.3  # variance of the power over its squared mean; noise has 1
ENOUGH_PROBES = 5
STRAYS = 3  # the first so many bursts may be chance fits to the wrong signal
FIRST_WAIT, LATER_WAIT = 1 << 17, 1 << 20  # samples; the second outlasts any packet
IN_FLIGHT = 1024  # bursts of the old preambles that a flowgraph's buffers may hold at a switch
TAG_WAIT = 2.0  # seconds, and at least LATER_WAIT samples

# A burst with several flags counts only for the first of them here.
CAUSES = {
    "real": "the samples hold only I or only Q: record both, and read them as complex",
    "clipped": "the converter clips: lower {gain}",
    "swapped": "the echo has an offset and the partner has none: {swap}",
    "rival": "both sources seem to send the partner's preamble: give each source its own",
    "echo": "the echo has a frequency offset, but should return at 0 Hz: {shift}{sender}",
    "image": "the signal taken for the partner may be the echo's IQ image: check that the partner "
    "sends, and {louder}",
    "cut": "the start or end of each burst is missing, so the offset may be wrong by a multiple of "
    "samp_rate / L: {pad}, and look for lost samples",
    "length": "the partner is a block too long or too short: {sender}, and check that its bursts "
    "are not cut",
    "range": "the offset lies past the range: {widen}; else {sender}",
    "notch": "the offset is near {notch}, where the partner is "
    "cancelled with the echo: retune one source a little, and {sender}",
    "edge": "the offset lies at the edge of the range: {widen}",
    "alias": "two offsets that are samp_rate / L apart fit equally well: raise the SNR{narrow}",
    "antennas": "the antennas give different offsets: check that they share an oscillator, and "
    "that none has I and Q swapped",
    "weak": "the partner is hardly above the noise: check that it sends, and {louder}",
    "misfit": "part of each burst fits badly: look for interference or lost samples, and {sender}",
    "unstable": "the partner's gain or phase wanders within a burst: turn off any AGC, or use a "
    "shorter preamble; else {sender}",
    # These are not flags.
    "absent": "the beacons are heard but the partner is not: check that the other source runs "
    "and is not late, and that one is source 1 and the other source 2. Else see if the relay says "
    "that it clips, and if not, {louder}",
    "no beacon": "{unheard}: check that the relay runs, and the frequency, antennas and {pair}; "
    "else raise the relay's transmit gain by about 10 dB{steps}",
    "no source": "the relay hears no source: check that they run, and follow their advice; if they "
    "hear no beacon, raise the relay's transmit gain by about 10 dB{steps}",
    "spoilt beacons": "it hears beacons that it cannot read: {widen}, or lower {gain}",
    "other plan": "it hears beacons of another plan: give every host the same settings for the "
    "round, the same {pair}, and the same {group}, which here is {name!r}",
    "two relays": "two relays with this plan are heard, so the offsets may be another group's: "
    "give your three nodes a {group} of their own",
    "late": "this host's bursts keep being late: raise {turnaround} on every host",
    "overload": "this host cannot keep up, and sheds work: on every host, lower {rate}, or raise "
    "{payload}, of which a frame can fill 104,304 samples in QPSK and 52,320 in 16-QAM",
    "skew": "the two sources' bursts reach the relay too far apart, and do not line up: check that "
    "both have the same plan, and that neither radio's delay changes",
    "echo left": "the bursts are good but their frames fail, because too much of the own echo is "
    "left: {louder}, and check that the relay does not saturate",
    "weak frames": "the bursts are good but their frames fail, because the SNR is too low for "
    "their modulation: {louder}, or use bpsk",
    "bad frames": "the bursts are good but their frames fail, with little echo left and enough "
    "SNR: look for interference, for fading within a frame, or for paths over 19 samples long",
    "mixed up": "the own input carries the partner's frames, so nothing is delivered: {rewire}",
    "unpaired": "echoes are heard that input 1 has no burst for, and they stay in the output: "
    "connect the own preamble_inserter to input 1, and set delay if the relay's is over 64 bursts",
    "wrong own": "input 1 carries the partner's preamble, so the echo stays: connect this source's "
    "own preamble_inserter, or exchange own and partner",
    "out of step": "the two sources' bursts do not begin together, which loses packets where they "
    "overlap: give both preamble_inserters the same gap and slot_len",
    "unused": "the bursts are not combined from antenna {antennas}: check the cable, the gain, I "
    "and Q, and that all channels are aligned in time",
    "unmatched": "there is signal but no burst: check that the partner sends, and check {setup}",
    "mistimed": "the tag {tag!r} comes about {lag}, as behind a filter that delays only the "
    "samples: declare the filter's sample delay, or leave sync_tag empty to search for the bursts",
    "untagged": "no tag {tag!r} has come, so nothing is measured: give sync_tag the name of the "
    "tag that marks bursts, or leave it empty to search for them",
}

# What fills the gaps in CAUSES where there is no setting to name.
USUAL_TERMS = {
    "notch": "an odd multiple of samp_rate / (2 L)",
    "gain": "the receive gain",
    "pad": "have the sender put more zeros before and after its bursts",
    "shift": "",
    "sender": "check that the sender has this M and L",
    "louder": "raise the partner's gain",
    "widen": "raise the sample rate, or shorten L",
    "narrow": "",
    "setup": "both preambles, their M and L, and the sample rate",
}


def estimator_terms(sync_tag: str | None) -> dict[str, str]:
    """The fixes as `cfo_estimator` offers them."""
    return USUAL_TERMS | {
        "swap": "exchange own and partner, or swap I and Q",
        "shift": "give a relay's shift as echo_offset, or ",
        "widen": "raise max_offset",
        "narrow": ", or lower max_offset",
        "tag": sync_tag or "",
    }


def link_terms(source: int) -> dict[str, str]:
    """The fixes as `frame_rx` offers them."""
    return USUAL_TERMS | {
        "swap": f"try source={3 - source}, or swap I and Q",
        "rewire": f"set source={3 - source}, or connect source {source}'s frame_tx to input 1",
    }


def canceller_terms() -> dict[str, str]:
    """The fixes as `echo_canceller` offers them."""
    setup = f"that input 0 is the heard one, {USUAL_TERMS['setup']}"
    return estimator_terms(None) | {"shift": "", "setup": setup}


def round_terms(role: str = "source1") -> dict[str, str]:
    """The fixes as a round block offers them, for the node in this `role`."""
    partner = "source2" if role == "source1" else "source1"
    return USUAL_TERMS | {
        "swap": "swap I and Q, or check that the relay shifts nothing",
        "widen": "raise the plan's tolerance_ppm",
        "unheard": f"{role} hears no beacon",
        "pair": "pair",
        "turnaround": "the plan's turnaround",
        "rate": "the plan's samp_rate",
        "payload": "the plan's payload_len",
        "notch": "one at which the two preambles turn alike",
        "group": "group name",
        "pad": "raise the sender's lead, while its amplifier switches on",
        "gain": f"{role}'s receive gain by about 10 dB",
        "louder": f"raise {partner}'s transmit gain by about 10 dB",
        # The beacon's checksum has shown that M and L agree.
        "sender": "check whether the relay says that it clips",
    }


def holds_signal(probe: Complex) -> bool:
    """Whether the power rises, or holds steady, as that of noise does not. DC is no signal."""
    if not np.isfinite(probe).all():
        return False
    wide = probe.astype(complex)
    centred = wide - (dc := wide.mean())
    power = centred.real**2 + centred.imag**2
    cells = np.sort(power.reshape(-1, CELL).mean(axis=1))
    mean = cells.mean()
    if mean <= 1e-10 * abs(dc) ** 2:
        return False
    steady = np.square(power).mean() < (1 + STEADY) * mean**2
    return bool(steady or cells[-1] > RISE * cells[len(cells) // 4])


class Adviser:
    """Watches one stream, and calls `say` once for each cause that the evidence supports.

    >>> adviser = Adviser(print, link_terms(1))
    >>> adviser.note(("swapped",))
    >>> adviser.finish()
    the echo has an offset and the partner has none: try source=2, or swap I and Q
    """

    def __init__(self, say: Callable[[str], None], terms: Mapping[str, str]) -> None:
        self.say, self.terms = say, dict(terms)
        self._said: set[str] = set()
        self._causes: Collection[str] = CAUSES
        self._recent: deque[str | None] = deque(maxlen=RECENT)
        self._excused = 0  # bursts still to come whose flags count for nothing
        self._probe = np.zeros(PROBE, np.complex64)
        self._untagged, self._tagged, self._signs = 0, False, Counter[str]()
        self._heard = self._hits = 0  # samples, and probes with signal, since the last burst
        self._probe_at, self._wait = 0, FIRST_WAIT

    def expect(self, own: Preamble | None, partner: Preamble) -> None:
        """Start on new settings. Equal angles are for comparison, and flag bursts by design."""
        comparing = same_angle(own, partner)
        if self._causes is not CAUSES and not comparing:
            self._excused = IN_FLIGHT
        self._causes = ("real", "clipped") if comparing else CAUSES
        self._recent.clear()
        self._listen_from(0, FIRST_WAIT)

    def note(self, flags: Collection[str]) -> None:
        """Take a burst's flags."""
        if self._excused:
            self._excused, flags = self._excused - 1, ()
        cause = next((name for name in self._causes if name in flags), None) if flags else None
        self._recent.append(cause)
        if len(self._recent) > STRAYS:
            self._listen_from(LATER_WAIT // 4, LATER_WAIT)
        else:
            self._hits -= ENOUGH_PROBES  # as many as its own packet could explain
        if cause and self._recent.count(cause) >= ENOUGH:
            self.advise(cause)

    def note_sign(self, cause: str) -> None:
        """Take one sign of a cause that is no flag. The first few may be chance."""
        self._signs[cause] += 1
        if self._signs[cause] > STRAYS:
            self.advise(cause)

    def note_unused(self, antennas: Collection[int]) -> None:
        if antennas:
            self.advise("unused", antennas=" and ".join(map(str, antennas)))

    def listen(self, samples: Complex, last_burst: int = 0) -> None:
        """Take the next samples that were searched, and where in them the last burst was noted.

        With several antennas they have a row for each.
        """
        if len(self._recent) > STRAYS:  # then a burst vouches for all that came before it
            samples = samples[..., max(last_burst, 0) :]
        if self._hits >= ENOUGH_PROBES and self._heard >= self._wait:  # and they gave no burst
            self.advise("unmatched")
        first, self._heard = self._heard, self._heard + samples.shape[-1]
        while (at := self._probe_at) < self._heard:
            rows = np.atleast_2d(samples)[:, max(0, at - first) : at + PROBE - first]
            with np.errstate(all="ignore"):
                part = rows.sum(axis=0)
            self._probe[max(0, first - at) :][: len(part)] = part
            if at + PROBE > self._heard:
                return
            self._hits += holds_signal(self._probe)
            self._probe_at += min(max(PROBE, at // 8), MAX_STRIDE)

    def await_tag(self, count: int, tagged: bool, samp_rate: float) -> None:
        """In place of `listen`, where a tag gives the timing: `count` more samples have come."""
        self._tagged |= tagged
        self._untagged = 0 if self._tagged else self._untagged + count
        if self._untagged > max(LATER_WAIT, TAG_WAIT * samp_rate):
            self.advise("untagged")

    def finish(self) -> None:
        """The stream has ended, so a short one is judged on what there is."""
        if self._untagged:
            self.advise("untagged")
        if self._hits >= ENOUGH_PROBES and (self._heard >= self._wait or not self._recent):
            self.advise("unmatched")
        counts = Counter(cause for cause in self._recent if cause)
        for cause, count in counts.most_common(1):
            if counts.total() == len(self._recent) or count >= max(2, len(self._recent) / 2):
                self.advise(cause)

    def _listen_from(self, first_probe: int, wait: int) -> None:
        self._heard = self._hits = 0
        self._probe_at, self._wait = first_probe, wait

    def advise(self, cause: str, **terms: str) -> None:
        """Speak now, for a cause that needs no more evidence."""
        if cause not in self._said:
            self._said.add(cause)
            self.say(self.text(cause, **terms))

    def text(self, cause: str, **terms: str) -> str:
        return CAUSES[cause].format(**self.terms, **terms)
