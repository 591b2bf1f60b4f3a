"""Planning for only those contents of a log that have been requested so far.

A plan holds no others. But their number would steer the planners' random draws and their effort, and so
later requests would change how earlier ones are served.
"""

from collections.abc import Callable
from dataclasses import replace

import msgspec.structs
import numpy as np

from core.model.model import Model
from core.schemes.common.policy import SchemeJob
from protocol.messages.lists import Holdings
from protocol.messages.plan import Placement, Plan


def among_requested(solve: Callable[[Model, SchemeJob], Plan], model: Model, job: SchemeJob) -> Plan:
    """Solve a model that has only the requested contents, and give the plan the whole catalog's numbers."""
    fixed = job.fixed_devices
    kept = np.union1d(model.rate.indices, () if fixed is None else fixed.content).astype(np.int32)
    if not len(kept):
        return solve(model, job)
    if fixed is not None:
        job = replace(job, fixed_devices=Holdings.of(fixed.holder, kept.searchsorted(fixed.content)))
    plan = solve(replace(model, size=model.size[kept], rate=model.rate[:, kept]), job)
    devices, routes = plan.placement.devices, plan.placement.routes
    stored = np.zeros((len(model.station_slots), len(model.size)), np.int32)
    stored[:, kept] = plan.placement.stored
    placement = Placement(
        Holdings(devices.holder, kept[devices.content]),
        stored,
        msgspec.structs.replace(routes, content=kept[routes.content]),
        plan.placement.online,
    )
    return msgspec.structs.replace(plan, placement=placement)
