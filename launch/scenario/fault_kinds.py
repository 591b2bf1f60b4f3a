"""The kinds of fault. A new kind is one class here, and one line of `FAULT_KINDS`."""

import math
from typing import Literal

from core.units import format_rate, parse_percent, parse_rate, parse_time
from protocol.links import Shape


class FaultKind:
    """What a fault does, either to a process or to links, and how its `value` is read and shown."""

    process_state: Literal["killed", "paused"] | None = None  # None for a fault on links
    silences = False  # nobody hears from what it hits
    symptoms: tuple[str, ...] = ()  # the agents' counters that rise when they feel it but suspect no peer
    value_help: str | None = None  # None if it takes no value
    random_values: tuple[float, float] | None = None  # the range from which `[random_faults]` draws one

    def read_value(self, value: object) -> float:
        """Raises `ValueError` with the cause."""
        raise NotImplementedError

    def format_value(self, value: float) -> str:
        raise NotImplementedError

    def shape(self, value: float) -> Shape:
        """What it adds to the impairments of a link."""
        raise NotImplementedError


class Kill(FaultKind):
    """The process ends, and afterwards a new one starts with an empty cache."""

    process_state, silences = "killed", True


class Pause(FaultKind):
    """The process stands still, and afterwards goes on with what has arrived meanwhile."""

    process_state, silences = "paused", True


class Partition(FaultKind):
    """Every message is lost."""

    silences = True

    def shape(self, value: float) -> Shape:
        return Shape(loss=1.0)


class Delay(FaultKind):
    """Every message takes longer."""

    symptoms, value_help, random_values = ("repeated",), 'a time, such as "50ms"', (0.01, 0.3)

    def read_value(self, value: object) -> float:
        return parse_time(value)

    def format_value(self, value: float) -> str:
        return f"{value * 1000:g} ms"

    def shape(self, value: float) -> Shape:
        return Shape(delay=value)


class _ByChance(FaultKind):
    value_help = 'a chance, such as 0.05 or "5%"'

    def read_value(self, value: object) -> float:
        chance = parse_percent(value) if isinstance(value, str) and value.rstrip().endswith("%") else value
        if isinstance(chance, bool) or not isinstance(chance, int | float) or not 0 <= chance <= 1:
            raise ValueError(f"{value!r} is not {self.value_help}")
        return float(chance)

    def format_value(self, value: float) -> str:
        return f"{value * 100:g}%"


class Loss(_ByChance):
    """Some messages are lost."""

    symptoms, random_values = ("repeated",), (0.02, 0.3)

    def shape(self, value: float) -> Shape:
        return Shape(loss=value)


class Corrupt(_ByChance):
    """One byte of some payloads is flipped."""

    symptoms, random_values = ("damaged",), (0.05, 0.5)

    def shape(self, value: float) -> Shape:
        return Shape(corrupt=value)


class Throttle(FaultKind):
    """Each link has less bandwidth."""

    symptoms, value_help, random_values = ("repeated", "refused"), 'a rate, such as "10Mbps"', (1e6, 2e7)

    def read_value(self, value: object) -> float:
        if not 0 < (rate := parse_rate(value)) < math.inf:
            raise ValueError("throttle needs a limited rate above 0; a partition cuts a link")
        return rate

    def format_value(self, value: float) -> str:
        return format_rate(value)

    def shape(self, value: float) -> Shape:
        return Shape(bandwidth=value)


FAULT_KINDS: dict[str, FaultKind] = {
    "kill": Kill(),
    "pause": Pause(),
    "partition": Partition(),
    "delay": Delay(),
    "loss": Loss(),
    "corrupt": Corrupt(),
    "throttle": Throttle(),
}

FAULT_TARGETS = (
    "core, bs:N, pool:N or node:NAME; two of them for one link; or all, backhaul, bs, cellular or d2d."
)
