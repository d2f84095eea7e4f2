"""`twrelay.measure`: sending the test preambles on radios, and recording them."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import os
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from ..dsp import checks
from ..dsp.own_estimator import Method
from ..dsp.preamble import Preamble
from ..experiments.radios import Gain, check_addresses, frontends_for
from ..experiments.run import Run
from ..experiments.slot_recording import SlotRecorder
from ..outputs.files import as_path, make_folder
from ..outputs.spelling import option
from ..radio import virtual_usrp
from ..radio.address import address_fields
from ..radio.round.node import Outcome
from ..radio.round.plan import SOURCES, RoundPlan, check_plan
from ..radio.usrp.opening import Frontend
from .layout import NUM_BLOCKS, Layout, Tests
from .slots import Slots
from .table import Rows, Table, check_alike

AHEAD = 4  # payloads kept waiting, so that a busy host still has one for each round
MOST_ROUNDS = 1_000_000


def measure(
    plan: RoundPlan | None = None,
    addresses: Mapping[str, str] | None = None,
    rounds: int = 200,
    *,
    out: str | os.PathLike[str] | None = None,
    methods: Iterable[Method] | Method = ("correlator", "ml", "joint"),
    pair: Sequence[Preamble] | str | None = None,
    test_blocks: int = NUM_BLOCKS,
    tx_gain: Gain = 20,
    rx_gain: Gain = 20,
    tx_antenna: str = "TX/RX",
    rx_antenna: str = "RX2",
    lo_offset: float | None = None,
    force: bool = False,
    redraw: bool = False,
) -> list[dict[str, Any]]:
    """Measure each estimator's mean square error against SNR on radios, as in the paper's figure.

    This is ``twrelay measure``. The arguments `plan`, `addresses`, `tx_gain`, `rx_gain`,
    `tx_antenna`, `rx_antenna` and `lo_offset` are those of `run_rounds`.

    Args:
        rounds: The number of rounds, up to 1,000,000. Each gives one trial for every point.
        out: A folder for the recordings, mse.csv, mse.png and mse.pdf. With None, the recordings
            go to a temporary folder, which is removed.
        methods: Some of "correlator", "ml" and "joint", and your own estimators as in `sweep`.
        pair: Your own two preambles, to be tested in the same slots as the rotated and periodic
            ones. None takes the plan's own pair, if it has one.
        test_blocks: The M of the rotated and periodic test preambles, from 3 to 100.
        force: If true, a table or figure that is in the way is replaced. A recording never is.
        redraw: If true, no radio is opened, and `methods` run on the recordings in `out`.

    Returns:
        The rows of mse.csv, as a dict for each source and SNR. Errors are in rad^2, under the
        kind of preamble and the estimator, as in "rotated_ml_mse" or "own_joint_mse".
    """
    with contextlib.ExitStack() as stack:
        if (folder := as_path("out", out)) is None and redraw:
            raise ValueError("`redraw=True` needs the measurement's folder, as `out`")
        place = folder or Path(stack.enter_context(tempfile.TemporaryDirectory()))
        table = Table(place, methods, force, kept=folder is not None)
        if redraw:
            return table.redraw()
        plan = dataclasses.replace(check_plan(plan), pair=pair)
        addresses = check_addresses(addresses)
        ports = {"tx_antenna": tx_antenna, "rx_antenna": rx_antenna, "lo_offset": lo_offset}
        frontends = frontends_for(addresses, tx_gain=tx_gain, rx_gain=rx_gain, **ports)
        run, rows = Measurement(plan, addresses, frontends, rounds, test_blocks, table), Rows()
        with run.then_draw(rows.extend), run.for_a_function():
            run.go()
        return rows


class Measurement(Run):
    """A run of test preambles, with the plan's own pair among them. The round keeps the best."""

    def __init__(
        self,
        plan: RoundPlan,
        addresses: Mapping[str, str],
        frontends: Mapping[str, Frontend],
        rounds: int,
        test_blocks: int,
        table: Table,
    ) -> None:
        rounds = checks.integer(option("rounds"), rounds, 1, MOST_ROUNDS)
        self._tests = tests = Tests(checks.integer(option("test_blocks"), test_blocks), plan._pair)
        if tests.pair:
            plan = dataclasses.replace(plan, _pair=None, num_blocks=RoundPlan.num_blocks)
        room = max(plan.payload_len, len(Layout(plan.pair, 1, tests).payload()))
        plan = dataclasses.replace(plan, payload_len=room, _payload=str(tests) * (tests != Tests()))
        self._table, folder = table, table.folder
        self._paths = {role: folder / f"{role}.sigmf-data" for role in SOURCES if role in addresses}
        for path in self._paths.values():
            if any(map(os.path.lexists, (path, path.with_suffix(".sigmf-meta")))):
                raise ValueError(
                    f"{folder} holds a measurement of {path.stem}, which cannot be repeated; "
                    f"choose another {option('out')}, or draw it again with {option('redraw=True')}"
                )
        if self._paths:
            table.check(plan, tests)
            for path in table.recordings():
                check_alike("this run", plan, tests, Slots(path))
            make_folder(folder)
        super().__init__(plan, addresses, frontends, rounds)

    @contextlib.contextmanager
    def then_draw(self, show: Callable[[Rows], Any]) -> Iterator[None]:
        """Around `go`: `show` gets the rows, even those from before a failure or Ctrl-C."""
        try:
            yield
        except (Exception, KeyboardInterrupt):
            with contextlib.suppress(Exception):  # the first failure is the one to report
                self._draw(show)
            raise
        self._draw(show)

    def _draw(self, show: Callable[[Rows], Any]) -> None:
        recorded = filter(Path.exists, self._paths.values())
        if own := [path.with_suffix(".sigmf-meta") for path in recorded]:
            show(self._table.draw(own))

    def _begin_files(self, stack: contextlib.ExitStack) -> None:
        for role, path in self._paths.items():
            virtual = address_fields(self.addresses[role]).get("type") == virtual_usrp.TYPE
            fields = self._tests.stored() | {"virtual": virtual}
            recorder = SlotRecorder(path, self.plan, int(role[-1]), **fields)
            stack.callback(_remove_if_empty, path)
            self._take_part(role, stack.enter_context(contextlib.closing(recorder)))

    def _take_part(self, role: str, recorder: SlotRecorder) -> None:
        """Keep a source's `samples` port supplied, and record the slots in which it sent them."""
        from ..blocks.messages import symbol, to_sample_pdu

        node = self.experiment.sources[role]
        layout = Layout(self.plan.pair, node.source, self._tests)
        pdu = to_sample_pdu({}, layout.payload())
        post = functools.partial(node.to_basic_block()._post, symbol("samples"), pdu)

        def after_round(outcome: Outcome) -> None:
            if outcome.sent is not None and len(outcome.sent) == layout.length:
                recorder.add(outcome)
            if len(node.sample_outbox) < AHEAD:
                post()

        for _ in range(2 * AHEAD):
            post()
        node.listeners.append(after_round)


def _remove_if_empty(data: Path) -> None:
    """Remove a recording with no samples, which would block the next try."""
    if not data.stat().st_size:
        data.unlink()
        data.with_suffix(".sigmf-meta").unlink()
