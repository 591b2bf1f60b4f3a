"""The station policies that search by prices: `optimized`, `femtor` and `huec`."""

from dataclasses import dataclass, replace

import numpy as np

from core.schemes.common.metrics import station_cost
from core.schemes.common.policy import Job, StationPlan, StationProblem
from core.schemes.common.routing import route
from core.schemes.optimized.coded import place_coded
from core.schemes.optimized.station_bound import StationBound, station_bound, with_even_rents
from core.schemes.optimized.station_search import StationSearch
from core.schemes.optimized.surviving import EXTRA_SHARES, spread_by_cost, survival_bound
from core.schemes.paper import algorithm3
from protocol.messages.plan import Routes
from protocol.progress import silent
from protocol.tables import FloatArray, IntArray

CLOSE_GAP = 0.001  # a plan this near its bound is not worth another attempt
FAIR_GAP = 0.005  # a plan this near is worth one only if that is quick
SWEEPS = (9, 24, 24, 60)  # of each attempt
QUICK_WORK = 60_000_000  # about a second
MOST_WORK = 900_000_000  # for all further attempts

_STIFFEST = 40.0  # of the last sweep, at which a small overuse already costs a typical price
_STEP = "placing packets in base stations"


@dataclass(frozen=True, slots=True)
class _Candidate:
    """A feasible y and φ, and their cost (23a)."""

    stored: IntArray
    routes: Routes
    cost: float


def place_stations(problem: StationProblem, job: Job) -> StationPlan:
    if not problem.network.survive:
        return _search(problem, job, whole=False)
    plan = spread_by_cost(problem, job, EXTRA_SHARES)
    return replace(plan, bound=0.0 if job.expired else survival_bound(problem))


def place_femto(problem: StationProblem, job: Job) -> StationPlan:
    """Coded FemtoCaching gives each helper the shares of least delay. With cost for delay, that is (23).

    In FemtoCaching a user reaches several helpers at once. Here a user is in one cell at a time, and gets
    other stations' packets only through that cell's station.
    """
    return replace(place_stations(problem, job), bound=None)


def place_whole(problem: StationProblem, job: Job) -> StationPlan:
    """(23) with every y either 0 or K."""
    return replace(_search(problem, job, whole=True), bound=None)


def place_quickly(
    problem: StationProblem, job: Job, price: FloatArray | None
) -> tuple[StationPlan, FloatArray | None]:
    """One short attempt with no bound, from the prices of a similar problem. Also returns its own prices."""
    if problem.network.survive:
        return spread_by_cost(problem, job, EXTRA_SHARES[:1]), None
    search = StationSearch(problem, job.seed, False, price)
    price = _converge(search, SWEEPS[0], job)
    found = _candidate(problem, search.stored(), search.routes())
    return StationPlan(found.stored, found.routes), price


def _search(problem: StationProblem, job: Job, whole: bool) -> StationPlan:
    """Make longer and longer attempts, each from the best prices so far, until the plan is near the bound."""
    first = StationSearch(problem, job.seed, whole, None)
    price = _converge(first, SWEEPS[0], job)
    bound = station_bound(problem, price, job)
    if job.expired:
        best = _best_so_far(problem, first, job, whole)
        return StationPlan(best.stored, best.routes, bound.value)
    best = _candidate(problem, first.stored(), first.routes())
    for attempt, sweeps in enumerate(SWEEPS[1:], 1):
        gap = 1 - bound.value / best.cost if best.cost else 0.0
        work = first.work * sum(SWEEPS[1 : attempt + 1])
        if gap <= (CLOSE_GAP if work < QUICK_WORK else FAIR_GAP) or work > MOST_WORK or job.expired:
            break
        # The first attempt's prices are too rough to place contents by.
        coded = attempt > 1 and not whole
        found, price = _attempt(
            problem, best, bound, sweeps, replace(job, seed=job.seed + attempt), whole, coded
        )
        best = min(best, found, key=lambda candidate: candidate.cost)
        bound = max(bound, station_bound(problem, price, job), key=lambda candidate: candidate.value)
    if not whole and bound.value < (1 - FAIR_GAP) * best.cost:
        bound = with_even_rents(problem, bound, job)
        best = min(best, _candidate(problem, *_papers_plan(problem, job)), key=lambda found: found.cost)
    return StationPlan(best.stored, best.routes, bound.value)


def _papers_plan(problem: StationProblem, job: Job) -> tuple[IntArray, Routes]:
    plan = algorithm3.place_stations(problem, replace(job, progress=silent))
    assert plan.routes is not None
    return plan.stored, plan.routes


def _best_so_far(problem: StationProblem, search: StationSearch, job: Job, whole: bool) -> _Candidate:
    """The better of an unfinished search and the paper's heuristic, which is quick at any size."""
    stored, routes = _papers_plan(problem, job)
    if whole:
        stored = stored * (stored == problem.packets)
        routes = route(problem, stored)
    plans = (search.stored(), search.routes()), (stored, routes)
    return _candidate(problem, *min(plans, key=lambda plan: station_cost(problem, *plan)))


def _attempt(
    problem: StationProblem,
    best: _Candidate,
    bound: StationBound,
    sweeps: int,
    job: Job,
    whole: bool,
    coded: bool,
) -> tuple[_Candidate, FloatArray]:
    stored, routes, rest = np.zeros_like(best.stored), Routes.of(), problem
    if coded:
        stored, routes, rest = place_coded(problem, best.stored, best.routes, bound, job)
    search = StationSearch(rest, job.seed, whole, bound.price)
    price = _converge(search, sweeps, job)
    return _candidate(problem, stored + search.stored(), Routes.join([routes, search.routes()])), price


def _converge(search: StationSearch, sweeps: int, job: Job) -> FloatArray:
    """Search until the plan is feasible.

    Returns the mean prices of the middle sweeps, since in the last ones single bundles make them jump.
    """
    seen = []
    for done, stiffness in enumerate(np.geomspace(1, _STIFFEST, sweeps).tolist()):
        job.progress(_STEP, done / (sweeps + 3))
        if not job.expired:
            search.sweep(job, stiffness, explore=0 < done < 0.6 * sweeps and search.work < QUICK_WORK / 2)
        if 0.3 * sweeps <= done < 0.6 * sweeps:
            seen.append(search.price.copy())
    job.progress(_STEP, sweeps / (sweeps + 3))
    search.settle(job, _STIFFEST, (0.9, 0.0) if sweeps == SWEEPS[0] else (0.95, 0.8, 0.5, 0.0))
    price: FloatArray = np.mean(seen, axis=0)
    return price


def _candidate(problem: StationProblem, stored: IntArray, routes: Routes) -> _Candidate:
    """The plan with these routes or with new ones, whichever is cheaper.

    New routes can combine all bundles of a content, but they know no prices for full links.
    """
    options = (
        _Candidate(stored, way, station_cost(problem, stored, way))
        for way in (route(problem, stored), routes)
    )
    return min(options, key=lambda candidate: candidate.cost)
