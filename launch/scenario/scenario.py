"""A whole scenario."""

import json
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, PrivateAttr, model_validator

from core.config import Count, Section
from core.deployment import Deployment
from core.settings import LearningSettings, OnlineSettings, PlannerSettings, PlanSettings, Social
from launch.scenario.faults import MAX_FAULTS, Fault, RandomFaults
from launch.scenario.links import NODE, LinksSettings, RadioSettings, check_known
from launch.scenario.network import NetworkSettings
from launch.scenario.testbed import MAX_RATE_CHANGES, RateChange, TestbedSettings
from launch.scenario.topology import Topology, TopologySettings, build_topology, errors_of_key, resolve_nodes
from launch.scenario.workload import WorkloadSettings
from protocol.links import Graph, LinkRule, Links
from protocol.names import agent_names, link_class
from protocol.notes import WarningNote
from protocol.user_code import SchemeFile, UserCode, allow


def _plain_values(parameters: dict[str, Any]) -> Any:
    """As they come out of JSON, so that every process gets the same. NumPy's values become Python's."""
    try:
        return json.loads(json.dumps(parameters, allow_nan=False, default=lambda value: value.tolist()))
    except (AttributeError, TypeError, ValueError):
        raise ValueError(
            "each must be a finite number, text, true or false, or a list or table of those"
        ) from None


class Scenario(Section):
    """Every key of a scenario file, checked, with defaults filled in and paths made absolute."""

    seed: Annotated[Count, Field(lt=2**63)] = 1
    """The seed of every random draw."""
    scheme: str = "optimized"
    """The caching scheme, such as `optimized`, `adaptive`, `paper` or `lru`."""
    network: NetworkSettings = NetworkSettings()
    """The caches, and the costs and capacities that plans go by."""
    workload: WorkloadSettings = WorkloadSettings()
    """The users, contents and requests. A workload has its own clock, on which the default 200 users make 200
    requests a minute. `testbed.rate` only sets how fast a run replays them."""
    planner: PlannerSettings = PlannerSettings()
    """Who plans each level, and for how long."""
    learning: LearningSettings = LearningSettings()
    """How planners learn from past requests."""
    online: OnlineSettings = OnlineSettings()
    """How caches fill under an eviction policy."""
    parameters: Annotated[dict[str, Any], AfterValidator(_plain_values)] = Field(default_factory=dict)
    """A table of keyword arguments for your own policy."""
    testbed: TestbedSettings = TestbedSettings()
    """How a run sends its requests and handles trouble."""
    topology: TopologySettings = TopologySettings()
    """The graph that connects the BSs and the core."""
    links: LinksSettings = LinksSettings()
    """The delay, loss and bandwidth that messages meet. By default, links are instant and lossless."""
    radio: RadioSettings = RadioSettings()
    """Downlink rates that differ from user to user."""
    faults: list[Fault] = Field(default_factory=list, max_length=MAX_FAULTS)
    """Each entry is one fault."""
    random_faults: RandomFaults = RandomFaults()
    """Faults that are drawn by the seed."""
    rate_changes: list[RateChange] = Field(default_factory=list, max_length=MAX_RATE_CHANGES)
    """Each entry changes the request rate during a run."""
    _notes: tuple[str, ...] = PrivateAttr(default=())
    _code: UserCode | None = PrivateAttr(default=None)
    _built: tuple[object, Topology] | None = PrivateAttr(default=None)  # with the keys that it was built from

    @model_validator(mode="after")
    def _agents_and_nodes_exist(self) -> Self:
        on_a_graph = self.built_topology() is not None
        for index, fault in enumerate(self.faults):
            with errors_of_key(f"faults.{index}"):
                self.resolve(fault.scope)
        for index, pair in enumerate(self.links.pairs):
            with errors_of_key(f"links.pairs.{index}"):
                self.resolve(pair.between)
                if on_a_graph and link_class(*pair.between) in ("backhaul", "bs"):
                    raise ValueError(
                        f"on a graph, {' and '.join(pair.between)} have no link of their own; name two "
                        "neighboring nodes as node:NAME, or set links.backhaul for the core's link"
                    )
        if self.radio.model != "none" and self.workload.positions and self.workload.association:
            raise ValueError(
                "[radio] sends each request to the BS nearest to its position, and workload.association "
                "names other cells; leave out one of them"
            )
        return self

    @property
    def notes(self) -> tuple[str, ...]:
        """What the user should know about the file that this was read from. It is not a key."""
        return self._notes

    def with_notes(self, notes: Iterable[str]) -> Self:
        noted = self.model_copy()
        noted._notes = tuple(notes)
        return noted

    @property
    def code(self) -> UserCode | None:
        """The scheme, if it is the caller's own. It is not a key, so no stored scenario can bring it."""
        return self._code

    @property
    def scheme_file(self) -> SchemeFile | None:
        return self._code.file if self._code else None

    def with_code(self, code: UserCode | None) -> Self:
        given = self.model_copy()
        given._code = code
        return given

    def link_rules(self) -> tuple[LinkRule, ...]:
        """What `[links]` says of classes of links, and of pairs of agents."""
        return self.links.rules()

    def link_model(self) -> Links:
        """What `[links]`, `[radio]` and `[topology]` say."""
        links = self.links
        return Links(self.link_rules(), self.radio.model != "none", self.graph(), links.tcp, links.forwarding)

    def deployment(self) -> Deployment | None:
        """What an estimate of latency needs. None without links, or without a number as the rate."""
        links, rate = self.link_model(), self.testbed.rate
        if isinstance(rate, str) or not (links.rules or links.radio or links.graph):
            return None
        return Deployment(links, rate, self.testbed.device_pools, self.radio.build(self.seed))

    def built_topology(self) -> Topology | None:
        """None for a mesh. A file is read once, and again only by a copy whose keys differ."""
        if self.topology.graph == "mesh":
            return None
        keys = self.topology, self.links, self.network.base_stations
        if self._built is None or self._built[0] != keys:
            self._built = keys, build_topology(*keys)
        return self._built[1]

    def graph(self) -> Graph | None:
        """None for a mesh."""
        built = self.built_topology()
        return built.graph if built else None

    def resolve(self, scope: tuple[str, ...]) -> tuple[str, ...]:
        """Agents or nodes, by the names that they have in a run. Raises `ValueError` for an unknown one."""
        if not any(name.startswith(NODE) for name in scope):
            check_known(scope, agent_names(self.network.base_stations, self.testbed.device_pools))
            return scope
        if built := self.built_topology():
            return resolve_nodes(built.given, scope)
        raise ValueError(f"there is no {scope[0]}, as a mesh has no nodes; set topology.graph")

    def resolve_fault(self, fault: Fault) -> Fault:
        scope = self.resolve(fault.scope)
        return fault.model_copy(update={"between": scope} if fault.between else {"target": scope[0]})

    def notes_on_links(self) -> Iterator[str]:
        """What was assumed for the network, and which of its keys have no effect."""
        if built := self.built_topology():
            yield from built.notes
        elif self.topology.core is not None or self.topology.stations is not None:
            yield WarningNote("A mesh has no nodes, so topology.core and topology.stations have no effect.")
        earlier: dict[frozenset[str], int] = {}
        for index, pair in enumerate(self.links.pairs):
            if (link := frozenset(self.resolve(pair.between))) in earlier:
                yield WarningNote(
                    f"links.pairs.{index} replaces links.pairs.{earlier[link]}: both name the link between "
                    f"{' and '.join(pair.between)}, and a pair holds for both directions."
                )
            earlier[link] = index
            kind = link_class(*pair.between)
            if kind in ("cellular", "d2d") and (pair.bandwidth or 0) > getattr(self.links, kind).bandwidth:
                yield WarningNote(
                    f"The bandwidth of links.pairs.{index} has no effect, as it is above "
                    f"links.{kind}.bandwidth, which all that a BS or a device sends must share."
                )

    def input_files(self) -> list[Path]:
        return [*self.workload.input_files(), *filter(None, [self.topology.file])]

    def plan_settings(self) -> PlanSettings:
        learning = self.learning
        if learning.shrink is None and self.workload.learn == "all":  # the counts are then the demand itself
            learning = learning.model_copy(update={"shrink": False})
        return PlanSettings(
            scheme=self.scheme,
            seed=self.seed,
            social=Social(omega=self.workload.omega, alpha=self.workload.alpha),
            planner=self.planner,
            learning=learning,
            online=self.online,
            code=allow(self._code) if self._code else None,
            parameters=json.dumps(self.parameters),
            deployment=deployment.encoded() if (deployment := self.deployment()) else None,
        )
