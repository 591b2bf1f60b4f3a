"""Problem (23) as a program for HiGHS. By (24) h is what y and φ leave, so it needs no variable."""

from dataclasses import dataclass

import numpy as np

from core.schemes.common.policy import StationProblem
from core.schemes.programs.highs import Program, sparse_rows
from protocol.messages.plan import Routes
from protocol.tables import FloatArray, IntArray


@dataclass(frozen=True, slots=True)
class StationProgram:
    """The variables are y[station, content] for `contents`, and then φ. The cost is (23a) less a constant."""

    program: Program
    contents: IntArray
    routes: Routes  # the route of each φ

    def read(self, problem: StationProblem, values: FloatArray) -> tuple[IntArray, Routes]:
        """y for `contents` only, and φ."""
        whole, count = np.rint(values).astype(np.int64), len(problem.slots) * len(self.contents)
        station, content, source, _ = self.routes.columns()
        routes = Routes.of(station, content, source, whole[count : count + len(station)])
        return whole[:count].reshape(len(problem.slots), -1), routes.take(routes.packets > 0)

    def values(self, stored: IntArray, routes: Routes) -> FloatArray:
        """The variables of a plan."""
        taken = {route[:3]: route[3] for route in zip(*map(list, routes.columns()), strict=True)}
        packets = [taken.get(route, 0) for route in zip(*map(list, self.routes.columns()[:3]), strict=True)]
        return np.append(stored[:, self.contents], packets).astype(float)


def link_savings(problem: StationProblem) -> FloatArray:
    """What a byte from [source] saves at [station] against the origin; 0 over a link of no use."""
    network = problem.network
    return np.maximum(network.backhaul_cost - network.link_cost, 0) * (network.link_capacity > 0)


def station_program(
    problem: StationProblem, contents: IntArray, price: FloatArray | None = None
) -> StationProgram:
    """`price` is charged for each link [from, to], and on the diagonal for each station's slots."""
    count, traffic, packets = len(problem.slots), problem.traffic[:, contents], problem.packets[contents]
    price = np.zeros((count, count)) if price is None else price
    savings = link_savings(problem) - price
    useful = (savings > 0) & ~np.eye(count, dtype=bool) & (problem.slots > 0)[:, None]
    source, station, content = np.nonzero(useful[:, :, None] & (traffic > 0))
    y = np.arange(traffic.size).reshape(traffic.shape)
    phi = traffic.size + np.arange(len(source))
    load = traffic[station, content]
    cost = np.append(
        price.diagonal()[:, None] - problem.network.backhaul_cost * traffic, -savings[source, station] * load
    )

    capacity = problem.network.link_capacity[source, station]
    limited = np.isfinite(capacity)
    links, link = np.unique((source * count + station)[limited], return_inverse=True)
    first_cache = len(cost)
    blocks = (
        (y, y, 1),  # (23e) with h ≥ 0
        (y[station, content], phi, 1),
        (phi, phi, 1),  # (23d)
        (phi, y[source, content], -1),
        (first_cache + np.arange(count)[:, None], y, 1),  # (23b)
        (first_cache + count + link, phi[limited], 1024 * (load / capacity)[limited]),  # (23c)
    )
    limits = np.concatenate([np.tile(packets, count), 0 * load, problem.slots, np.full(len(links), 1024.0)])
    upper = np.append(np.minimum(packets, problem.slots[:, None]), packets[content]).astype(float)
    program = Program(cost, sparse_rows(blocks, len(limits), len(cost)), limits, upper)
    return StationProgram(program, contents, Routes.of(station, contents[content], source, 0 * source))
