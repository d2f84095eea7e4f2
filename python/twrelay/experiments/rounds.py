"""`twrelay.run_rounds`: the experiment on radios, with its log and its recordings."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from ..dsp import checks
from ..dsp.estimate import UNAIDED_METHODS
from ..dsp.own_estimator import Method, name_of
from ..outputs.files import as_path, check_outputs, make_folder
from ..own.named import find_method
from ..radio.round.plan import SOURCES, RoundPlan, check_plan
from ..radio.round.stored_plan import stored_plan
from ..radio.usrp.opening import Frontend
from .log_writer import Log
from .radios import Gain, check_addresses, frontends_for
from .run import Row, Run
from .slot_recording import SlotRecorder


def run_rounds(
    plan: RoundPlan,
    addresses: Mapping[str, str],
    rounds: int,
    *,
    tx_gain: Gain = 20,
    rx_gain: Gain = 20,
    method: Method = "joint",
    log: str | PathLike[str] | None = None,
    record: str | PathLike[str] | None = None,
    force: bool = False,
    antennas: int = 1,
    tx_antenna: str = "TX/RX",
    rx_antenna: str = "RX2",
    lo_offset: float | None = None,
) -> list[dict[str, Any]]:
    """Run the round on one, two or three USRPs, and return what each node found.

    This is ``twrelay ota``. The nodes' advice comes as warnings. A failure or Ctrl-C closes the
    radios and completes the files before it is raised.

    Args:
        plan: The `RoundPlan`. For a real radio it must have been given a `freq`.
        addresses: A dict with the UHD address of "relay", "source1" and "source2", or of those
            that this computer runs. ``radio.virtual_usrp.addresses()`` gives three virtual ones.
        rounds: The number of rounds, at least 1.
        tx_gain: The transmit gain in dB. Give one for all, a dict by role, or a list of three.
        rx_gain: The receive gain in dB or "auto", in the same forms.
        method: The sources' estimator: "joint", "ml", "correlator", or your own as in `sweep`.
        log: A new file for the rows, which ``twrelay report`` draws. None writes none.
        record: A folder for new SigMF files of the forwarded slots. None writes none.
        force: If true, a log or a recording that is in the way is replaced.
        antennas: The number of each source's receive antennas, 1 or 2.
        tx_antenna: The radios' port for transmitting.
        rx_antenna: Their port for receiving.
        lo_offset: How far their oscillators lie from the carrier in Hz, as in `usrp_node`.

    Returns:
        The log's rows, as a dict for each node and round, with `role`, `round` and `status`. A
        source's good rounds also have the offset `cfo_hz`, its error `std_hz`, and `snr_db`.

    Example:
        >>> from gnuradio.twrelay.radio import virtual_usrp
        >>> rows = run_rounds(RoundPlan(freq=1e9), virtual_usrp.addresses(ppm=(0, 1, 3)), 2)
        >>> [round(row["cfo_hz"], -2) for row in rows if row["role"] == "source1"]
        [2000.0, 2000.0]
    """
    addresses, rounds = check_addresses(addresses), checks.integer("rounds", rounds, 1)
    ports = {"tx_antenna": tx_antenna, "rx_antenna": rx_antenna, "lo_offset": lo_offset}
    frontends = frontends_for(addresses, tx_gain=tx_gain, rx_gain=rx_gain, **ports)
    files = as_path("log", log), as_path("record", record), force
    run = LoggedRun(check_plan(plan), addresses, frontends, rounds, method, antennas, *files)
    rows: list[Row] = []
    run.listeners.append(rows.append)
    with run.for_a_function():
        run.go()
    return rows


class LoggedRun(Run):
    """A run with its files. The arguments are those of `run_rounds`, but 0 `rounds` is endless."""

    def __init__(
        self,
        plan: RoundPlan,
        addresses: Mapping[str, str],
        frontends: Mapping[str, Frontend],
        rounds: int,
        method: Method,
        antennas: int,
        log: Path | None,
        record: Path | None,
        force: bool,
    ) -> None:
        method = find_method(method, UNAIDED_METHODS)
        antennas = checks.integer("antennas", antennas, 1, 2)
        self._choices: dict[str, Any] = {"method": name_of(method), "antennas": antennas}
        self._frontends, self._log, self._force = frontends, log, force
        self._recordings = {
            role: record / f"{role}.sigmf-data" for role in SOURCES if record and role in addresses
        }
        self.outputs = [log] if log else []
        for path in self._recordings.values():
            self.outputs += [path, path.with_suffix(".sigmf-meta")]
        check_outputs(self.outputs, force=force, maker="ota", repeatable=False)
        for path in self.outputs:
            make_folder(path.parent)  # before any file is begun, which would block a second try
        super().__init__(plan, addresses, frontends, rounds, method=method, antennas=antennas)

    def _begin_files(self, stack: contextlib.ExitStack) -> None:
        for path in self.outputs if self._force else ():
            path.unlink(missing_ok=True)
        if self._log:
            settings = {"devices": self.addresses, **stored_plan(self.plan), **self._choices}
            log = Log(self._log, settings | self._radio_settings())
            self.listeners.insert(0, stack.enter_context(contextlib.closing(log)).write)
        for role, path in self._recordings.items():
            recorder = SlotRecorder(path, self.plan, int(role[-1]), **self._choices)
            self.nodes[role].listeners.append(stack.enter_context(contextlib.closing(recorder)).add)

    def _radio_settings(self) -> dict[str, Any]:
        """Return what every role asked for alike, and under `gains` what each radio made of it."""
        radios = self.experiment.radios
        first, *others = (
            dataclasses.asdict(self._frontends[role]) | {"lo_offset": radio.lo_offset}
            for role, radio in radios.items()
        )
        shared = {key: it for key, it in first.items() if all(each[key] == it for each in others)}
        return {**shared, "gains": {role: each.usrp.gain_fields() for role, each in radios.items()}}
