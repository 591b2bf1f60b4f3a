"""The base stations of `adaptive` as one striped cache: its eviction policy, and what it starts with."""

import math

import numpy as np
from msgspec.structs import replace

from core.model.history import History
from core.model.model import Model
from core.schemes.adaptive.backtest import (
    BY_COUNT,
    BY_FORECAST,
    choose_policy,
    rank_by_count,
    rank_by_forecast,
)
from core.schemes.adaptive.forecast import Forecast, PooledCache, fit_recency, planned_part
from core.schemes.common.policy import SchemeJob
from protocol.caching.eviction.table import EVICTION_POLICIES
from protocol.caching.stripes import StripeLayout
from protocol.messages.lists import PlannerInput
from protocol.messages.online import OnlinePolicy, PolicyChoice, Striping
from protocol.tables import FloatArray, IntArray

_PLANS_TO_A_BACKTEST = 5  # a backtest is slow, and one more epoch changes little of the past that it replays
_AMPLE_ROOM = 0.6  # of the library. With more, second copies near the users are worth having.
_LEAST_FORESEEN = 5_000  # requests, since a short past would make any library look small


def suits_stripes(counted: Model, lists: PlannerInput, job: SchemeJob) -> bool:
    """Whether one copy of each content, at a home that takes no account of demand, serves well.

    It does if room is scarce and links are not. Once the stations follow plans instead, they keep to that.
    """
    network, slots = counted.network, counted.station_slots
    if job.previous is not None:
        if job.previous.online.stations != "striped":
            return False
        if job.fixed_devices is not None:  # an outage: the stations stand in for each other by themselves
            return True
    scarce = slots.sum() < _AMPLE_ROOM * _expected_packets(lists, counted)
    linked = all(len(network.neighbors(station)) == len(slots) - 1 for station in range(len(slots)))
    requested = (counted.rate @ counted.size) @ counted.association
    load = np.outer(slots / max(slots.sum(), 1), requested)
    return bool(scarce and linked and (load <= network.link_capacity).all())


def _expected_packets(lists: PlannerInput, counted: Model) -> float:
    """The size of the library. That of a log is known only as far as the requests so far can tell it.

    It has the contents that were requested, and those that will be new in as many requests again. New ones
    are taken to come as often as contents have been requested just once (Good and Turing's estimate).
    """
    if not lists.observation.from_log:
        return float(counted.packets.sum())
    if not (known := len(lists.demand)):
        return math.inf
    count = np.bincount(lists.demand.content, minlength=len(counted.size))
    new = counted.packets[count == 1].sum() * max(1, _LEAST_FORESEEN / known)
    return float(counted.packets[count > 0].sum() + new)


def plan_striped(
    forecast: Forecast, pooled: PooledCache, unserved: FloatArray, lists: PlannerInput, job: SchemeJob
) -> tuple[IntArray, OnlinePolicy]:
    """y[station, content], and the rules for the room that it leaves.

    `unserved` is the share of each content's requests that the devices leave to the stations. Only a first
    plan stores anything. The next hands those packets to the online caches, so no byte is ever refilled.
    """
    model, previous = forecast.model, job.previous
    if previous and job.fixed_devices is not None and lists.request == 0:
        # The first plan returns if this outage ends within the epoch, so its packets stay where they are.
        return np.where(model.station_slots[:, None] > 0, previous.stored, 0), previous.online
    stored = np.zeros((len(model.station_slots), len(model.size)), np.int64)
    hashes = lists.observation.content_hash
    striping = previous.online.striping if previous else Striping(tuple(model.station_slots.tolist()), hashes)
    assert striping is not None
    if forecast.history is None:
        return stored, OnlinePolicy(True, "striped", striping=striping)
    history, choice = forecast.history, _renewed_choice(forecast.history, model, pooled, job)
    if choice.policy == BY_FORECAST:
        fitted = forecast.recency or fit_recency(history, job)
        (expected,), spare = (
            rank_by_forecast(fitted, history, [len(history)], pooled.density),
            forecast.station_spare,
        )
    else:
        (expected,), spare = rank_by_count(history, [len(history)], pooled.density), 0.0
    priorities = replace(expected, start=expected.start * unserved)
    best_first = np.argsort(-priorities.start, kind="stable")
    if previous is None:
        # Homes by rank give every station a like share of the contents that are worth keeping.
        ranks = np.argsort(best_first).astype(np.int32)
        striping = Striping(
            striping.slots, ranks if hashes is None else np.where(priorities.start > 0, ranks, hashes)
        )
    online = OnlinePolicy(True, "striped", striping=striping, choice=choice)
    if choice.policy in EVICTION_POLICIES:
        return stored, replace(online, station_eviction=choice.policy)
    if previous:
        return stored, replace(online, priorities=priorities)
    # The warm-up replays requests that the priorities have counted already. So the first plan fixes the best
    # packets in place, and leaves any spare share to LRU until the next.
    wanted = best_first[: np.count_nonzero(priorities.start > 0)]
    quota = planned_part(model.station_slots, spare).tolist()
    _store_at_homes(stored, StripeLayout(striping), wanted, model.packets, quota)
    return stored, online


def _renewed_choice(history: History, model: Model, pooled: PooledCache, job: SchemeJob) -> PolicyChoice:
    last = job.previous.online.choice if job.previous else None
    if last and last.plans < _PLANS_TO_A_BACKTEST:
        return PolicyChoice(last.policy, last.plans + 1)
    reaching = ~history.repeat | (model.size[history.content] > model.device_capacity[history.user])
    return PolicyChoice(choose_policy(pooled, history, reaching, last.policy if last else BY_COUNT, job), 1)


def _store_at_homes(
    stored: IntArray, layout: StripeLayout, contents: IntArray, packets: IntArray, room: list[int]
) -> None:
    """Put the stripes of one content after another at their homes, as far as there is room."""
    free = sum(room)
    for content in contents.tolist():
        for stripe in layout.stripes(content, int(packets[content])):
            taken = min(stripe.length, room[stripe.home])
            stored[stripe.home, content] += taken
            room[stripe.home] -= taken
            free -= taken
        if not free:
            return
