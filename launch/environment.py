"""The simulator as a Gymnasium environment, in which to train a `PlacementAgent`."""

import math
import warnings
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from core.planning import model_for
from core.schemes.common.policy import SchemeJob
from core.schemes.epochs import step_length
from core.schemes.placement_agent import AgentObservation, PlacementAgent, check_size, checked_scores, observe
from core.schemes.solve import solve
from launch.results.report import named
from launch.results.served import ORIGIN, Totals
from launch.scenario.load import ScenarioSource, as_scenario, change_scenario
from launch.scenario.scenario import Scenario
from launch.simulator.simulate import Simulator
from launch.telemetry.snapshot import TIERS
from launch.workloads.build import build_workload, checked_workload
from launch.workloads.workload import Workload
from protocol.errors import InputError

if TYPE_CHECKING:
    from gymnasium import Env, spaces

    _Base = Env[Any, Any]
else:
    _Base = object
    with suppress(ImportError):
        from gymnasium import Env as _Base
        from gymnasium import register, spaces

        register("Placement-v0", f"{__name__}:RegisteredPlacementEnv")

Reward = Literal["offload", "latency"]


class _Relay(PlacementAgent):
    """The agent of the environment's scheme. It answers with the action of the step at hand."""

    def __init__(self, scores: ArrayLike = 0, /, **parameters: object) -> None:
        self._scores = scores
        self.observation: AgentObservation = {}

    def act(self, observation: AgentObservation) -> ArrayLike:
        self.observation = observation
        return self._scores


class PlacementEnv(_Base):
    """An episode is the scenario's workload. A step places contents in the base stations and serves an epoch.

    The observation and the action are those of `PlacementAgent.act`. The reward is the epoch's traffic
    offload, net of the refills that the action caused. With `reward = "latency"` it is minus the epoch's
    estimated latency in seconds, and at worst minus the deadline. The scenario's scheme has no part in it.
    """

    _starts_at_the_scenarios_seed = True

    def __init__(
        self, scenario: ScenarioSource, render_mode: None = None, reward: Reward = "offload"
    ) -> None:
        if _Base is object:
            raise InputError('PlacementEnv needs Gymnasium; in the checkout, run: pip install -e ".[gym]"')
        if render_mode is not None:
            raise InputError(f"render_mode: {render_mode!r:.80} is not supported; there is nothing to draw")
        scenario = as_scenario(scenario, "none")
        if reward not in get_args(Reward):
            raise InputError(f"reward: {reward!r:.80} is not one of {', '.join(get_args(Reward))}")
        if reward == "latency" and scenario.deployment() is None:
            raise InputError(
                'reward = "latency" needs links, and a number of requests a second as testbed.rate'
            )
        self._reward = reward
        if scenario.faults or scenario.random_faults.count:
            warnings.warn(
                "PlacementEnv ignores the scenario's faults; `run` applies them to a PlacementAgent",
                stacklevel=2,
            )
        self._scenario = change_scenario(scenario, {"scheme": _Relay, "planner.stations": None})
        self._workload = checked_workload(self._scenario)
        self._shape = scenario.network.base_stations, len(self._workload.contents)
        check_size(*self._shape)
        if not len(self._workload.requests):
            raise InputError("the workload has no requests, so an episode would have no step")
        most_requests, largest_size = _bounds(self._scenario, self._workload)
        self.observation_space = spaces.Dict(
            requests=spaces.Box(0, most_requests, self._shape, np.float32),
            stored=spaces.Box(0, 1, self._shape, np.float32),
            size=spaces.Box(0, largest_size, self._shape[1:], np.int64),
        )
        self.action_space = spaces.Box(0, 1, self._shape, np.float32)
        self._episode: _Episode | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._scenario.plan_settings()  # this lets the process that unpickles it run the scenario's scheme

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[AgentObservation, dict[str, Any]]:
        """Start the workload of this seed. With none: first the scenario's, and then seeds drawn from it."""
        if seed is None and self._episode is None and self._starts_at_the_scenarios_seed:
            seed = self._scenario.seed
        super().reset(seed=seed)
        if seed is None:
            seed = int(self.np_random.integers(2**32, 2**62))  # none that a person would keep for testing
        if seed != self._scenario.seed:
            scenario = change_scenario(self._scenario, {"seed": seed})
            workload = build_workload(scenario)
            if len(workload.contents) != self._shape[1]:
                raise InputError(f"seed {seed} has {len(workload.contents)} contents, not {self._shape[1]}")
            self._scenario, self._workload, self._episode = scenario, workload, None
        self._episode = self._episode or _Episode(self._scenario, self._workload)
        return self._episode.start(), {"seed": seed}

    def step(self, action: ArrayLike) -> tuple[AgentObservation, float, bool, bool, dict[str, Any]]:
        if self._episode is None or self._episode.over:
            raise InputError("no episode is under way; call reset first")
        try:
            scores = checked_scores(action, self._shape)
        except ValueError as error:
            raise InputError(f"the scores {error}") from None
        observation, info = self._episode.step(scores)
        reward = 1 - (info["origin_bytes"] + info["refill_bytes"]) / info["bytes"]
        if self._reward == "latency":
            latency = info["estimated_latency_ms"]
            reward = -min(math.inf if latency is None else latency / 1000, self._scenario.testbed.deadline)
        return observation, reward, self._episode.over, False, info


class RegisteredPlacementEnv(PlacementEnv):
    """What `gymnasium.make("edgecache:Placement-v0")` gives. It follows two of Gymnasium's conventions.

    With no seed it draws a fresh one, so that the copies in a vector play different episodes. Its last step
    is truncated, since the end of a workload is a limit of time and not a final state of the caches.
    """

    _starts_at_the_scenarios_seed = False

    def step(self, action: ArrayLike) -> tuple[AgentObservation, float, bool, bool, dict[str, Any]]:
        observation, reward, over, _, info = super().step(action)
        return observation, reward, False, over, info


def _bounds(scenario: Scenario, workload: Workload) -> tuple[int, int]:
    """The most requests and the largest size that an observation can hold, with any seed."""
    lists, settings = workload.planner_input, scenario.workload
    learned = 0 if lists.observation.given else len(lists.demand)  # the first observation counts these
    sizes_are_drawn = settings.kind == "synthetic" and not settings.library
    return (
        max(learned, step_length(lists, scenario.plan_settings())),
        settings.max_size if sizes_are_drawn else int(lists.size.max()),
    )


class _Episode:
    """`simulate` for one seed, with a pause before each plan. It can start again, with the same devices."""

    def __init__(self, scenario: Scenario, workload: Workload) -> None:
        self._scenario, self._workload, self._lists = scenario, workload, workload.planner_input
        self._settings, self._network = scenario.plan_settings(), scenario.network.build()
        relay = _Relay(np.zeros((scenario.network.base_stations, len(workload.contents))))
        job = SchemeJob.start(self._settings, planner_input=self._lists, memory={"agent": relay})
        self._model = model_for(job, self._lists, self._network)
        self._first_job = replace(job, fixed_devices=solve(self._model, job).placement.devices)
        self._first_observation = relay.observation
        self._simulator: Simulator | None = None
        self._epoch, self.over = 0, False

    def start(self) -> AgentObservation:
        self._simulator, self._epoch, self.over = None, 0, False
        return {name: values.copy() for name, values in self._first_observation.items()}

    def step(self, scores: ArrayLike) -> tuple[AgentObservation, dict[str, Any]]:
        memory, simulator, refilled = {"agent": _Relay(scores)}, self._simulator, 0
        if simulator is None:
            placement = solve(self._model, replace(self._first_job, memory=memory)).placement
            simulator = self._simulator = Simulator(self._scenario, self._workload, placement)
        else:
            before = simulator.caches.placed.backhaul_refill
            simulator.plan_again(self._lists, memory)
            refilled = simulator.caches.placed.backhaul_refill - before
        rows, link_bytes = simulator.epochs[self._epoch], simulator.served.link_bytes.copy()
        simulator.serve(rows)
        self._lists, self._epoch = simulator.lists_before(rows.stop), self._epoch + 1
        self.over = self._epoch == len(simulator.epochs)

        served, requests = simulator.served.rows(rows), simulator.workload.requests
        seconds = requests.seconds * len(served.time) / len(requests)
        metrics = Totals.of(served).metrics(served.link_bytes - link_bytes, self._network, seconds)
        tier_bytes = served.tier_bytes.sum(axis=0).tolist()
        info = {
            "bytes": sum(tier_bytes),
            "origin_bytes": tier_bytes[ORIGIN],
            "refill_bytes": refilled,
            "tier_bytes": dict(zip(TIERS, tier_bytes, strict=True)),
            **(named(metrics) or {}),
        }
        if simulator.meter:
            estimate = simulator.meter.estimate(simulator.caches.placement, slice(-1, None))
            info["estimated_latency_ms"] = estimate.latency_ms
        return observe(self._lists, self._network, self._settings, simulator.caches.placement), info
