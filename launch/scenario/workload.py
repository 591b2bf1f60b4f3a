"""The `[workload]` table of a scenario."""

from pathlib import Path
from typing import Literal

from core.config import Chance, Count, Section


class WorkloadSettings(Section):
    kind: Literal["synthetic", "tables", "trace"] = "synthetic"
    requests: Count | None = None
    library: Path | None = None
    omega: Chance = 0.5
    alpha: tuple[Chance, Chance, Chance] = (0.9, 0.5, 0.1)
