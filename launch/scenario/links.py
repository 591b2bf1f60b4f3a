"""The `[links]` and `[radio]` tables of a scenario, and the names of agents and links in them."""

import math
import re
from collections.abc import Collection
from typing import Annotated, Any, Literal, Self, get_args

import numpy as np
from msgspec.structs import replace
from pydantic import BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from core.config import Chance, Number, Rate, Section, Time, nearest
from core.units import parse_frequency
from protocol.links import CLEAR, LinkRule, Shape, Tcp
from protocol.names import LinkClass, link_class
from protocol.radio import Radio

LINK_GROUPS = ("all", *get_args(LinkClass))

# Links of the order found in an LTE network with Wi-Fi Direct between devices.
_LTE: dict[str, Any] = {
    "backhaul": {"delay": "25ms", "jitter": "5ms", "bandwidth": "200Mbps"},
    "bs": {"delay": "1ms", "bandwidth": "1Gbps"},
    "cellular": {"delay": "10ms", "jitter": "4ms", "loss": 0.002, "bandwidth": "150Mbps"},
    "d2d": {"delay": "3ms", "jitter": "2ms", "loss": 0.01, "bandwidth": "100Mbps"},
}
LINK_PRESETS: dict[str, dict[str, Any]] = {
    "lte": _LTE,
    # A radio repeats most of what it loses, so TCP sees only the few segments for which that fails.
    "lte-tcp": _LTE
    | {"cellular": _LTE["cellular"] | {"loss": 0.0001}, "d2d": _LTE["d2d"] | {"loss": 0.001}}
    | {"tcp": "kept", "forwarding": True},
}

NODE = "node:"
"""What the name of a graph's node starts with."""

_AGENT = re.compile(r"core|(bs|pool):(0|[1-9][0-9]*)")


def check_agent(name: str) -> None:
    if not _AGENT.fullmatch(name):
        raise ValueError(f"{name!r} is not an agent; write core, bs:N or pool:N, or node:NAME for a node")


def check_pair(between: tuple[str, str]) -> None:
    """Refuse names that cannot be the ends of a link. Only the graph knows which nodes are neighbors."""
    if nodes := sum(name.startswith(NODE) for name in between):
        if nodes == 1:
            hint = "; the core's link is `backhaul`" if "core" in between else ""
            raise ValueError(f"name two agents or two nodes, and not {between[0]} and {between[1]}{hint}")
        return
    for name in between:
        check_agent(name)
    if between[0] == between[1] or link_class(*between) is None:
        raise ValueError(f"there is no link between {between[0]} and {between[1]}")


def check_known(names: tuple[str, ...], agents: list[str]) -> None:
    for name in names:
        if name not in agents and name not in LINK_GROUPS:
            alike = [agent for agent in agents if agent.partition(":")[0] == name.partition(":")[0]] or agents
            raise ValueError(f"there is no {name}; this testbed has {alike[0]} to {alike[-1]}")


class LinkSettings(Section):
    """One class of links."""

    delay: Time = 0.0
    """The one-way delay."""
    jitter: Time = 0.0
    """The most by which the delay varies, up or down, uniformly."""
    loss: Chance = 0.0
    """The chance of losing a message or, under TCP, a segment."""
    bandwidth: Annotated[Rate, Field(gt=0)] = math.inf
    """The bandwidth of each direction, shared by all its transfers."""

    def shape(self) -> Shape:
        return Shape(self.delay, self.jitter, self.loss, 0.0, self.bandwidth)


class PairSettings(Section):
    """One `[[links.pairs]]` table."""

    between: tuple[str, str]
    """The link's ends: two agents, as in `["core", "bs:5"]`, or two neighboring nodes, as in `["node:hub",
    "node:5"]`."""
    delay: Time | None = None
    jitter: Time | None = None
    loss: Chance | None = None
    bandwidth: Annotated[Rate, Field(gt=0)] | None = None

    @model_validator(mode="after")
    def _is_a_link(self) -> Self:
        check_pair(self.between)
        return self

    @property
    def names_nodes(self) -> bool:
        return self.between[0].startswith(NODE)

    def applied_to(self, usual: Shape) -> Shape:
        return replace(usual, **{key: value for key, value in self if key != "between" and value is not None})


class RadioSettings(Section):
    """The `[radio]` table."""

    model: Literal["none", "macro"] = "none"
    """With `"macro"`, a user's downlink rate depends on the distance to the BS."""
    spectrum: Annotated[float, BeforeValidator(parse_frequency), Field(ge=1e3, le=1e11)] = 20e6
    """The width of a cell's channel."""
    power_dbm: Annotated[Number, Field(le=100)] = 46.0
    """A BS's transmit power."""
    noise_figure_db: Annotated[Number, Field(le=100)] = 9.0
    """A device's noise figure."""
    shadowing_db: Annotated[Number, Field(le=30)] = 0.0
    """The standard deviation of shadowing."""
    site_distance: Annotated[Number, Field(ge=1, le=1e6)] = 500.0
    """The distance in metres between BSs, unless `positions` gives it."""

    def build(self, seed: int) -> Radio | None:
        """The radio model without the sites of the BSs, which only a workload with `positions` gives."""
        if self.model == "none":
            return None
        keys = self.model_dump(exclude={"model"})
        return Radio(seed, **keys, sites=np.zeros((0, 2)), station_of_site=np.zeros(0, np.int32))


class LinksSettings(Section):
    """The `[links]` table."""

    preset: str | None = None
    """`"lte"` gives all links values typical of LTE. `"lte-tcp"` adds TCP and forwarding, with lower losses.
    Your own keys override a preset."""
    tcp: Tcp = "ideal"
    """`"ideal"` gives a transfer its bandwidth at once. `"kept"` models TCP's slow start and its response to
    loss, on open connections. `"new"` also adds a handshake to each fetch."""
    forwarding: bool = False
    """Let a BS start sending a content while it is still receiving it."""
    backhaul: LinkSettings = LinkSettings()
    """The four classes of links: core to BS, BS to BS, BS to device, and device to device."""
    bs: LinkSettings = LinkSettings()
    cellular: LinkSettings = LinkSettings()
    d2d: LinkSettings = LinkSettings()
    pairs: list[PairSettings] = Field(default_factory=list)
    """Each entry gives one link its own `delay`, `jitter`, `loss` or `bandwidth`, in both directions."""

    @field_validator("preset", mode="before")
    @classmethod
    def _known_preset(cls, name: Any) -> Any:
        if not isinstance(name, str):
            return name
        name = name.strip().lower()
        if name not in (known := [*LINK_PRESETS, "none"]):
            raise ValueError(f"{name!r} is not known; {nearest(name, known)}")
        return None if name == "none" else name

    @field_validator("backhaul", "bs", "cellular", "d2d")
    @classmethod
    def _fill_from_preset(cls, link: LinkSettings, info: ValidationInfo) -> LinkSettings:
        """The preset's values do not count as set, so that another preset can replace just those."""
        if not (preset := info.data.get("preset")):
            return link
        values = dict(LinkSettings(**LINK_PRESETS[preset][str(info.field_name)]))
        own = {key: value for key, value in link if key in link.model_fields_set}
        return LinkSettings.model_construct(set(own), **values | own)

    @model_validator(mode="after")
    def _follow_preset(self) -> Self:
        """Take `tcp` and `forwarding` from the preset, without marking them as set by the user."""
        preset = LINK_PRESETS.get(str(self.preset), {})
        for key in ({"tcp", "forwarding"} & preset.keys()) - self.model_fields_set:
            self.__dict__[key] = preset[key]
        return self

    def as_written(self) -> dict[str, Any]:
        """The user's own keys, which no preset replaces. If all are set, they were filled in by a program."""
        own = self.model_dump(mode="json", exclude_unset=True)
        return without_defaults(own) if own == self.model_dump(mode="json") else own

    def own_keys(self) -> list[str]:
        """The dotted names of the keys in `as_written`."""
        return [
            name
            for key, value in self.as_written().items()
            for name in (
                [f"links.{key}.{inner}" for inner in value] if isinstance(value, dict) else [f"links.{key}"]
            )
        ]

    def rules(self) -> tuple[LinkRule, ...]:
        rules = [LinkRule((kind,), getattr(self, kind).shape()) for kind in get_args(LinkClass)]
        rules = [rule for rule in rules if rule.shape != CLEAR]
        for pair in self.pairs:
            if not pair.names_nodes:  # those go into the graph's edges
                usual: LinkSettings = getattr(self, str(link_class(*pair.between)))
                rules.append(LinkRule(pair.between, pair.applied_to(usual.shape())))
        return tuple(rules)


def without_defaults(links: dict[str, Any], own: Collection[str] = ()) -> dict[str, Any]:
    """A fully written `[links]` table, as in a report, without the values that only repeat its preset.

    Another preset can then take effect, which those values would otherwise override. The dotted keys in
    `own` stay in any case.
    """

    def kept(table: dict[str, Any], defaults: dict[str, Any], path: str) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for key, value in table.items():
            if isinstance(value, dict) and isinstance(defaults.get(key), dict):
                found |= {key: inner} if (inner := kept(value, defaults[key], f"{path}.{key}")) else {}
            elif key not in defaults or value != defaults[key] or f"{path}.{key}" in own:
                found[key] = value
        return found

    defaults = LinksSettings(preset=links.get("preset")).model_dump(mode="json")
    return kept(links, defaults | {"preset": None}, "links")
