"""Settings that limit one another, and may change one at a time while a block runs."""

from __future__ import annotations

import threading
from collections.abc import Callable, Mapping
from typing import Any, Generic, TypeVar

from ..dsp import checks
from .stream import StreamBlock

Made = TypeVar("Made")
PATIENCE = 2.0  # seconds that a block waits for the rest of a change


class Settings(Generic[Made]):
    """Holds some `values`, and what `make(**values)` gives. That raises ValueError for bad ones.

    GRC calls one setter after another, so a valid move can pass through an invalid state.
    """

    def __init__(self, make: Callable[..., Made], **values: Any) -> None:
        self._make, self._made = make, make(**values)
        self._wanted = self.agreed = values  # the latest, and the latest that were valid
        self._conflict, self._changed = "", threading.Condition()

    def change(self, changes: Mapping[str, Any], patient: bool) -> None:
        """Take new values. Bad ones raise, unless `patient` or another change is still open."""
        for name in changes:
            checks.choice("a setting", name, self._wanted)
        with self._changed:
            # GRC calls every setter whose expression mentions a changed variable.
            if all(self._wanted[name] == value for name, value in changes.items()):
                return
            values = {**self._wanted, **changes}
            try:
                self._made, self.agreed, self._conflict = self._make(**values), values, ""
            except ValueError as error:
                if not (patient or self._conflict):
                    raise
                self._conflict = str(error)
            self._wanted = values
            self._changed.notify_all()

    def current(self, afresh: bool = False) -> Made:
        """Return what the values make, once they agree. Raise if they go on disagreeing."""
        with self._changed:
            if not self._changed.wait_for(lambda: not self._conflict, PATIENCE):
                raise ValueError(self._conflict)
            if afresh:
                self._made = self._make(**self.agreed)
            return self._made


class RatedBlock(StreamBlock):
    """A block with a sample rate, and with other `_settings` whose limits depend on it."""

    _settings: Settings[Any]

    def set_samp_rate(self, samp_rate: float) -> None:
        """Change the sample rate in Hz. Settings in Hz keep their values, as in `reconfigure`."""
        self.reconfigure({"samp_rate": checks.positive("samp_rate", samp_rate)})

    def reconfigure(self, settings: Mapping[str, Any]) -> None:
        """Change the sample rate, or settings that are tied to it, as GRC's sliders do.

        If the result is invalid, the block waits two seconds for a further change to mend it.
        After that it ends the run, and says why.

        Args:
            settings: A dict of new values, with the names and units of the constructor's arguments.
        """
        self._settings.change(settings, patient=True)

    def _set(self, **settings: Any) -> None:
        self._settings.change(settings, patient=False)
