"""Reading a measurement's recording."""

import functools
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..dsp import checks
from ..dsp.checks import Complex
from ..experiments.slot_recording import plan_of
from ..radio.round.plan import MARGIN
from ..radio.round.slot_receiver import SlotReceiver
from ..recordings import open_recording
from ..recordings.sigmf_extension import unprefixed
from .layout import VERSION, Layout, Tests

EARLY = 3  # samples before the partner's first path, for the echo's skew and the filters' tails
BATCH = 1 << 20  # samples in memory at a time


class Slots:
    """The rounds of one source in which it found its partner.

    A recording that was never closed has no annotations, so its slots are searched again.
    """

    def __init__(self, path: Path) -> None:
        recording = open_recording(path)
        metadata = recording.metadata or {"global": {}}
        if (version := metadata["global"].get("twrelay:measurement")) is None:
            raise ValueError(f"{path} was not recorded by `twrelay measure`")
        if version not in range(1, VERSION + 1):
            raise ValueError(
                f"{path} is a measurement of version {version!r}, and this release reads versions "
                f"1 to {VERSION}; upgrade gr-twrelay"
            )
        try:
            self.plan = plan_of(metadata)
            self.source = checks.integer("source", metadata["global"].get("twrelay:source"), 1, 2)
            self.tests = Tests.read(unprefixed(metadata["global"]))
            self.layout = Layout(self.plan.pair, self.source, self.tests)
            starts = [
                checks.integer("core:sample_start", entry.get("core:sample_start"), 0) - EARLY
                for entry in metadata["annotations"]
                if entry.get("twrelay:trusted")
            ]
            if (recording.datatype, recording.channels) != ("cf32_le", 1):
                raise ValueError("its samples must be one channel of cf32_le")
        except ValueError as error:
            raise ValueError(f"{path} has a broken description: {error}") from None
        self.virtual = metadata["global"].get("twrelay:virtual") is True
        self.path = path
        self._recording, self._length = recording, self.layout.length + self.layout.block_len
        self.closed, self._annotated = bool(metadata["annotations"]), starts

    @functools.cached_property
    def _starts(self) -> np.ndarray:
        starts, last = self._annotated if self.closed else self._search(), len(self._recording)
        return np.array([at for at in starts if 0 <= at <= last - self._length])

    def _search(self) -> Iterator[int]:
        plan, size = self.plan, self.plan.slot_len + 2 * MARGIN
        receiver = SlotReceiver(plan, self.source, max_offset=plan.max_offset_hz)
        for first in range(0, len(self._recording), size):
            slot = np.fromfile(self._recording.files[0], "<c8", size, offset=8 * first)
            if (burst := receiver.partner_in(slot)) and burst.trusted:
                yield first + burst.sample - EARLY

    def __len__(self) -> int:
        return len(self._starts)

    def batches(self) -> Iterator[Complex]:
        """A row for each round, from EARLY samples before its burst."""
        rounds = max(BATCH // self._length, 1)
        for first in range(0, len(self), rounds):
            samples = np.memmap(self._recording.files[0], "<c8", "r", shape=len(self._recording))
            starts = self._starts[first : first + rounds]
            bursts = samples[starts[:, None] + np.arange(self._length)].astype(complex)
            if not np.isfinite(bursts).all():
                raise ValueError(f"{self.path} is damaged: its samples hold NaN or Inf")
            yield bursts
