"""A lower bound on problem (23), from any prices of the caches and links.

With (23b) and (23c) priced, each packet of a content is a facility location problem. Coding lets a
content's packets be placed in different ways, so it is that problem's linear relaxation that must be
bounded. For any allowances a ≥ 0, no placement saves more than
Σ_client a + Σ_station [Σ_client [saving - a]⁺ - rent]⁺.

The bound is loose where a cache or a link has room for only a few packets.
"""

from dataclasses import dataclass

import numpy as np

from core.compiled import compiled
from core.schemes.common.metrics import uncached_cost
from core.schemes.common.policy import Job, StationProblem
from core.schemes.optimized import ZERO
from core.schemes.optimized.facilities import Facilities, locate
from core.schemes.optimized.station_search import resource_limits
from core.schemes.programs.stations import link_savings
from protocol.tables import BoolArray, FloatArray, IntArray

_STEPS = 60  # for each content. The bound holds after any number, and more only tighten it.
_MOST_WORK = 800_000_000  # a larger problem gets fewer steps
_WORK_AT_ONCE = 50_000_000  # between two looks at the time budget


@dataclass(frozen=True, slots=True)
class StationBound:
    """A lower bound on (23a), and the prices that prove it."""

    value: float  # no plan has a smaller (23a)
    price: FloatArray  # of each link [from, to], and on the diagonal of each station's slots
    profit: FloatArray  # the most that each content can save at these prices, net of them


def station_bound(problem: StationProblem, price: FloatArray, job: Job) -> StationBound:
    """The bound at these prices. A content for which no time is left is taken to save all of its cost."""
    limit, count = resource_limits(problem), len(problem.slots)
    rent = np.where(problem.slots > 0, price.diagonal(), np.inf)
    savings = np.maximum(link_savings(problem) - price * (1 - np.eye(count)), 0)
    contents = np.flatnonzero((savings @ problem.traffic > rent[:, None]).any(axis=0))
    traffic = np.ascontiguousarray(problem.traffic[:, contents].T)
    facilities, profit = Facilities.of(count), np.zeros(len(problem.size))
    facilities.rent[:] = rent
    steps = int(np.clip(_MOST_WORK // (count * traffic.size + 1), 10, _STEPS))
    profit[contents] = problem.network.backhaul_cost * traffic.sum(axis=1)
    holds = np.zeros(count, bool)
    for batch in job.batches(len(contents), _WORK_AT_ONCE // (steps * count**2) + 1):
        _packet_profits(traffic[batch], contents[batch], savings, facilities, holds, steps, profit)
    profit *= problem.packets
    uncached = uncached_cost(problem)
    # The last term outweighs the rounding errors of the others.
    value = float(uncached - profit.sum() - (price * limit).sum() - 1e-12 * uncached)
    return StationBound(max(0.0, value), price, profit)


def with_even_rents(problem: StationProblem, bound: StationBound, job: Job) -> StationBound:
    """A better bound, if more even or lower rents give one.

    A cache of a few packets is just full over a wide range of rents, so the search leaves its rent anywhere.
    """
    rents, slots = bound.price.diagonal(), resource_limits(problem).diagonal()
    mean = rents @ slots / max(1, slots.sum())
    for target, step in ((mean, 0.7), (0, 0.15)):
        for _ in range(4):
            if job.expired:
                return bound
            price = bound.price + np.diag((target - bound.price.diagonal()) * step)
            tried = station_bound(problem, price, job)
            if tried.value < bound.value:
                break
            bound = tried
    return bound


@compiled
def _packet_profits(
    traffic: FloatArray,
    contents: IntArray,
    savings: FloatArray,
    facilities: Facilities,
    holds: BoolArray,
    steps: int,
    profits: FloatArray,
) -> None:
    rent, saving, _, source, allowance, second, loss, slope = facilities
    count = len(rent)
    for content in range(len(contents)):
        clients = ZERO
        for to in range(count):
            holds[to] = False
            if traffic[content, to] > 0:
                for station in range(count):
                    saving[station, clients] = traffic[content, to] * savings[station, to]
                clients += 1
        reached = locate(facilities, clients, holds)

        # Start where each holder's clients just pay its rent, which is optimal unless another could open.
        for client in range(clients):
            holder = source[client]
            if holder < count and rent[holder] > 0:
                paid = rent[holder] / max(loss[holder] + rent[holder], rent[holder])
                allowance[client] -= paid * (allowance[client] - second[client])

        # Subgradient steps toward the value reached, shorter whenever they stop helping.
        least, pace = np.inf, 1.5
        for _ in range(steps):
            value = 0.0
            for client in range(clients):
                value += allowance[client]
                slope[client] = 1
            for station in range(count):
                profit = -rent[station]
                for client in range(clients):
                    profit += max(0.0, saving[station, client] - allowance[client])
                if profit > 0:
                    value += profit
                    for client in range(clients):
                        slope[client] -= saving[station, client] > allowance[client]
            pace *= 1.0 if value < least else 0.9
            least, norm = min(least, value), 0.0
            for client in range(clients):
                slope[client] *= allowance[client] > 0 or slope[client] < 0
                norm += slope[client] ** 2
            if least <= reached * (1 + 1e-6) or norm == 0:
                break
            for client in range(clients):
                allowance[client] = max(
                    0.0, allowance[client] - pace * (value - reached) * slope[client] / norm
                )
        profits[contents[content]] = least
