"""The sum of the two sources' offsets in one round, which is error alone."""

REMEMBERED = 20  # rounds by which one source's estimates may run ahead of the other's


class Mismatch:
    """Pairs the two sources' offsets by their round.

    >>> mismatch = Mismatch()
    >>> mismatch.add(1, 3, 3900.0), mismatch.add(1, 3, 3910.0), mismatch.add(2, 3, -3905.0)
    (None, None, 5.0)
    """

    def __init__(self) -> None:
        self._unpaired: dict[int, tuple[int, float]] = {}  # by round: its source and offset

    def add(self, source: int, number: int, cfo_hz: float) -> float | None:
        """Take a source's offset, and return the sum if the other's has come already."""
        other, other_hz = self._unpaired.pop(number, (source, 0.0))
        if other != source:
            return cfo_hz + other_hz
        # Only recent rounds may pair, since a relay that restarts uses its numbers again.
        recent = {k: v for k, v in self._unpaired.items() if abs(k - number) < REMEMBERED}
        self._unpaired = recent | {number: (source, cfo_hz)}
        return None
