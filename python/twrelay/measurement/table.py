"""From a folder's recordings to the rows of mse.csv, and their figure."""

import warnings
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..dsp.estimate import UNAIDED_METHODS
from ..dsp.own_estimator import Method
from ..outputs.files import check_outputs, write_rows
from ..outputs.plotting import check_plot
from ..outputs.progress import progress
from ..own.named import find_methods
from ..radio.round.plan import SOURCES, RoundPlan
from ..radio.round.stored_plan import agreed_settings
from . import errors
from .layout import Layout, Tests
from .plot import plot_measurement
from .slots import Slots

Rows = list[dict[str, Any]]


class Table:
    """The results in a `folder`. Unless they are `kept`, it writes none."""

    def __init__(
        self, folder: Path, methods: Iterable[Method] | Method, force: bool, kept: bool = True
    ) -> None:
        self.folder, self.methods = folder, find_methods(methods, UNAIDED_METHODS)
        self._force, self._kept = force, kept

    def recordings(self) -> list[Path]:
        return [path for role in SOURCES if (path := self.folder / f"{role}.sigmf-meta").exists()]

    def check(self, plan: RoundPlan, tests: Tests) -> None:
        """Fail now on whatever would fail after a long run."""
        if self._kept:
            outputs = [self.folder / f"mse.{kind}" for kind in ("csv", "png", "pdf")]
            # Without its recordings, a table is all that is left of a measurement.
            redrawable = bool(self.recordings())
            check_outputs(outputs, force=self._force, maker="measure", repeatable=redrawable)
            check_plot(outputs[1])
        for own, partner in Layout(plan.pair, 1, tests).test_pairs.values():
            burst = np.pad(own.samples + partner.samples / 2, (0, own.block_len))
            for method in self.methods.values():
                errors.estimator(method, plan)(np.array([burst, burst]), own, partner)

    def redraw(self) -> Rows:
        if not (found := self.recordings()):
            raise ValueError(f"{self.folder} holds no source1.sigmf-meta or source2.sigmf-meta")
        first = Slots(found[0])
        self.check(first.plan, first.tests)
        return self.draw(found)

    def draw(self, own: Collection[Path]) -> Rows:
        """Use the `own` recordings and any closed one beside them, so two hosts make one figure."""
        rows: Rows = []
        done: dict[Path, Slots] = {}
        # The other source's process may share the folder, and finish while this one is at work.
        while True:
            found = (Slots(path) for path in self.recordings() if path not in done)
            if not (fresh := [s for s in found if (s.closed or s.path in own) and len(s)]):
                break
            done |= {slots.path: slots for slots in fresh}
            first, *others = done.values()
            for other in others:
                check_alike(first.path, first.plan, first.tests, other)
                if (first.plan, first.virtual) != (other.plan, other.virtual):
                    _warn(f"{first.path} and {other.path} differ in their radios' kind or settings")
            with progress(sum(map(len, fresh)), "slot") as advance:
                for slots in fresh:
                    rows += errors.curve(slots, self.methods, advance)
            rows.sort(key=lambda row: (row["source"], row["snr_db"]))
            if rows and self._kept:
                write_rows(self.folder / "mse.csv", rows)
                title = _title(first, any(slots.virtual for slots in done.values()))
                plot_measurement(rows, list(self.methods), title, self.folder / "mse.png")
        if not rows:
            place = f" in {self.folder}" * self._kept
            raise RuntimeError(
                f"no round{place} holds both sources' test preambles. Run the measurement on both "
                "sources, and check with `twrelay ota` or `run_rounds` that the rounds work"
            )
        _warn_of_doubts(rows, list(done.values()))
        return rows


def check_alike(name: object, plan: RoundPlan, tests: Tests, other: Slots) -> None:
    """Refuse a recording that cannot be of the same rounds, since the figure has one title."""
    ours = agreed_settings(plan) | {"tests": str(tests)}
    theirs = agreed_settings(other.plan) | {"tests": str(other.tests)}
    if differences := [f"{k} {ours[k]!r} and {theirs[k]!r}" for k in ours if ours[k] != theirs[k]]:
        raise ValueError(
            f"{name} and {other.path} have different settings: {'; '.join(differences)}. "
            "Give each a folder of its own"
        )


def _title(slots: Slots, virtual: bool) -> str:
    plan, tests, radios = slots.plan, slots.tests, "Virtual radios, " * virtual
    own = f" (own pair: {tests.pair[0].num_blocks})" if tests.pair else ""
    return (
        f"{radios}{plan.freq / 1e6:g} MHz, {plan.samp_rate / 1e6:g} MS/s\n"
        f"L = {plan.block_len}, M = {tests.num_blocks}{own}; bars are 95% intervals"
    )


def _warn_of_doubts(rows: Rows, recordings: Sequence[Slots]) -> None:
    for slots in recordings:
        its = [row for row in rows if row["source"] == slots.source]
        if (lost := len(slots) - (its[0]["trials"] if its else 0)) > len(slots) / 20:
            _warn(
                f"source{slots.source}: {lost} of {len(slots)} rounds gave no reference, and are "
                "left out. The partner sent no test preambles, or its SNR or phase is too poor"
            )
        if doubted := [f"{row['snr_db']:.0f}" for row in its if not row["trusted"]]:
            _warn(
                f"source{slots.source}: do not trust the points at {', '.join(doubted)} dB. Phase "
                "noise makes the reference too poor to compare them with the bounds"
            )


def _warn(text: str) -> None:
    warnings.warn(text, stacklevel=2)
