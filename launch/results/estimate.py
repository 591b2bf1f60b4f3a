"""The `estimate` of a report, and the notes on where it does not hold."""

from collections.abc import Iterator
from typing import Any

import msgspec

from launch.scenario.scenario import Scenario
from protocol.messages.plan import TRUSTED_LOAD, Estimate
from protocol.notes import WarningNote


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
    arrivals, fullest = scenario.testbed.arrivals, estimate.links[:1]
    causes = {
        "faults, which this command ignores": scenario.faults or scenario.random_faults.count,
        "changes of rate": scenario.rate_changes,
        'the bursts of testbed.arrivals = "workload"': arrivals == "workload",
        f"links that are over {TRUSTED_LOAD:.0%} full": estimate.latency_ms
        and fullest
        and fullest[0].load > TRUSTED_LOAD,
    }
    if found := [cause for cause, holds in causes.items() if holds]:
        yield WarningNote(
            f"The estimated latency does not hold with {' or '.join(found)}; "
            "`run` and `sweep --by virtual` measure it."
        )
    if arrivals == "even":
        yield 'The estimate is for testbed.arrivals = "poisson". Even arrivals wait less on a busy link.'
    if command == "plan" and scenario.radio.model != "none" and scenario.workload.positions:
        yield WarningNote(
            "This estimate spreads the users evenly over their cells; `simulate` uses their positions."
        )
