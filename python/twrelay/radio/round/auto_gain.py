"""A receive gain that finds itself."""

from collections import deque

from .levels import BLIND_STEP_DB, TARGET_DB, Level

LOOKS = 8  # for which one loud look keeps the gain down, so that a fade does not raise it
# The peak may miss its target by the first, and by the second while it settles. A gain that has
# settled is then far from moving again.
SLACK_DB, SETTLING_SLACK_DB, SETTLING_LOOKS = 6.0, 2.0, 12
NOISE_DB = -30.0  # a peak at which noise alone is well above the converter's steps


class AutoGain:
    """Picks the least of the receive gains that the recent looks allow."""

    def __init__(self) -> None:
        self._allowed: deque[float] = deque(maxlen=LOOKS)
        self._settling = SETTLING_LOOKS

    def next_gain(self, level: Level, gain: float) -> float:
        """Take a look that was made at `gain`, and return the gain to use. Both are in dB."""
        room = TARGET_DB - level.peak_db
        if level.snr_db is None:  # leave room for a burst that may come
            room = min(room, BLIND_STEP_DB if level.coarse else max(NOISE_DB - level.peak_db, 0))
        self._allowed.append(gain + room)
        best = min(self._allowed)
        unsettled = level.snr_db is None or abs(best - gain) > SLACK_DB
        self._settling = SETTLING_LOOKS if unsettled else self._settling - 1
        moves = self._settling > 0 and abs(best - gain) > SETTLING_SLACK_DB
        return float(round(best)) if moves else gain
