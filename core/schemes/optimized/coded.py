"""The contents that gain from coding beyond what bundles can express.

With half of a content in each of three stations, every station can use its two nearest. No set of
bundles says that, as each bundle is whole in every holder. Such contents are few, and the bound shows
which they are, so HiGHS places them one at a time.
"""

from dataclasses import replace

import msgspec
import numpy as np

from core.schemes.common.metrics import link_load
from core.schemes.common.packing import descending
from core.schemes.common.policy import Job, StationProblem
from core.schemes.optimized.station_bound import StationBound
from core.schemes.programs.highs import solve_integer
from core.schemes.programs.stations import link_savings, station_program
from protocol.messages.plan import Routes
from protocol.tables import FloatArray, IntArray

# Each content is a call of HiGHS with stations² variables, so these two bound the time of an attempt.
_MOST_CONTENTS = 40
_MOST_VARIABLES = 3000
_LEAST_REGRET = 0.002  # of all contents' distance from the bound; one with less is not worth a call
_KEPT_REGRET = 0.9  # a content that keeps this much of its distance is better left to the bundles
_QUICK = {"mip_max_nodes": 50, "mip_heuristic_run_feasibility_jump": False, "mip_rel_gap": 1e-5}


def place_coded(
    problem: StationProblem, stored: IntArray, routes: Routes, bound: StationBound, job: Job
) -> tuple[IntArray, Routes, StationProblem]:
    """Place the contents of a plan that are furthest from their bound. Also returns the problem left over."""
    regret = bound.profit - _profit(problem, stored, routes, bound.price)
    placed, parts = np.zeros_like(stored), [Routes.of()]
    count = min(_MOST_CONTENTS, _MOST_VARIABLES // len(problem.slots) ** 2)
    for content in descending(regret - _LEAST_REGRET * regret.sum())[:count]:
        if job.expired:
            break
        single = station_program(problem, np.array([content]), bound.price)
        whole = np.ones(len(single.program.cost), bool)
        values, _ = solve_integer(single.program, whole, job, _QUICK)
        to_beat = bound.profit[content] - _KEPT_REGRET * regret[content]
        if values is None or -single.program.cost @ values <= to_beat:
            continue
        packets, taken = single.read(problem, values)
        capacity = problem.network.link_capacity - link_load(problem, taken)
        if (capacity >= 0).all():
            placed[:, content] = packets[:, 0]
            parts.append(taken)
            network = msgspec.structs.replace(problem.network, link_capacity=capacity)
            arrivals = problem.arrivals * (np.arange(len(problem.size)) != content)
            problem = replace(
                problem, arrivals=arrivals, slots=problem.slots - packets[:, 0], network=network
            )
    return placed, Routes.join(parts), problem


def _profit(problem: StationProblem, stored: IntArray, routes: Routes, price: FloatArray) -> FloatArray:
    """What each content saves in a plan, net of the prices of what it uses."""
    local = stored * (problem.network.backhaul_cost * problem.traffic - price.diagonal()[:, None])
    saving = (link_savings(problem) - price)[routes.source, routes.station]
    fetched = routes.packets * problem.traffic[routes.station, routes.content] * saving
    profit: FloatArray = local.sum(axis=0) + np.bincount(routes.content, fetched, len(problem.size))
    return profit
