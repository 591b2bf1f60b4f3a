"""Learning agents: what one observes in each epoch, and how its scores become a plan."""

import time
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from msgspec.structs import replace
from numpy.typing import ArrayLike, NDArray

from core.model.build import build_model, without_stations
from core.model.demand import observed_seconds
from core.model.model import Model
from core.schemes.common import metrics
from core.schemes.common.packing import descending, first_fit
from core.schemes.common.policy import SchemeJob, StationPlan, StationProblem
from core.schemes.common.routing import cover_idle_pairs, route
from core.schemes.epochs import step_length
from core.settings import PlanSettings
from protocol.coding.catalog import packet_counts
from protocol.errors import InputError, RunError
from protocol.messages.lists import Arrivals, PlannerInput
from protocol.messages.plan import Network, Placement, Plan, PlannerStats
from protocol.tables import FloatArray, IntArray
from protocol.user_code import blaming, find_code

MAX_SCORES = 5_000_000
"""The most base stations times contents, since observations and scores are dense."""

AgentObservation = dict[str, NDArray[Any]]


class PlacementAgent(ABC):
    """Chooses in each epoch what the base stations hold. One instance acts for a whole run."""

    @abstractmethod
    def act(self, observation: AgentObservation) -> ArrayLike:
        """Return scores[bs, content], from 0 to 1. Each base station keeps the highest that fit, but no 0.

        `observation["requests"][bs, content]` are the requests that reached a base station in the last epoch,
        `observation["stored"][bs, content]` is the share that it holds, and `observation["size"]` the bytes.
        """


def check_size(stations: int, contents: int) -> None:
    if stations * contents > MAX_SCORES:
        raise InputError(
            f"a learning agent scores every content at every base station, and {stations} × {contents:,} "
            f"is more than the limit of {MAX_SCORES:,}"
        )


def check_model(model: Model, level: str) -> None:
    check_size(len(model.station_slots), len(model.size))


def place_first(problem: StationProblem, job: SchemeJob) -> StationPlan:
    """The first plan. The lists do not say in which cell a past request was, so it counts by its chances."""
    lists, devices = job.planner_input, job.fixed_devices
    assert lists is not None and devices is not None
    counted = build_model(lists, problem.network, job.settings, raw=True)
    seconds = observed_seconds(lists)
    if lists.observation.given:  # rates have no past, so they stand for one epoch
        seconds = step_length(lists, job.settings) / (float(counted.rate.sum()) or 1)
    requests = metrics.arrivals(counted, devices) * seconds
    observation = _observation(requests, np.zeros(requests.shape), lists.size)
    return StationPlan(_keep_highest(_scores(observation, job), problem))


def plan_again(network: Network, down: frozenset[int], job: SchemeJob) -> Plan:
    """A later plan, in which the devices keep theirs."""
    lists, previous = job.planner_input, job.previous
    assert lists is not None and previous is not None
    observation = observe(lists, network, job.settings, previous)
    problem = _problem(lists, network, down, previous, job.settings)
    stored = _keep_highest(_scores(observation, job), problem)
    routes = cover_idle_pairs(problem, stored, route(problem, stored))
    placement = replace(previous, stored=stored.astype(np.int32), routes=routes)
    return Plan(placement, None, PlannerStats(time.monotonic() - job.started))


def _problem(
    lists: PlannerInput, network: Network, down: frozenset[int], previous: Placement, settings: PlanSettings
) -> StationProblem:
    """What the routes are planned for. The model takes time, so it is built only if a link could fill."""
    traffic = lists.demand.weight @ lists.size[lists.demand.content] / observed_seconds(lists)
    if traffic > network.link_capacity[network.link_capacity > 0].min():
        return metrics.station_problem(build_model(lists, network, settings, False, down), previous.devices)
    slots = lists.station_slots.copy()
    slots[list(down)] = 0
    return StationProblem(np.zeros(previous.stored.shape), lists.size, slots, without_stations(network, down))


def observe(
    lists: PlannerInput, network: Network, settings: PlanSettings, placement: Placement
) -> AgentObservation:
    """What an agent sees after an epoch under this placement."""
    arrivals, requests = _last_epoch(lists, settings), np.zeros(placement.stored.shape)
    np.add.at(requests, (arrivals.station, arrivals.content), 1)
    return _observation(
        requests, placement.stored / packet_counts(lists.size, network.packet_size), lists.size
    )


def checked_scores(scores: object, shape: tuple[int, ...]) -> FloatArray:
    """Raises `ValueError`, with the end of a sentence about the scores."""
    try:
        values = np.array(scores, float)
    except Exception:  # also whatever the array type of a user's library raises
        raise ValueError(f"are a {type(scores).__name__} that is no array of numbers") from None
    if values.shape != shape:
        found = "are None" if scores is None else f"have the shape {values.shape}"
        raise ValueError(f"{found}, not an array of {shape} by base station and content")
    if len(wrong := np.argwhere(~((values >= 0) & (values <= 1)))):
        station, content = wrong[0]
        raise ValueError(f"must be from 0 to 1, but [{station}, {content}] is {values[station, content]:g}")
    return values


def _last_epoch(lists: PlannerInput, settings: PlanSettings) -> Arrivals:
    return lists.arrivals.take(lists.arrivals.request >= lists.request - step_length(lists, settings))


def _observation(requests: FloatArray, stored: FloatArray, size: IntArray) -> AgentObservation:
    return {"requests": requests.astype(np.float32), "stored": stored.astype(np.float32), "size": size.copy()}


def _scores(observation: AgentObservation, job: SchemeJob) -> FloatArray:
    """The agent acts once in an epoch. If a station goes or returns meanwhile, the same scores hold."""
    assert job.planner_input is not None and job.settings.code is not None
    code, memory, shape = find_code(job.settings.code), job.memory, observation["stored"].shape
    title = f"the agent {code.title}"
    if "agent" not in memory:
        with blaming(f"{title} failed in __init__"):
            memory["agent"] = code.bound(title, job.settings.parameters)()
    if memory.get("epoch") != job.planner_input.request:
        with blaming(f"{title} failed in act"):
            scores = memory["agent"].act(observation)
        try:
            memory["scores"], memory["epoch"] = checked_scores(scores, shape), job.planner_input.request
        except ValueError as error:
            raise RunError(f"the scores of {title} {error}") from None
    return np.asarray(memory["scores"])


def _keep_highest(scores: FloatArray, problem: StationProblem) -> IntArray:
    stored = np.zeros(scores.shape, np.int64)
    for station, slots in enumerate(problem.slots.tolist()):
        ranking = descending(scores[station])
        stored[station, ranking] = problem.packets[ranking] * first_fit(problem.packets[ranking], slots)
    return stored
