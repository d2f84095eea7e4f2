"""The block that turns the rounds' messages into what the stock Qt GUI sinks and labels show."""

from __future__ import annotations

import html
import math
import threading
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pmt

from ..blocks.base import GuardedBlock
from ..dsp import checks
from .round.mismatch import Mismatch
from .round.plan import ROLES

COLOURS = {"relay": "darkgreen", "source1": "blue", "source2": "red"}  # the plots' key
RED, GREEN = "#c62828", "#2e7d32"
# The outputs, in order. The last two are channels, and the others histories.
TRACES = (
    *("cfo_hz1", "tracked_hz1", "cfo_hz2", "tracked_hz2", "mismatch_hz", "snr_db1", "snr_db2"),
    *("level_relay", "level_source1", "level_source2", "channel1", "channel2"),
)
DELAYS = range(-8, 24)  # of the taps shown, in samples
FLOOR_DB = -100.0  # stands for "unknown", since one NaN blanks a Vector Sink for good
REFRESH = 0.2  # seconds between outputs, at least
COPIES = 2  # of each vector, since the stock Vector Sink draws the second that it is handed
# Each column's heading, and how it shows a node's latest fields.
COLUMNS = {
    "Tracked (Hz)": "<b>{tracked_hz:+.1f}</b> ± {tracked_std_hz:.1f}",
    "Drift (Hz/s)": "{drift_hz_per_s:+.1f} ± {drift_std_hz_per_s:.1f}",
    "Last burst (Hz)": "{cfo_hz:+.1f} ± {std_hz:.1f}",
    "SNR (dB)": "{snr_db:.1f}",
    "Peak (dBFS)": "{level_db:.1f}",
    "TX, RX (dB)": "{TX:g}, {RX:g}",
    "Good": "{ok} of {rounds}",
    "Spare (ms)": "{spare_ms:.1f}",
    "Missed": "{missed_beacons}",
    "Late": "{late_bursts}",
    "Over, under": "{overflows}, {underflows}",
}


class round_monitor(GuardedBlock):
    """Turns the messages of the three nodes into vectors for QT GUI Vector Sinks.

    The outputs are refreshed up to five times a second. Each vector comes twice, because the stock
    sink draws the second. Outputs 0 to 9 are histories, with the oldest value first. An unknown
    value is 0 Hz or -100 dB. The example `usrp_live_view` shows the block in use.

    Args:
        length: The number of values in each history.
        patience: The time in seconds after which `text` reports a node that has had no round, or no
            good one.
        clock: A function that returns the time in seconds. Tests replace it.

    Ports:
        relay, source1, source2: Message inputs for each node's port `status`.
        cfo: A message input for both sources' ports `cfo`, each through a `cfo_tracker`.
        outputs 0 to 3: Source 1's estimated and tracked offsets, and then source 2's, in Hz.
        output 4: The sum of the two offsets of one round in Hz, which should be near 0.
        outputs 5 and 6: The SNR at source 1 and at source 2, in dB.
        outputs 7 to 9: The peak level at the relay and at each source, in dB of full scale.
        outputs 10 and 11: The partner's latest channel at source 1 and at source 2. These are taps
            -8 to 23, in dB of the strongest.
    """

    def __init__(
        self,
        length: int = 100,
        patience: float = 2.0,
        *,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._length = checks.integer("length", length, 2, 10_000)
        self._patience, self._clock = checks.real("patience", patience, 0.1), clock
        sizes = [len(DELAYS) if "channel" in name else self._length for name in TRACES]
        super().__init__("round_monitor", [], [(np.float32, size) for size in sizes])
        self.set_output_multiple(COPIES)
        self._lock = threading.Lock()  # `text` is called from another thread
        self._forget()
        self._listen("cfo", *ROLES)

    def _on_cfo(self, message: Any) -> None:
        self._take("cfo", message)

    def _on_relay(self, message: Any) -> None:
        self._take("relay", message)

    def _on_source1(self, message: Any) -> None:
        self._take("source1", message)

    def _on_source2(self, message: Any) -> None:
        self._take("source2", message)

    def reset(self) -> None:
        if not self.resumed:
            with self._lock:
                self._forget()

    def _forget(self) -> None:
        self._traces: dict[str, Any] = {}
        self._latest: dict[str, dict[str, Any]] = {role: {} for role in ROLES}
        self._mismatch = Mismatch()
        self._times: dict[tuple[str, str], float] = {}  # of each role's last round, ok and clip
        self._shown = -math.inf

    def _take(self, port: str, message: Any) -> None:
        try:
            with self._lock:
                if port == "cfo":
                    self._note_estimate(pmt.to_python(message))
                else:
                    self._note_status(port, pmt.to_python(message))
        except (KeyError, TypeError, ValueError, IndexError):
            wanted = "a Source Round's cfo" if port == "cfo" else "a round block's status"
            self.fail(ValueError(f"port {port} needs the messages of {wanted} port"))

    def _append(self, name: str, value: float) -> None:
        if math.isfinite(value):
            before = self._traces.get(name, np.full(self._length, value))
            self._traces[name] = np.append(before[1:], value)

    def _note_estimate(self, fields: dict[str, Any]) -> None:
        source, number, cfo_hz = fields["source"], fields["round"], fields["cfo_hz"]
        self._latest[ROLES[source]] |= fields
        for name in ("cfo_hz", "tracked_hz", "snr_db"):
            self._append(f"{name}{source}", fields.get(name, cfo_hz))
        if (mismatch := self._mismatch.add(source, number, cfo_hz)) is not None:
            self._append("mismatch_hz", mismatch)
        taps = np.linalg.norm(np.atleast_2d(fields["partner_channel"]), axis=0)  # over antennas
        decibels = 20 * np.log10(np.maximum(taps / taps.max(), 10 ** (FLOOR_DB / 20)))
        delays = fields["partner_first_tap"] + np.arange(len(taps))
        self._traces[f"channel{source}"] = np.interp(DELAYS, delays, decibels, FLOOR_DB, FLOOR_DB)

    def _note_status(self, role: str, fields: dict[str, Any]) -> None:
        events = {"round": True, "ok": fields["status"] == "ok", "clip": fields.get("clipped")}
        self._times |= {(role, name): self._clock() for name, seen in events.items() if seen}
        self._latest[role].pop("level_db", None)
        self._latest[role] |= fields
        self._append(f"level_{role}", max(fields.get("level_db", FLOOR_DB), FLOOR_DB))

    def step(self, inputs: list[Any], outputs: list[Any]) -> int:
        # The scheduler calls an idle source again after each message, and a few times a second.
        if not self._traces or self._clock() < self._shown + REFRESH:
            return 0
        self._shown = self._clock()
        for name, out in zip(TRACES, outputs, strict=True):
            out[:COPIES] = self._traces.get(name, 0.0 if "hz" in name else FLOOR_DB)
        return COPIES

    def _age(self, role: str, event: str) -> float:
        return self._clock() - self._times.get((role, event), -math.inf)

    def _trouble(self, role: str) -> str:
        if math.isinf(age := self._age(role, "round")):
            return "no round yet"
        if age > self._patience:
            return f"NO ROUNDS for {age:.0f} s"
        if self._age(role, "clip") < self._patience:
            return "CLIPPING: lower its RX gain"
        return self._latest[role]["status"] if self._age(role, "ok") > self._patience else ""

    def text(self, *nodes: Any) -> str:
        """Return a table in Qt's rich text for a label, with a row for each node.

        If each `usrp_node` or round block is given in `nodes`, the table also has their radios'
        gains, and any error that stopped them.
        """
        gains = {node.usrp.role: dict(node.usrp.gains) for node in nodes}
        headings = "".join(f"<th><nobr>&ensp;{heading}&ensp;</nobr></th>" for heading in COLUMNS)
        rows = [f'<th></th><th width="215">State</th>{headings}']
        if error := next((block.error for block in (*nodes, self) if block.error), None):
            rows.insert(0, _lamp(f"STOPPED: {error}", RED, len(COLUMNS) + 2))
        with self._lock:
            rows += [self._row(role, gains.get(role, {})) for role in ROLES]
        return f'<table width="100%" cellpadding="2"><tr>{"</tr><tr>".join(rows)}</tr></table>'

    def _row(self, role: str, gains: dict[str, float]) -> str:
        trouble = self._trouble(role)
        cells = f'<th style="color: {COLOURS[role]}">{role}</th>'
        cells += _lamp(trouble, RED) if trouble else _lamp("running", GREEN)
        stale = ' style="color: gray"' if self._age(role, "ok") > self._patience else ""
        for form in COLUMNS.values():
            try:
                value = form.format_map(self._latest[role] | gains)
            except KeyError:
                value = ""
            cells += f'<td align="center"{stale}><nobr>&ensp;{value}&ensp;</nobr></td>'
        return cells


def _lamp(text: str, colour: str, columns: int = 1) -> str:
    style = f'colspan="{columns}" bgcolor="{colour}" style="color: white"'
    return f"<th {style}>{html.escape(text)}</th>"
