"""The `[links]` and `[radio]` tables of a scenario, and the names of agents and links in them."""

import math
import re
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import BeforeValidator, Field, model_validator

from core.config import Chance, Number, Rate, Section, Time, nearest
from core.units import parse_frequency
from protocol.links import CLEAR, LinkRule, Shape
from protocol.names import LinkClass, link_class

LINK_GROUPS = ("all", *get_args(LinkClass))

LINK_PRESETS: dict[str, dict[str, dict[str, Any]]] = {
    # Links of the order found in an LTE network with Wi-Fi Direct between devices.
    "lte": {
        "backhaul": {"delay": "25ms", "jitter": "5ms", "bandwidth": "200Mbps"},
        "bs": {"delay": "1ms", "bandwidth": "1Gbps"},
        "cellular": {"delay": "10ms", "jitter": "4ms", "loss": 0.002, "bandwidth": "150Mbps"},
        "d2d": {"delay": "3ms", "jitter": "2ms", "loss": 0.01, "bandwidth": "100Mbps"},
    },
}

_AGENT = re.compile(r"core|(bs|pool):(0|[1-9][0-9]*)")


def check_agent(name: str) -> None:
    if not _AGENT.fullmatch(name):
        raise ValueError(f"{name!r} is not an agent; write core, bs:N or pool:N")


def check_pair(between: tuple[str, str]) -> None:
    for name in between:
        check_agent(name)
    if between[0] == between[1] or link_class(*between) is None:
        raise ValueError(f"there is no link between {between[0]} and {between[1]}")


def check_known(names: tuple[str, ...], agents: list[str], where: str) -> None:
    for name in names:
        if name not in agents and name not in LINK_GROUPS:
            alike = [agent for agent in agents if agent.partition(":")[0] == name.partition(":")[0]] or agents
            raise ValueError(f"{where}there is no {name}; this testbed has {alike[0]} to {alike[-1]}")


class LinkSettings(Section):
    """One class of links."""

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
        check_pair(self.between)
        return self


class RadioSettings(Section):
    """The `[radio]` table."""

    model: Literal["none", "macro"] = "none"
    spectrum: Annotated[float, BeforeValidator(parse_frequency), Field(ge=1e3, le=1e11)] = 20e6
    power_dbm: Annotated[Number, Field(le=100)] = 46.0
    noise_figure_db: Annotated[Number, Field(le=100)] = 9.0
    shadowing_db: Annotated[Number, Field(le=30)] = 0.0
    site_distance: Annotated[Number, Field(ge=1, le=1e6)] = 500.0


class LinksSettings(Section):
    """The `[links]` table."""

    preset: str | None = None
    backhaul: LinkSettings = LinkSettings()
    bs: LinkSettings = LinkSettings()
    cellular: LinkSettings = LinkSettings()
    d2d: LinkSettings = LinkSettings()
    pairs: list[PairSettings] = Field(default_factory=list)

    @model_validator(mode="before")
    @classmethod
    def _fill_from_preset(cls, table: Any) -> Any:
        name = table.get("preset") if isinstance(table, dict) else None
        if not isinstance(name, str):
            return table
        name = name.strip().lower()
        if name == "none":
            return table | {"preset": None}
        if name not in LINK_PRESETS:
            raise ValueError(f"the preset {name!r} is not known; {nearest(name, [*LINK_PRESETS, 'none'])}")
        filled = {
            link: keys | table.get(link, {})
            for link, keys in LINK_PRESETS[name].items()
            if isinstance(table.get(link, {}), dict)
        }
        return table | filled | {"preset": name}

    def rules(self) -> tuple[LinkRule, ...]:
        rules = [LinkRule((kind,), getattr(self, kind).shape()) for kind in get_args(LinkClass)]
        rules = [rule for rule in rules if rule.shape != CLEAR]
        for pair in self.pairs:
            usual: LinkSettings = getattr(self, str(link_class(*pair.between)))
            own = {key: value for key, value in pair if key != "between" and value is not None}
            rules.append(LinkRule(pair.between, usual.model_copy(update=own).shape()))
        return tuple(rules)


def without_defaults(links: dict[str, Any]) -> dict[str, Any]:
    """A fully written `[links]` table, as in a report, without the values that only repeat its preset.

    Another preset can then take effect, which those values would otherwise override.
    """
    defaults = LinksSettings(preset=links.get("preset")).model_dump(mode="json")
    return links | {
        link: {key: value for key, value in links[link].items() if value != defaults[link].get(key)}
        for link in get_args(LinkClass)
        if isinstance(links.get(link), dict)
    }
