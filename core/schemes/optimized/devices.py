"""The device policies that search by best responses: `optimized` and `huec`."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from threading import Event

import numpy as np

from core.model.model import Model
from core.schemes.common.metrics import device_traffic, requested_traffic, station_problem
from core.schemes.common.policy import DevicePlan, Job
from core.schemes.optimized.device_bound import DeviceBound
from core.schemes.optimized.device_search import DeviceSearch
from core.schemes.optimized.knapsack import TOLERANCE
from core.schemes.paper import groups
from protocol.messages.lists import Holdings
from protocol.progress import silent

QUICK_TERMS = 15_000_000  # visited in about a second
MOST_SWEEPS = 12  # the first few bring nearly all of the gain
NEGLIGIBLE = 5e-4  # of (11a); where sweeps are slow, one that gains less is the last
TEMPERATURES = (0.1, 0.3, 0.6, 1.2)  # rounds of annealing start at each in turn, as none suits all problems
PATIENCE = 48  # rounds of annealing without a gain, after which it ends

_STEP = "placing contents in devices"


def place_in_turn(model: Model, job: Job) -> DevicePlan:
    """Each device in turn takes what serves itself and its neighbors best, until none wants to change."""
    search = DeviceSearch(model, job.seed)
    _descend(search, job)
    return DevicePlan(search.holdings())


def place_devices(model: Model, job: Job) -> DevicePlan:
    """Best responses and then annealing, with a bound on the optimum."""
    search = DeviceSearch(model, job.seed)
    abandoned = Event()
    # The bound does not depend on the search, and the compiled loops of both release the GIL.
    with ThreadPoolExecutor(1) as helper:
        bounding = helper.submit(_bound, model, search, job, abandoned)
        try:
            _descend(search, job)
            job.progress("bounding the devices", 0)
            bound = bounding.result()
        finally:
            abandoned.set()
    cached, traffic = _anneal(search, bound, job)
    if search.terms <= groups.GROUP_TERMS and not job.expired:
        # Algorithm 1 solves a problem this small in one piece, and sometimes does better.
        papers = groups.place_devices(model, replace(job, progress=silent)).cached
        if device_traffic(model, station_problem(model, papers)) > traffic:
            cached = papers
    return DevicePlan(cached, bound)


def _descend(search: DeviceSearch, job: Job) -> None:
    """Sweep over the devices until a sweep gains next to nothing."""
    negligible = 0 if search.terms * MOST_SWEEPS < QUICK_TERMS else NEGLIGIBLE
    for done in range(MOST_SWEEPS):
        job.progress(_STEP, 1 - 0.7**done)
        if search.sweep(job) <= negligible * search.traffic or job.expired:
            break


def _anneal(search: DeviceSearch, bound: float, job: Job) -> tuple[Holdings, float]:
    """Simulated annealing, for about a second of work. Returns the best x seen, and its (11a)."""
    best = search.holdings(), search.traffic
    affordable = min(QUICK_TERMS // max(1, search.terms), 4 * search.terms + 100, 4000)
    length = max(affordable, 1) if affordable < 100 else 50 if search.terms > groups.GROUP_TERMS else 16
    rounds = affordable // length if affordable >= 4 else 0
    gained = 0  # the last round that found a better x
    for done in range(rounds):
        if best[1] * (1 + 2 * TOLERANCE) >= bound or done > gained + PATIENCE or job.expired:
            break
        job.progress("refining the devices", done / rounds)
        start = TEMPERATURES[done % len(TEMPERATURES)] * min(1, length / 16) ** 2
        for temperature in np.linspace(start, 0, length, endpoint=False).tolist():
            if not job.expired:
                search.sweep(job, temperature)
        _descend(search, replace(job, progress=silent))
        if search.traffic > best[1] * (1 + 1e-9):
            best, gained = (search.holdings(), search.traffic), done
    return best


def _bound(model: Model, search: DeviceSearch, job: Job, abandoned: Event) -> float:
    everything = requested_traffic(model)
    if job.expired:
        return everything
    bound = DeviceBound(search.demand, model.size)
    for _ in range(int(np.clip(QUICK_TERMS // max(1, search.terms), 3, 24))):
        if not job.expired:
            bound.tighten(job)
        if abandoned.is_set():
            return everything
    # The factor outweighs rounding errors.
    return min(everything, bound.value(job) * (1 + 1e-12))
