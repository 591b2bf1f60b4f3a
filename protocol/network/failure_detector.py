"""Which peers seem to be gone, judged only by their silence."""

from collections import deque
from collections.abc import Callable, Iterable

MISSED_BEATS = 5


class FailureDetector:
    """Silence is counted in the observer's own beats, so its own stalls accuse nobody."""

    def __init__(self, interval: float, round_trip: Callable[[str], float]) -> None:
        self.suspects: set[str] = set()
        self._interval = interval
        self._round_trip = round_trip
        self._silence: dict[str, int] = {}
        self._lags: deque[float] = deque([0.0], maxlen=5 * MISSED_BEATS)

    def heard(self, peer: str) -> bool:
        """Note a sign of life, and say whether it clears a suspect."""
        self._silence.pop(peer, None)
        if peer not in self.suspects:
            return False
        self.suspects.remove(peer)
        return True

    def beat(self, watched: Iterable[str], lag: float) -> list[str]:
        """Count one beat of silence against each watched peer, and return those that have missed too many.

        `lag` is how long this process has just waited for the processor. Peers on the same busy
        machine wait as well, so they get more time.
        """
        self._lags.append(min(lag, MISSED_BEATS * self._interval))
        allowance = 4 * max(self._lags)
        self._silence = {peer: self._silence.get(peer, 0) + 1 for peer in watched}
        return [
            peer
            for peer, beats in self._silence.items()
            if beats > MISSED_BEATS and peer not in self.suspects
            if beats > MISSED_BEATS + (allowance + self._round_trip(peer)) // self._interval
        ]

    def suspect(self, peer: str) -> bool:
        """Suspect a peer that `beat` has named, unless it has been heard since. Say whether that is new."""
        new = self._silence.get(peer, 0) > MISSED_BEATS and peer not in self.suspects
        if new:
            self.suspects.add(peer)
        return new
