"""The `[[faults]]` and `[random_faults]` tables of a scenario."""

from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, ValidationInfo, field_validator, model_validator

from core.config import Count, Section, Time, nearest
from launch.scenario.fault_kinds import FAULT_KINDS, FaultKind
from launch.scenario.links import LINK_GROUPS, NODE, check_agent, check_pair
from protocol.links import LinkRule

MAX_FAULTS = 10_000


def _known_kind(name: str) -> str:
    if name not in FAULT_KINDS:
        raise ValueError(f"{name!r} is not a kind of fault; {nearest(name, list(FAULT_KINDS))}")
    return name


KindName = Annotated[str, AfterValidator(_known_kind)]


class Fault(Section):
    """One `[[faults]]` table."""

    at: Time = 0.0
    """When the fault starts, counted from the first request."""
    kind: KindName
    """`kill`, `pause`, `partition`, `delay`, `loss`, `corrupt` or `throttle`."""
    target: str | None = None
    """The agent: `core`, `bs:N` or `pool:N`. A fault on links also takes `node:NAME`, a class of links, or
    `all`."""
    between: tuple[str, str] | None = None
    """In place of `target`, the two agents or nodes at the ends of one link."""
    duration: Annotated[Time, Field(gt=0)] | None = None
    """How long the fault lasts. Default: permanent."""
    value: float | None = None
    """A time for `delay`, a chance for `loss` and `corrupt`, or a bandwidth for `throttle`."""

    @field_validator("value", mode="before")
    @classmethod
    def _value_of_its_kind(cls, value: Any, info: ValidationInfo) -> float | None:
        if (name := info.data.get("kind")) is None:  # the kind has its own error
            return None
        kind = FAULT_KINDS[name]
        if value is None and kind.value_help:
            raise ValueError(f"{name} needs a value: {kind.value_help}")
        if value is not None and not kind.value_help:
            raise ValueError(f"{name} takes no value")
        return None if value is None else kind.read_value(value)

    @model_validator(mode="after")
    def _has_one_scope(self) -> Self:
        if self.effect.process_state and (self.target is None or self.between):
            raise ValueError(f"{self.kind} needs one target: core, bs:N or pool:N")
        if (self.target is None) == (self.between is None):
            raise ValueError(f"{self.kind} needs either target or between")
        if self.between:
            check_pair(self.between)
        elif str(self.target).startswith(NODE):
            if self.effect.process_state:
                raise ValueError(
                    f"a node has no process to {self.kind}; a partition takes {self.target} down"
                )
        elif self.effect.process_state or self.target not in LINK_GROUPS:
            check_agent(str(self.target))
        return self

    @property
    def effect(self) -> FaultKind:
        return FAULT_KINDS[self.kind]

    @property
    def scope(self) -> tuple[str, ...]:
        return self.between or (str(self.target),)

    def rule(self) -> LinkRule:
        """What a fault on links does to them."""
        return LinkRule(self.scope, self.effect.shape(self.value or 0.0))

    def describe(self) -> str:
        text = f"{self.kind} {'-'.join(self.scope)}"
        return text if self.value is None else f"{text} ({self.effect.format_value(self.value)})"


class RandomFaults(Section):
    """The `[random_faults]` table."""

    count: Annotated[Count, Field(le=MAX_FAULTS)] = 0
    """The number of faults."""
    kinds: Annotated[list[KindName], Field(min_length=1)] = Field(default_factory=lambda: list(FAULT_KINDS))
    """A list of the kinds to draw from. Default: all."""
    within: Time | None = None
    """The faults start within this time. Default: the whole run, or 10 s at `rate = "max"`."""
    longest: Annotated[Time, Field(gt=0)] = 3.0
    """Each fault lasts 20 to 100% of this time."""
