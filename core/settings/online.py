"""The `[online]` table of a scenario."""

from typing import Literal

from core.config import Section


class OnlineSettings(Section):
    copies: Literal["everywhere", "one"] = "everywhere"  # "one": the base stations together keep one copy
