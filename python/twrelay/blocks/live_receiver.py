"""A `Receiver` inside a block, which is replaced when the block's settings change."""

from collections.abc import Iterator, Sequence

from ..dsp.burst import Burst
from ..dsp.checks import Complex
from ..dsp.receiver import Receiver
from ..dsp.stream.advice import Adviser
from .settings import Settings


class LiveReceiver:
    """Counts samples from the stream's start, whichever `receiver` is at work on them."""

    def __init__(self, settings: Settings[Receiver], adviser: Adviser) -> None:
        self._settings, self._adviser, self.fed = settings, adviser, 0
        # An earlier run's receiver would keep what that run taught it of the radios.
        self._take_up(settings.current(afresh=True))

    def _take_up(self, receiver: Receiver) -> None:
        self.receiver, self.values, self._origin = receiver, self._settings.agreed, self.fed
        self._adviser.expect(self.values["own"], self.values["partner"])

    @property
    def settled(self) -> int:
        """No burst still to be reported starts before this sample."""
        return self._origin + self.receiver.settled

    def feed(self, samples: Complex, starts: Sequence[int] | None = None) -> Iterator[list[Burst]]:
        """Yield the bursts that are now complete, in parts. A timed receiver needs `starts`."""
        if (wanted := self._settings.current()) is not self.receiver:
            yield self.flush()
            self._take_up(wanted)
        first = last = self.fed
        self.fed += samples.shape[-1]
        own_starts = [at - self._origin for at in starts or ()]
        for bursts in filter(None, self.receiver.feed_in_parts(samples, own_starts)):
            yield self._placed(bursts)
            last = bursts[-1].sample
        if starts is None:
            self._adviser.listen(samples, last - first)
        else:
            self._adviser.await_tag(self.fed - first, bool(starts), self.receiver.samp_rate)

    def flush(self) -> list[Burst]:
        return self._placed(self.receiver.flush())

    def _placed(self, bursts: list[Burst]) -> list[Burst]:
        for burst in bursts:
            burst.sample += self._origin
        return bursts
