"""The sources from which a base station gets a content soonest, counting what that costs other requests.

A pair of station and content costs its rate times its latency, with the links' speeds held at some reference.
Each link then adds what its traffic gains or loses, as its load departs from that reference.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from core.compiled import compiled
from core.schemes.latency.formula import must_decode, request_seconds, stall_at
from core.schemes.latency.paths import slowdown
from core.schemes.latency.times import BYTE, CALL, STALLS, Times
from core.schemes.optimized import ZERO
from protocol.tables import FloatArray, IdArray, IntArray

MOST_SOURCES = 12  # of one request, beside the origin
ADD, REMOVE = np.int64(1), np.int64(-1)  # numba would compile a function anew for each plain number

_slowdown = compiled(slowdown)
_SOURCE, _OFFER, _DELAY, _PACE, _TOLL, _RISE, _TAKEN, _BEST = range(8)  # what is known of a possible source


class Demand(NamedTuple):
    rate: FloatArray  # [content, station]
    size: FloatArray
    packets: IntArray


class Layout(NamedTuple):
    """A plan that is being changed, and the loads that it causes."""

    stored: IdArray  # [content, station]
    source: NDArray[np.int16]  # [content, station, rank]
    taken: IdArray  # packets from each of those; a 0 ends the list
    load: FloatArray  # of each link, in bytes a second
    room: FloatArray  # [station, peer]: what is left of `network.link_capacity`, in bytes a second


class Costs(NamedTuple):
    times: Times  # at the reference
    capacity: FloatArray  # of each link
    slowdown: FloatArray  # at the reference
    weight: FloatArray  # the share of a link's waiting that users notice, as sources work in parallel
    parts: FloatArray  # this and the next two are room to work in
    held: FloatArray
    options: FloatArray

    @classmethod
    def of(cls, times: Times, capacity: FloatArray, reference: FloatArray, weight: FloatArray) -> "Costs":
        count = len(times.path)
        room = np.zeros(count + 1), np.zeros(count), np.zeros((count + 1, _BEST + 1))
        return cls(times, capacity, slowdown(reference), weight, *room)


@compiled
def reroute(demand: Demand, layout: Layout, costs: Costs, contents: IntArray) -> None:
    for content in contents:
        account(demand, layout, costs, content, REMOVE)
        choose_sources(demand, layout, costs, content)


@compiled
def account(demand: Demand, layout: Layout, costs: Costs, content: int, sign: np.int64) -> float:
    """Put a content's requests on the links, or take them off, as `sign` says. Return the added cost."""
    (rates, sizes, packets), (stored, source, taken, load, room) = demand, layout
    times, capacity, reference, weight, parts, held, _ = costs
    link_start, link, count = times.link_start, times.link, len(held)
    size, change = sizes[content], 0.0
    for station in range(count):
        held[station] = stored[content, station] / packets[content]
    for station in range(count):
        rate = sign * rates[content, station]
        if rate == 0:
            continue
        missing = packets[content] - stored[content, station]
        parts[:] = 0
        for rank in range(taken.shape[2]):
            amount = taken[content, station, rank]
            if amount == 0:
                break
            peer = source[content, station, rank]
            parts[peer], missing = amount * size / packets[content], missing - amount
            room[station, peer] -= rate * parts[peer]
        parts[count] = missing * size / packets[content]
        decodes = times.forwarding and must_decode(held, station, parts)
        change += rate * request_seconds(times, station, size, parts, decodes)
        for peer in range(count + 1):
            path = station * (count + 2) + peer
            for index in range(link_start[path], link_start[path + 1] if parts[peer] else 0):
                each = link[index]
                change -= _waiting(load[each] / capacity[each], reference[each], weight[each])
                load[each] += rate * parts[peer]
                change += _waiting(load[each] / capacity[each], reference[each], weight[each])
    return change


@compiled
def choose_sources(demand: Demand, layout: Layout, costs: Costs, content: int) -> float:
    """Route a content that is off the links, and put it on them. Return the change in cost.

    Each station takes the better of two choices: from as few sources as possible, or from many at once.
    """
    (rates, sizes, packets), (stored, source, taken, load, room) = demand, layout
    times, capacity, reference, weight, parts, held, options = costs
    link_start, link, paths, count = times.link_start, times.link, times.path, len(held)
    size, packet = sizes[content], sizes[content] / packets[content]
    for station in range(count):
        held[station] = stored[content, station] / packets[content]
    for station in range(count):
        rate, missing, found = rates[content, station], packets[content] - stored[content, station], ZERO
        taken[content, station, 0] = 0
        if rate == 0 or missing == 0:
            continue
        for peer in range(count + 1):
            if peer == station or (peer < count and stored[content, peer] == 0):
                continue
            offer = float(missing)
            if peer < count:
                offer = min(offer, stored[content, peer], np.floor(room[station, peer] / (rate * packet)))
            if offer < 1 or (peer == count and found == 0):
                continue
            # The others' waiting, as a parabola in the packets taken.
            half = whole = 0.0
            path = station * (count + 2) + peer
            for index in range(link_start[path], link_start[path + 1]):
                each = link[index]
                now, added = load[each] / capacity[each], rate * offer * packet / capacity[each]
                before = _waiting(now, reference[each], weight[each])
                half += _waiting(now + added / 2, reference[each], weight[each]) - before
                whole += _waiting(now + added, reference[each], weight[each]) - before
            options[found, _SOURCE], options[found, _OFFER] = peer, offer
            stall = stall_at(paths, station, peer, STALLS, offer * packet)
            options[found, _DELAY] = paths[station, peer, CALL] + stall / 2
            options[found, _PACE] = paths[station, peer, BYTE] * packet + stall / 2 / offer
            options[found, _TOLL] = max(4 * half - whole, min(0.0, half)) / (rate * offer)
            options[found, _RISE] = max(0.0, whole / (rate * offer) - options[found, _TOLL]) / offer
            found += 1
        if found == 0:
            continue

        least = np.inf
        for step in (missing, -(-missing // min(2 * found, 2 * MOST_SOURCES))):
            cost = _fill(options, found, missing, step, taken.shape[2])
            parts[:] = 0
            for option in range(found):
                parts[int(options[option, _SOURCE])] = options[option, _TAKEN] * packet
            if missing > 1:
                decodes = times.forwarding and must_decode(held, station, parts)
                cost += request_seconds(times, station, size, parts, decodes)
            if cost < least:
                least = cost
                for option in range(found):
                    options[option, _BEST] = options[option, _TAKEN]
            if missing == 1:
                break
        rank = 0
        for option in range(found - 1):  # the origin is last
            if options[option, _BEST]:
                source[content, station, rank] = options[option, _SOURCE]
                taken[content, station, rank] = options[option, _BEST]
                rank += 1
        if rank < taken.shape[2]:
            taken[content, station, rank] = 0
    return account(demand, layout, costs, content, ADD)


@compiled
def _fill(options: FloatArray, found: int, missing: int, step: int, most_peers: int) -> float:
    """Take `step` packets at a time from the source at which each adds least. Return the others' waiting."""
    longest = waiting = 0.0
    for option in range(found):
        options[option, _TAKEN] = 0
    while missing:
        least, best, best_amount, best_toll = np.inf, found - 1, 1.0, 0.0
        for option in range(found):
            had = options[option, _TAKEN]
            amount = min(step, missing, options[option, _OFFER] - had)
            if amount == 0 or (had == 0 and most_peers == 0 and option < found - 1):
                continue
            toll = options[option, _TOLL] + options[option, _RISE] * (2 * had + amount)
            seconds = options[option, _DELAY] + options[option, _PACE] * (had + amount)
            # Among sources that add nothing to the longest, the quickest goes first.
            cost = toll + (max(0.0, seconds - longest) + 1e-6 * seconds) / amount
            if cost < least:
                least, best, best_amount, best_toll = cost, option, amount, toll
        most_peers -= options[best, _TAKEN] == 0 and best < found - 1
        options[best, _TAKEN] += best_amount
        longest = max(longest, options[best, _DELAY] + options[best, _PACE] * options[best, _TAKEN])
        missing, waiting = missing - int(best_amount), waiting + best_toll * best_amount
    return waiting


@compiled
def _waiting(load: float, reference: float, weight: float) -> float:
    """The mean number of requests that wait for a link, beyond those that would at the reference's speed."""
    return float(weight * load * (_slowdown(load) - reference))  # type: ignore[arg-type]
