"""What the core agent needs of a planner, wherever that runs."""

from typing import Any, Protocol

import msgspec

from protocol.messages.lists import PlannerInput
from protocol.messages.plan import Network, Placement, Plan
from protocol.progress import Progress, showing_compilation
from protocol.tables import Record
from protocol.user_code import SchemeFile, allow, allowed_files


class PlanRequest(Record, frozen=True):
    """The arguments of `make_plan`, in a form that can be sent to another process."""

    planner_input: PlannerInput
    network: Network
    settings: str  # `PlanSettings`, as JSON
    previous: Placement | None
    down: tuple[int, ...]
    # The planner may run the files that the process which asks was started with.
    scheme_files: tuple[SchemeFile, ...] = msgspec.field(default_factory=allowed_files)

    def solve(self, progress: Progress, memory: dict[str, Any]) -> Plan:
        # SciPy and HiGHS load only in the process that plans.
        from core.planning import make_plan
        from core.settings import PlanSettings

        for file in self.scheme_files:
            allow(file.code())
        settings = PlanSettings.model_validate_json(self.settings)
        with showing_compilation(progress) as shown:
            given = self.planner_input, self.network, settings, self.previous, frozenset(self.down)
            return make_plan(*given, shown, memory, estimating="loads")  # a run measures its latency


class Planner(Protocol):
    """Plans while the core agent goes on answering."""

    async def start(self) -> None:
        """Get ready, since a plan may be needed soon."""

    async def plan(self, request: PlanRequest, progress: Progress) -> Plan:
        """Raises `InputError` or `RunError`."""

    async def stop(self) -> None:
        """Give up any planning, and free the memory."""
