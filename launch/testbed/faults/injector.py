"""The faults of a run: their schedule, and starting and ending them."""

import asyncio
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise, product
from random import Random

from launch.scenario.fault_kinds import FAULT_KINDS
from launch.scenario.faults import Fault, RandomFaults
from launch.scenario.links import LINK_GROUPS, NODE
from launch.scenario.scenario import Scenario
from launch.testbed.fleet import Fleet
from launch.testbed.journal import Journal
from protocol.links import LinkRule, Links, covers
from protocol.messages.agents import Message
from protocol.messages.control import Conditions
from protocol.names import CORE, agent_names, link_class, number, role
from protocol.network.routes import RouteTable
from protocol.tables import FloatArray

TIMER_SLACK = 0.01  # times that are this close were meant to be the same
_WITHIN_AT_MAX_RATE = 10.0


@dataclass(slots=True, eq=False)
class Incident:
    """One fault as it happened. Times are seconds since the first request."""

    fault: Fault
    start: float
    end: float | None = None
    detected: float | None = None
    recover_seconds: float | None = None
    touches_nothing: bool = False
    agents: frozenset[str] = frozenset()  # that it names, or whose way to the core crosses what it names
    routes: list[RouteTable] = field(default_factory=list)  # those that were in force while it lasted
    routed_around: bool = False  # it cuts a graph, and each of those agents has another way to the core

    def concerns(self, agent: str, peer: str) -> bool:
        """Whether this fault could make `agent` suspect `peer`."""
        if self.fault.effect.process_state:
            return peer == self.fault.target
        scope = self.fault.scope
        return any(each.is_hit(scope, agent, peer) or each.is_hit(scope, peer, agent) for each in self.routes)


def link_rules(incidents: Sequence[Incident]) -> tuple[LinkRule, ...]:
    """What these faults do to links. A kill or a pause does nothing to them."""
    return tuple(each.fault.rule() for each in incidents if not each.fault.effect.process_state)


class FaultInjector:
    """Keeps the agents' processes and links as the active faults demand."""

    def __init__(
        self,
        fleet: Fleet,
        journal: Journal,
        links: Links,
        capacity: FloatArray,
        reshape_edges: Callable[[RouteTable], None],
    ) -> None:
        """`capacity[from, to]` is 0 where two stations have no link."""
        self.incidents: list[Incident] = []
        self.active: list[Incident] = []
        # They are told when a fault has started or ended, and when the routes have followed it.
        self.observers: list[Callable[[Incident], None]] = []
        self._fleet, self._journal, self._links, self._capacity = fleet, journal, links, capacity
        self._reshape_edges = reshape_edges
        self._stations = [name for name in fleet.members if role(name) == "bs"]
        self._avoided: list[Incident] = []  # the cuts that the routes lead around
        self._usual_routes = self._routes = RouteTable(links)

    def shape_links(self) -> list[asyncio.Future[Message | None]]:
        """Make the links as the scenario and the active faults say. Return the agents' acknowledgments."""
        rules, avoided = link_rules(self.active), tuple(each.fault.scope for each in self._avoided)
        self._reshape_edges(RouteTable(self._links, rules, avoided))
        return self._fleet.set_conditions(Conditions(self._links, rules, avoided))

    async def follow(self, schedule: Sequence[Fault]) -> None:
        for fault in schedule:
            await asyncio.sleep(fault.at - self._journal.run_time())
            await self.inject(fault)

    async def inject(self, fault: Fault) -> None:
        if state := fault.effect.process_state:
            await self._fleet.prepare_to_stop(fault.scope[0], pause=state == "paused")
        self.start(fault)

    def start(self, fault: Fault, cause: str = "") -> Incident:
        incident = Incident(fault, self._journal.run_time(), touches_nothing=not self._has_effect(fault))
        incident.agents, incident.routes = self._agents_of(fault), [self._routes]
        self.incidents.append(incident)
        self.active.append(incident)
        length = f" for {fault.duration:.3g} s" if fault.duration else ""
        self._journal.add("fault", cause or fault.describe() + length)
        if incident.touches_nothing:
            self._journal.add("warning", f"{fault.describe()} changes no link of this network")
        self._apply(incident)
        if fault.duration:
            asyncio.get_running_loop().call_later(fault.duration, self.end, incident)
        return incident

    def end(self, incident: Incident) -> None:
        if incident in self.active:
            self.active.remove(incident)
            incident.end = self._journal.run_time()
            self._journal.add("info", f"{incident.fault.describe()} ends")
            self._apply(incident)

    def kinds_on(self, agent: str) -> tuple[str, ...]:
        return tuple(dict.fromkeys(each.fault.kind for each in self.active if self._touches(each, agent)))

    def gone_for_good(self, agent: str) -> bool:
        faults = [incident.fault for incident in self.active if incident.fault.duration is None]
        return any(fault.effect.process_state and fault.target == agent for fault in faults)

    def _agents_of(self, fault: Fault) -> frozenset[str]:
        if fault.scope[0].startswith(NODE):
            return frozenset(name for name in self._stations if self._routes.is_hit(fault.scope, CORE, name))
        return frozenset(fault.scope).intersection(self._fleet.members)

    def _touches(self, incident: Incident, agent: str) -> bool:
        """Whether this is one of the fault's agents, or has a link of the class that it names."""
        scope = incident.fault.scope
        if scope[0] in LINK_GROUPS:
            return any(covers(scope, agent, peer) for peer in agent_names(stations=1, pools=1))
        return agent in incident.agents

    def _has_effect(self, fault: Fault) -> bool:
        """A fault has no effect if the network has no such link, or if the fault makes no link worse."""
        if fault.effect.process_state:
            return True
        members, usual = self._fleet.members, self._usual_routes
        faulty = RouteTable(self._links, [fault.rule()])
        if faulty.graph_links() != usual.graph_links():
            return True
        named = [name for name in fault.scope if name in members]
        with_own_rule, tried = {frozenset(rule.scope) for rule in self._links.rules}, set()
        for pair in product(named or [*members][::-1], members):
            kind, on_graph = link_class(*pair), usual.crosses_graph(*pair)
            if not covers(fault.scope, *pair) or (kind == "bs" and not self._linked(*pair)):
                continue
            # The links of one class are all alike unless they have rules of their own, so one is tried.
            like = pair if on_graph or frozenset(pair) in with_own_rule else kind
            if like not in tried and (named or not on_graph):
                tried.add(like)
                if any(faulty.route(*ends) != usual.route(*ends) for ends in (pair, pair[::-1])):
                    return True
        return False

    def _linked(self, station: str, other: str) -> bool:
        ends = number(station), number(other)
        return station != other and bool(self._capacity[ends] or self._capacity[ends[::-1]])

    def _apply(self, incident: Incident) -> None:
        changed, faults = incident.fault, [each.fault for each in self.active]
        if changed.effect.process_state:
            states = [fault.effect.process_state for fault in faults if fault.target == changed.target]
            self._fleet.desire(
                changed.scope[0],
                "killed" if "killed" in states else "paused" if "paused" in states else "running",
            )
        else:
            self.shape_links()
            graph, cuts = self._links.graph, changed.rule().shape.loss == 1
            if graph and cuts and changed.scope[0].startswith(NODE):
                asyncio.get_running_loop().call_later(graph.reroute_after, self._reroute, incident)
        self._tell(incident)

    def _reroute(self, incident: Incident) -> None:
        """The routers have learned of a cut or, the second time, of its end."""
        if incident in self._avoided:
            self._avoided.remove(incident)
        else:
            self._avoided.append(incident)
            rules = link_rules(self._avoided)
            cut = RouteTable(self._links, rules, [rule.scope for rule in rules])
            incident.routed_around = all(cut.route(CORE, name).shape.loss < 1 for name in incident.agents)
        self._routes = RouteTable(self._links, (), [each.fault.scope for each in self._avoided])
        for each in self.active:
            each.routes.append(self._routes)
        self.shape_links()
        self._tell(incident)

    def _tell(self, incident: Incident) -> None:
        for observer in self.observers:
            observer(incident)


def fault_schedule(scenario: Scenario, due: FloatArray | None) -> list[Fault]:
    """The scenario's faults and those drawn from its seed, in time order. `due` is from `due_times`."""
    settings, rate = scenario.random_faults, scenario.testbed.rate
    if settings.within is not None:
        within = settings.within
    elif due is None:
        within = _WITHIN_AT_MAX_RATE
    else:
        steady = isinstance(rate, float) and not scenario.rate_changes
        within = len(due) / float(rate) if steady else float(due.max(initial=0))
    agents = agent_names(scenario.network.base_stations, scenario.testbed.device_pools)
    random = Random(f"faults {scenario.seed}")
    drawn = [_draw(random, settings, agents, within) for _ in range(settings.count)]
    if scenario.graph():
        routes = RouteTable(scenario.link_model())
        drawn = [_perhaps_on_the_graph(random, fault, agents, routes) for fault in drawn]
    return sorted([*map(scenario.resolve_fault, scenario.faults), *drawn], key=lambda fault: fault.at)


def _draw(random: Random, settings: RandomFaults, agents: list[str], within: float) -> Fault:
    kind = random.choice(settings.kinds)
    # The role is drawn first, or the one core would hardly ever be hit among many stations.
    role = random.choice(("core", "bs", "bs", "pool"))
    target = random.choice([agent for agent in agents if agent.startswith(role)])
    other = random.choice([agent for agent in agents if agent != target and link_class(target, agent)])
    values = FAULT_KINDS[kind].random_values
    one_link = not FAULT_KINDS[kind].process_state and random.random() < 0.5
    return Fault(
        at=round(random.uniform(0, within), 3),
        kind=kind,
        target=None if one_link else target,
        between=(target, other) if one_link else None,
        duration=random.uniform(0.2, 1) * settings.longest,
        value=round(random.uniform(*values), 3) if values else None,
    )


def _perhaps_on_the_graph(random: Random, fault: Fault, agents: list[str], routes: RouteTable) -> Fault:
    """Half of the faults on links move to a node or an edge.

    It lies on the route between two agents, since most of a large graph carries no traffic.
    """
    if fault.effect.process_state or random.random() < 0.5:
        return fault
    ends = random.sample([agent for agent in agents if role(agent) != "pool"], 2)
    nodes = [node for node in routes.route(*ends).nodes if node != CORE]
    if fault.between and len(nodes) > 1:
        return fault.model_copy(update={"between": random.choice([*pairwise(nodes)])})
    return fault.model_copy(update={"target": random.choice(nodes), "between": None})
