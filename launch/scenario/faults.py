"""The `[links]`, `[[faults]]` and `[random_faults]` tables of a scenario."""

import math
import re
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import Field, ValidationInfo, field_validator, model_validator

from core.config import Chance, Count, Rate, Section, Time
from core.units import parse_percent, parse_rate, parse_time
from protocol.links import CLEAR, LinkRule, Shape
from protocol.names import LinkClass, link_class

FaultKind = Literal["kill", "pause", "partition", "delay", "loss", "corrupt", "throttle"]
PROCESS_FAULTS = ("kill", "pause")
LINK_GROUPS = ("all", *get_args(LinkClass))
MAX_FAULTS = 10_000

_AGENT = re.compile(r"core|(bs|pool):(0|[1-9][0-9]*)")


def _check_agent(name: str) -> None:
    if not _AGENT.fullmatch(name):
        raise ValueError(f"{name!r} is not an agent; write core, bs:N or pool:N")


def _check_pair(between: tuple[str, str]) -> None:
    for name in between:
        _check_agent(name)
    if between[0] == between[1] or link_class(*between) is None:
        raise ValueError(f"there is no link between {between[0]} and {between[1]}")


def _chance(value: object) -> float:
    chance = parse_percent(value) if isinstance(value, str) and value.rstrip().endswith("%") else value
    if isinstance(chance, bool) or not isinstance(chance, int | float) or not 0 <= chance <= 1:
        raise ValueError(f'{value!r} is not a chance, such as 0.05 or "5%"')
    return float(chance)


class LinkSettings(Section):
    delay: Time = 0.0
    jitter: Time = 0.0
    loss: Chance = 0.0
    bandwidth: Annotated[Rate, Field(gt=0)] = math.inf

    def shape(self) -> Shape:
        return Shape(self.delay, self.jitter, self.loss, 0.0, self.bandwidth)


class PairSettings(Section):
    """One link. What it leaves out is as for its class."""

    between: tuple[str, str]
    delay: Time | None = None
    jitter: Time | None = None
    loss: Chance | None = None
    bandwidth: Annotated[Rate, Field(gt=0)] | None = None

    @model_validator(mode="after")
    def _is_a_link(self) -> Self:
        _check_pair(self.between)
        return self


class LinksSettings(Section):
    backhaul: LinkSettings = LinkSettings()
    bs: LinkSettings = LinkSettings()
    cellular: LinkSettings = LinkSettings()
    d2d: LinkSettings = LinkSettings()
    pairs: list[PairSettings] = Field(default_factory=list)

    def rules(self) -> tuple[LinkRule, ...]:
        rules = [LinkRule((kind,), getattr(self, kind).shape()) for kind in get_args(LinkClass)]
        rules = [rule for rule in rules if rule.shape != CLEAR]
        for pair in self.pairs:
            usual: LinkSettings = getattr(self, str(link_class(*pair.between)))
            own = {key: value for key, value in pair if key != "between" and value is not None}
            rules.append(LinkRule(pair.between, usual.model_copy(update=own).shape()))
        return tuple(rules)


class Fault(Section):
    at: Time = 0.0
    kind: FaultKind
    target: str | None = None
    between: tuple[str, str] | None = None
    duration: Annotated[Time, Field(gt=0)] | None = None
    value: float | None = None

    @field_validator("value", mode="before")
    @classmethod
    def _value_of_its_kind(cls, value: Any, info: ValidationInfo) -> float | None:
        kind = info.data.get("kind")
        readers = {"delay": parse_time, "loss": _chance, "corrupt": _chance, "throttle": parse_rate}
        if kind not in readers:
            if value is not None and kind is not None:
                raise ValueError(f"{kind} takes no value")
            return None
        if value is None:
            wanted = {"delay": 'a time, such as "50ms"', "throttle": 'a rate, such as "10Mbps"'}
            raise ValueError(f"{kind} needs a value: {wanted.get(kind, 'a chance, such as 0.05')}")
        number = readers[kind](value)
        if kind == "throttle" and not 0 < number < math.inf:
            raise ValueError("throttle needs a limited rate above 0; a partition cuts a link")
        return number

    @model_validator(mode="after")
    def _has_one_scope(self) -> Self:
        if self.kind in PROCESS_FAULTS and (self.target is None or self.between):
            raise ValueError(f"{self.kind} needs one target: core, bs:N or pool:N")
        if (self.target is None) == (self.between is None):
            raise ValueError(f"{self.kind} needs either target or between")
        if self.between:
            _check_pair(self.between)
        elif self.kind in PROCESS_FAULTS or self.target not in LINK_GROUPS:
            _check_agent(str(self.target))
        return self

    @property
    def scope(self) -> tuple[str, ...]:
        return self.between or (str(self.target),)

    def rule(self) -> LinkRule:
        """What a fault on links does to them."""
        if self.kind == "partition":
            return LinkRule(self.scope, Shape(loss=1.0))
        field = "bandwidth" if self.kind == "throttle" else self.kind
        return LinkRule(self.scope, Shape(**{field: self.value or 0.0}))


class RandomFaults(Section):
    count: Annotated[Count, Field(le=MAX_FAULTS)] = 0
    kinds: Annotated[list[FaultKind], Field(min_length=1)] = Field(
        default_factory=lambda: [*get_args(FaultKind)]
    )
    within: Time | None = None  # default: the time that the requests take at `testbed.rate`
    longest: Annotated[Time, Field(gt=0)] = 3.0


def check_known(names: tuple[str, ...], agents: list[str], where: str) -> None:
    for name in names:
        if name not in agents and name not in LINK_GROUPS:
            alike = [agent for agent in agents if agent.partition(":")[0] == name.partition(":")[0]] or agents
            raise ValueError(f"{where}there is no {name}; this testbed has {alike[0]} to {alike[-1]}")
