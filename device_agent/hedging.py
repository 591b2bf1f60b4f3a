"""Turning from a late peer to the base station, and from a late base station to another."""

from dataclasses import dataclass
from functools import partial

from msgspec.structs import replace

from device_agent.fetching import Fetcher, Postpone, ReplyHandler, Sources
from device_agent.request import PendingRequest
from protocol.messages.agents import AskStation, Delivery, Message, Refusal
from protocol.network.calls import Callback
from protocol.network.hedging import Hedger, WatchedCall

_MOST_STATIONS_AT_ONCE = 2  # if two are late, the cause is likely one that a third shares
# A hedge gets only this many times as long as a reply may usually take, so that a loaded link refuses it.
_TIME_FOR_A_HEDGE = 2.0


@dataclass(slots=True, eq=False)
class _Attempt:
    """One open call of a request."""

    provider: int
    station: int
    handle: ReplyHandler
    hedge: bool
    call: WatchedCall | None = None


class HedgingFetcher(Fetcher):
    """Goes on to the next source when one is late, and takes the content from whichever answers first."""

    def __init__(self, sources: Sources, postpone: Postpone, hedger: Hedger) -> None:
        super().__init__(sources, postpone)
        self._hedger, self._size = hedger, sources.world.size.data
        self._attempts: dict[PendingRequest, list[_Attempt]] = {}

    def _call(
        self, request: PendingRequest, source: str, ask: Message, handle: ReplyHandler, patience: float
    ) -> None:
        attempts, size = self._attempts.setdefault(request, []), self._size[request.content]
        attempts.append(attempt := _Attempt(request.provider, request.station, handle, hedge=bool(attempts)))
        if attempt.hedge and self._node.shaper.admission and isinstance(ask, AskStation):
            ask = replace(
                ask, within=min(ask.within, _TIME_FOR_A_HEDGE * self._hedger.late_after(source, size))
            )
        answered: Callback = partial(self._answered, request, attempt)
        if request.trace:
            answered = request.trace.watch(source, answered)
        hedge = partial(self._hedge, request, source)
        attempt.call = self._hedger.call(source, ask, size, hedge, answered, request.until, patience)

    def _worth_asking(self, pool: str, request: PendingRequest) -> bool:
        return pool not in self._hedger.slow and super()._worth_asking(pool, request)

    def _choose_station(self, request: PendingRequest) -> None:
        usable = self._usable_stations(request)
        prompt = [station for station in usable if self._stations[station] not in self._hedger.slow]
        # After a failure every station gets its turn, since a slow one may be the only one that can serve.
        self._choose_among(request, prompt if prompt and not request.failures else usable)

    def _asked_stations(self, request: PendingRequest) -> list[int]:
        return [attempt.station for attempt in self._attempts.get(request, ()) if attempt.provider < 0]

    def _usable_stations(self, request: PendingRequest) -> list[int]:
        asked = self._asked_stations(request)
        usable = [station for station in self._alive() if station not in asked]
        # A second station is worth asking only if it is not keeping other requests waiting.
        return [each for each in usable if not (asked and self._hedger.is_congested(self._stations[each]))]

    def _hedge(self, request: PendingRequest, late: str) -> bool:
        if len(self._asked_stations(request)) >= _MOST_STATIONS_AT_ONCE or not self._usable_stations(request):
            return False
        request.hedged, request.peers = True, ()
        if request.trace:
            request.trace.blame_call("timeout", late, "late")
        self._ask_next(request)
        return True

    def _answered(self, request: PendingRequest, attempt: _Attempt, reply: Message | None) -> None:
        others = self._attempts[request]
        others.remove(attempt)
        if others and not isinstance(reply, Delivery):
            return  # another source may still deliver
        for other in self._attempts.pop(request):
            assert other.call
            self._hedger.cancel(other.call, beaten=True)
            if request.trace:
                request.trace.mark("hedge", other.call.peer)
        request.provider, request.station = attempt.provider, attempt.station
        # That a hedge was refused says nothing of a call which has all the time that is left.
        attempt.handle(request, None if attempt.hedge and isinstance(reply, Refusal) else reply)
