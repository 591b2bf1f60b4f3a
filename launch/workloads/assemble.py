"""What all kinds of workload share: from people, contents and who asks for what, to a `Workload`."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.sparse import csr_array

from core.model.sharing import sharing_matrix
from launch.scenario.network import MAX_PACKET_SIZE
from launch.scenario.scenario import Scenario
from launch.workloads.draws import pick_in_rows, uniforms
from launch.workloads.findings import Findings
from launch.workloads.intervals import PeersInRange
from launch.workloads.people import People
from launch.workloads.workload import MAX_PEERS, Requests, Workload
from protocol.coding.mds import MAX_PACKETS
from protocol.errors import InputError
from protocol.messages.lists import Demand, Holdings, Observation, PlannerInput
from protocol.tables import FloatArray, IdArray, IntArray

DEFAULT_REQUESTS = 5000
_HISTORY_PER_USER = 100  # so that what a planner knows of each user is the same at any number of users
_JUST_BEFORE = -1e-6  # a learned request must lie before 0, also if it has the time of the first replayed one


@dataclass(frozen=True, slots=True)
class Contents:
    """The id and the size in bytes of each content."""

    ids: Sequence[str]
    size: IntArray


@dataclass(frozen=True, slots=True)
class BareRequests:
    """Who asks for what, and when: requests before their peer and their cell are drawn."""

    time: FloatArray  # the first replayed request is at 0
    user: IdArray
    content: IdArray
    seconds: float


Ask = Callable[[int, int, str], BareRequests]
"""Generates requests, given the number of the first, how many, and the part: "past" or "replay"."""


def drawn_counts(scenario: Scenario, users: int) -> tuple[int, int]:
    """How many requests a generated workload has before time 0, and from then on."""
    settings = scenario.workload
    history = _HISTORY_PER_USER * users if settings.history is None else settings.history
    requests = DEFAULT_REQUESTS if settings.requests is None else settings.requests
    return (history if settings.learn else 0), requests


def assemble(
    scenario: Scenario,
    people: People,
    catalog: Contents,
    past: BareRequests,
    replayed: BareRequests,
    findings: Findings,
    given: Demand | None = None,
    ask: Ask | None = None,
    content_hash: IdArray | None = None,
) -> Workload:
    """`past` warms caches and, unless rates are `given`, is the demand in the lists."""
    _check_packets(catalog, scenario.network.packet_size)
    known = people
    if not scenario.workload.knows_all_movement:
        learning_seconds = -float(past.time[0]) if len(past.time) else 0.0
        known = people.before_replay(learning_seconds, scenario.network.base_stations)
    planner_input = _planner_input(scenario, known, catalog, past, given, content_hash)
    completer = _RequestCompleter(scenario, people, planner_input)
    with ThreadPoolExecutor(1) as thread:  # each part draws from streams of its own
        warmup = None if past is replayed else thread.submit(completer.complete, past, "past")
        requests = completer.complete(replayed, "replay")
    if requests.place is not None and (unplaced := int(np.isnan(requests.place[:, 0]).sum())):
        findings.warn(
            f"{unplaced:,} requests come while their user has no position. [radio] gives them a drawn "
            "cell and a seeded place in it; see workload.position_timeout."
        )
    return Workload(
        users=people.ids,
        contents=catalog.ids,
        planner_input=planner_input,
        warmup=_before_zero(warmup.result() if warmup else requests),
        requests=requests,
        library=scenario.workload.library,
        input=findings.summary(len(people.ids), len(catalog.ids)),
        notes=findings.all_notes(),
        positions=people.positions,
        draw=partial(completer.draw, ask) if ask else None,
    )


def _before_zero(warmup: Requests) -> Requests:
    """The same requests, ending where the replay begins, so that a policy's time never starts again."""
    return replace(warmup, time=warmup.time - warmup.seconds, contact_left=None)


def _check_packets(catalog: Contents, packet_size: int) -> None:
    largest = int(catalog.size.argmax())
    size = int(catalog.size[largest])
    if size > MAX_PACKETS * packet_size:
        enough = min(MAX_PACKET_SIZE, -(-size // (MAX_PACKETS * 1024)) * 1024)
        raise InputError(
            f"content {catalog.ids[largest][:200]!r} has {size:,} bytes, which is more than {MAX_PACKETS:,} "
            f'packets of {packet_size:,}; network.packet_size = "{enough // 1024}KiB" would do'
        )


def _planner_input(
    scenario: Scenario,
    people: People,
    catalog: Contents,
    past: BareRequests,
    given: Demand | None,
    content_hash: IdArray | None,
) -> PlannerInput:
    if given is None:
        assert people.contacts is not None
        # With learn = "all" the past is the replayed part itself, moved to before 0.
        time = past.time - past.seconds if scenario.workload.learn == "all" else past.time
        demand = Demand(past.user, past.content, np.minimum(time, _JUST_BEFORE), np.ones(len(time)))
        observation = Observation(False, past.seconds, people.contacts.seconds or 1.0, content_hash)
    else:
        demand, observation = given, Observation(True, 1.0, 1.0)
    library_bytes = int(catalog.size.sum(dtype=np.float64))
    return PlannerInput(
        observation=observation,
        now=0.0,
        size=catalog.size,
        device_capacity=scenario.network.device_capacity(len(people.ids), library_bytes),
        station_slots=scenario.network.station_slots(library_bytes),
        demand=demand,
        encounters=people.encounters,
        ties=people.ties,
        stays=people.stays,
        device_cached=Holdings.of(),
        station_cached=Holdings.of(),
    )


class _RequestCompleter:
    """Gives each request its cell and its peers."""

    def __init__(self, scenario: Scenario, people: People, planner_input: PlannerInput) -> None:
        self._seed, self._people = scenario.seed, people
        self._positions = people.positions if scenario.radio.model != "none" else None
        stays = people.stays
        share = stays.seconds / np.bincount(stays.device, stays.seconds)[stays.device]
        shape = (len(people.ids), scenario.network.base_stations)
        self._association = csr_array((share, (stays.device, stays.station)), shape)
        self._last_cell = np.zeros(len(people.ids), np.int32)
        np.maximum.at(self._last_cell, stays.device, stays.station)
        self._peers: csr_array | PeersInRange  # the chance of each provider, or the contacts
        if scenario.workload.d2d == "draw":
            self._peers = sharing_matrix(planner_input, scenario.plan_settings().social)[0].T.tocsr()
        else:
            assert people.contacts is not None
            self._peers = PeersInRange(people.contacts)

    def draw(self, ask: Ask, first: int, count: int) -> Requests:
        return self.complete(ask(first, count, "replay"), "replay", first)

    def complete(self, asked: BareRequests, part: str, first: int = 0) -> Requests:
        def drawn(chances: csr_array, purpose: str) -> IdArray:
            uniform = uniforms(self._seed, first, len(asked.user), part, purpose)
            return pick_in_rows(chances, asked.user, uniform)

        station = drawn(self._association, "cell")
        station = np.where(station < 0, self._last_cell[asked.user], station)  # chances that round to below 1
        if isinstance(self._peers, PeersInRange) or self._positions:  # the user's cell, where that is known
            assert self._people.cells is not None
            known, cell = self._people.cells.at(asked.user, asked.time, 1)
            station[known > 0] = cell
        if isinstance(self._peers, PeersInRange):
            count, peers, contact_left = self._peers.at(asked.user, asked.time, MAX_PEERS)
        else:
            peer = drawn(self._peers, "peer")
            count, peers, contact_left = (peer >= 0).astype(np.int64), peer[peer >= 0], None
        peer_start = np.zeros(len(count) + 1, np.int64)
        np.cumsum(count, out=peer_start[1:])
        time = asked.time - asked.time[0] if len(count) and asked.time[0] < 0 else asked.time
        columns = time, asked.user, asked.content, station, peer_start, peers
        return Requests(*columns, asked.seconds, self._places(asked), contact_left)

    def _places(self, asked: BareRequests) -> FloatArray | None:
        if self._positions is None:
            return None
        known, stop = self._positions.stops.at(asked.user, asked.time, 1)
        place = np.full((len(known), self._positions.place.shape[1]), np.nan)
        place[known > 0] = self._positions.place[stop]
        return place
