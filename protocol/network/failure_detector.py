"""Which peers seem to be gone, judged only by their silence."""

from collections import deque
from collections.abc import Callable, Set

MISSED_BEATS = 5
"""A peer is suspected once it misses more than this many in a row. A merely lossy link seldom loses so many.

That is five to six beats after it fell silent, and later by the link's round trip. Any message clears it.
"""

# Peers get this many times the observer's longest recent wait for the processor, as theirs may be longer.
_LAG_FACTOR = 4
_REMEMBERED_LAGS = 5 * MISSED_BEATS  # a machine that was busy a moment ago may soon be so again


class FailureDetector:
    """Silence is counted in the observer's own beats, so its own stalls accuse nobody."""

    def __init__(self, interval: float, round_trip: Callable[[str], float]) -> None:
        self.suspects: set[str] = set()
        self._interval = interval
        self._round_trip = round_trip
        self._silence: dict[str, int] = {}
        self._heard: set[str] = set()  # since the last beat
        self._watched: Set[str] = set()  # at the last beat
        self._lags: deque[float] = deque([0.0], maxlen=_REMEMBERED_LAGS)

    def heard(self, peer: str) -> bool:
        """Note a sign of life, and say whether it clears a suspect."""
        self._heard.add(peer)
        if peer not in self.suspects:
            return False
        self.suspects.remove(peer)
        return True

    def beat(self, watched: Set[str], lag: float) -> list[str]:
        """Count one beat of silence against each watched peer, and return those that have missed too many.

        `lag` is how long this process has just waited for the processor. Peers on the same busy
        machine wait as well, so they get more time.
        """
        self._lags.append(min(lag, MISSED_BEATS * self._interval))
        # A peer that has been heard is now one beat into its silence, and needs no entry for that.
        silent, watched_before = watched - self._heard, self._watched
        self._heard, self._watched = set(), watched
        if not silent:
            self._silence.clear()
            return []
        allowance = _LAG_FACTOR * max(self._lags)
        self._silence = {peer: self._silence.get(peer, peer in watched_before) + 1 for peer in silent}
        return [
            peer
            for peer, beats in self._silence.items()
            if beats > MISSED_BEATS and peer not in self.suspects
            if beats > MISSED_BEATS + (allowance + self._round_trip(peer)) // self._interval
        ]

    def suspect(self, peer: str) -> bool:
        """Suspect a peer that `beat` has named, unless it has been heard since. Say whether that is new."""
        new = peer in self._silence and peer not in self._heard and peer not in self.suspects
        if new:
            self.suspects.add(peer)
        return new
