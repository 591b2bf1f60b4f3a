"""The core agent: it decides when to plan, and has the plan carried out."""

import asyncio
from contextlib import suppress
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from core.origin import Origin
from core.planner import Planner, PlanRequest
from core.registry import Registry
from core.rollout import Rollout
from core.shares import deal_packets
from core.state import CoreState, load_state, save_state
from protocol.agent import Agent
from protocol.messages.agents import AskPackets, DeviceLists, Done, Shares
from protocol.messages.control import CoreSetup, Epoch, Inspect, Lists, Notice, NoticeKind, Planned, World
from protocol.messages.plan import Placement
from protocol.names import LAUNCHER, station_name
from protocol.network.node import Node

_FRESH_LISTS_SECONDS = 2.0  # after this, a user who asks for the lists gets the last known ones


class CoreAgent(Agent):
    """Plans at the start, at each epoch, and when base stations stay away or return."""

    def __init__(
        self, node: Node, world: World, setup: CoreSetup, state_file: Path, planner: Planner
    ) -> None:
        super().__init__(node, world)
        self._setup, self._state_file = setup, state_file
        self._registry = Registry(world, setup.observation)
        self._rollout = Rollout(node, world, self._registry)
        self._origin = Origin(node, self.catalog, world.seed, setup.library)
        self._planner = planner
        self._epoch = Epoch(0, 0.0)
        self._step = ("", 0.0)
        self._in_force: CoreState | None = None
        if state := load_state(state_file):
            self._registry.capacity[:] = state.device_capacity
            self._rollout.publish(state)
            self._notify("info", f"the core recovered plan {state.plan} from its file")
        node.on(AskPackets, self._origin.supply)
        self.on(DeviceLists, self._take_lists)
        node.on(Epoch, self._begin_epoch)
        node.on(Inspect, self._fresh_lists)

    async def run(self) -> None:
        await asyncio.gather(
            super().run(), self._rollout.run(), self._keep_planning(), self._follow_rollout()
        )

    def _take_lists(self, sender: str, lists: DeviceLists) -> Done:
        self._registry.take_devices(lists)
        return Done()

    async def _fresh_lists(self, sender: str, inspect: Inspect) -> Lists:
        with suppress(TimeoutError):
            await asyncio.wait_for(self._rollout.refresh(everyone=False), _FRESH_LISTS_SECONDS)
        return self.lists()

    def _begin_epoch(self, sender: str, epoch: Epoch) -> None:
        self._epoch = epoch
        self._rollout.wake()

    def _away(self, at_once: bool = False) -> tuple[int, ...]:
        """The stations that the plan should do without. `at_once` counts those that have just gone."""
        state, replan_after = self._rollout.state, self._setup.replan_after
        if state is None or replan_after is None or not (state.away or len(state.shares)):
            return ()
        if not (state.away or self._rollout.away(0)):
            return ()
        away = {
            *self._rollout.away(0 if at_once else replan_after),
            *(set(state.away) - self._rollout.answering()),
        }
        # If none answers, it is the core that is cut off.
        return tuple(sorted(away)) if self._rollout.answering() else state.away

    def _outdated(self) -> bool:
        state = self._rollout.state
        if state is None or state.away != self._away():
            return True
        # A new epoch waits until the last plan is in force. If epochs are shorter than a refill, the
        # stations would otherwise never be filled, and the devices would never be sent a plan.
        return state.epoch < self._epoch.request and state is self._in_force

    def _may_plan_soon(self) -> bool:
        state = self._rollout.state
        return (
            self._setup.epochs
            or self._outdated()
            or (state is not None and self._away(at_once=True) != state.away)
        )

    async def _keep_planning(self) -> None:
        while True:
            await self._rollout.until(self._may_plan_soon)
            await self._planner.start()  # it loads its libraries in the meantime
            await self._rollout.until(lambda: self._outdated() or not self._may_plan_soon())
            await self._rollout.refresh(everyone=self._setup.first and self._rollout.state is None)
            if self._outdated():
                await self._plan_once(self._rollout.state, self._epoch, self._away())
            if not self._may_plan_soon():
                await self._planner.stop()

    async def _plan_once(self, before: CoreState | None, epoch: Epoch, away: tuple[int, ...]) -> None:
        planning = asyncio.create_task(self._place(before, epoch, away))
        planning.add_done_callback(lambda task: self._rollout.wake())
        try:
            await self._rollout.until(lambda: planning.done() or self._away() != away)
            if planning.cancel():  # a station came or went, so this plan would be out of date
                await self._planner.stop()
                return
            placement = planning.result()
        finally:
            self._step = ("", 0.0)
        await self._publish(before, placement, max(epoch.request, before.epoch if before else 0), away)

    async def _place(self, before: CoreState | None, epoch: Epoch, away: tuple[int, ...]) -> Placement:
        if before and before.usual and not away and before.epoch >= epoch.request:
            self._notify("info", "every station is back, so the usual plan returns")
            return before.usual
        if before and away != before.away and away:
            self._notify("info", f"planning again without {', '.join(map(station_name, away))}")
        self._step = ("building the model", 0.0)
        planner_input = self._registry.planner_input(epoch)
        request = PlanRequest(
            planner_input,
            self.world.network,
            self._setup.settings,
            before.placement if before else None,
            away,
        )
        plan = await self._planner.plan(request, lambda *step: setattr(self, "_step", step))
        if before is None:
            self.node.send(LAUNCHER, Planned(plan))
            if plan.estimate and plan.estimate.warning:
                self._notify("warning", plan.estimate.warning)
        if plan.stats.cut_short:
            self.node.counters["plans_cut_short"] += 1
        return plan.placement

    async def _publish(
        self, before: CoreState | None, placement: Placement, epoch: int, away: tuple[int, ...]
    ) -> None:
        needed, dealt = np.asarray(self.catalog.packets), before.shares if before else Shares.of()
        shares = await asyncio.to_thread(deal_packets, placement.stored, needed, dealt)
        number = self._rollout.highest_plan() + 1
        state = CoreState(number, epoch, away, placement, shares, None, self._registry.capacity)
        if before and away and before.epoch == epoch:
            state = msgspec.structs.replace(state, usual=before.usual if before.away else before.placement)
        try:
            await asyncio.to_thread(save_state, self._state_file, state)
        except OSError as error:
            self._notify("warning", f"the core cannot save its plan: {error.strerror}")
        self._rollout.publish(state)

    async def _follow_rollout(self) -> None:
        while True:
            await self._rollout.until(
                lambda: self._rollout.state is not self._in_force and self._rollout.in_force()
            )
            self._in_force = self._rollout.state
            self.report_status()
            self._rollout.wake()

    def _notify(self, kind: NoticeKind, text: str) -> None:
        self.node.send(LAUNCHER, Notice(kind, text))

    def state(self) -> dict[str, Any]:
        self.node.counters["requests"] = self._origin.requests
        step, progress = self._step
        if not step:
            step, progress = (
                ("pushing", 0.0) if self._rollout.state else ("lists", self._rollout.listed_share())
            )
        state = {"step": step, "progress": progress, "filled": self._in_force is not None}
        if plan := self._in_force:
            return state | {"plan": plan.plan, "epoch": plan.epoch, "away": plan.away}
        return state

    def lists(self) -> Lists:
        return self._registry.lists()
