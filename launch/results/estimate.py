"""The `estimate` of a report, and the notes on where it does not hold."""

from collections.abc import Iterator
from typing import Any

import msgspec

from launch.scenario.scenario import Scenario
from protocol.messages.plan import TRUSTED_LOAD, Estimate
from protocol.notes import WarningNote

# The estimate lets no request fail. With this mean, 0.7% of exponential latencies would pass the deadline.
_TRUSTED_SHARE_OF_DEADLINE = 1 / 5


def estimate_part(estimate: Estimate | None, command: str) -> dict[str, Any] | None:
    if estimate is None or command == "run":
        return None
    return {"latency_ms": estimate.latency_ms, "links": list(map(msgspec.structs.asdict, estimate.links))}


def notes_on_estimate(scenario: Scenario, estimate: Estimate | None, command: str) -> Iterator[str]:
    """A run has only the warning of a full link, as it measures the latency itself."""
    if estimate and estimate.warning:
        yield WarningNote(estimate.warning)
    if estimate is None or command == "run":
        return
    arrivals, seconds = scenario.testbed.arrivals, (estimate.latency_ms or 0) / 1000
    crowded = seconds and any(link.load > TRUSTED_LOAD for link in estimate.links)
    late = seconds > _TRUSTED_SHARE_OF_DEADLINE * scenario.testbed.deadline
    causes = {
        "faults, which this command ignores": scenario.faults or scenario.random_faults.count,
        "changes of rate": scenario.rate_changes,
        'the bursts of testbed.arrivals = "workload"': arrivals == "workload",
        f"links that are over {TRUSTED_LOAD:.0%} full": crowded,
        "requests so slow that some would fail at testbed.deadline": late,
    }
    if found := [cause for cause, holds in causes.items() if holds]:
        yield WarningNote(
            f"The estimated latency does not hold with {' or '.join(found)}; "
            "`run` and `sweep --by virtual` measure it."
        )
    if arrivals == "even":
        yield 'The estimate is for testbed.arrivals = "poisson". Even arrivals wait less on a busy link.'
    if command == "plan":
        yield from map(WarningNote, _left_out_by_a_plan(scenario))


def _left_out_by_a_plan(scenario: Scenario) -> Iterator[str]:
    workload = scenario.workload
    if scenario.radio.model != "none" and workload.positions:
        yield "This estimate spreads the users evenly over their cells; `simulate` uses their positions."
    if workload.d2d == "contacts":
        yield (
            "This estimate assumes that a user asks at most one device, which stays in range; "
            "`simulate` follows the contacts."
        )
    if scenario.learning.shrink is False and workload.learn != "all" and workload.kind != "tables":
        yield (
            "With learning.shrink = false, this estimate is for the very requests that the plan was made "
            "for, and so is too low; `simulate` uses the later requests."
        )
