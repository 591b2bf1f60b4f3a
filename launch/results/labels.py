"""What pictures and pages call schemes, keys, metrics and runs: plain names, or those of `--label`."""

import re
from collections.abc import Iterable, Iterator, Sequence

from core.config import nearest
from launch.results.sweep_metrics import ALIASES, METRICS
from protocol.errors import InputError
from protocol.notes import WarningNote

_BYTES, _RATE, _SECONDS = "bytes", "bytes/s", "s"
_LINKS = {"backhaul": "Backhaul", "bs": "BS-BS", "cellular": "Cellular", "d2d": "D2D"}
_LINK_KEYS = {"delay": _SECONDS, "jitter": _SECONDS, "loss": "probability", "bandwidth": _RATE}

_KEYS = {
    "network.base_stations": ("Base stations", ""),
    "network.packet_size": ("Packet size", _BYTES),
    "network.bs_cache": ("Cache of each BS", _BYTES),
    "network.device_cache": ("Cache of each device", _BYTES),
    "network.backhaul_cost": ("Cost of a byte from the origin", ""),
    "network.link_cost": ("Cost of a byte between BSs", ""),
    "network.link_capacity": ("Planned capacity between BSs", _RATE),
    "network.survive": ("BS failures to survive", ""),
    "workload.learn": ("Share of the log that teaches", ""),
    "workload.d2d": ("Choice of D2D peers", ""),
    "workload.omega": ("Weight of shared taste, ω0", ""),
    "workload.alpha": ("Weights of relationships, α", ""),
    "workload.neighbors": ("Users in D2D range", ""),
    "workload.roaming": ("Share of time spent roaming", ""),
    "workload.stay": ("Time between moves", _SECONDS),
    "workload.request_interval": ("Time between a user's requests", _SECONDS),
    "workload.zipf_skew": ("Zipf skew of popularity", ""),
    "workload.zipf_plateau": ("Zipf plateau of popularity", ""),
    "workload.taste": ("Share of requests by local taste", ""),
    "workload.drift": ("Share of contents replaced", "per hour"),
    "workload.pareto_shape": ("Pareto shape of sizes", ""),
    "workload.min_size": ("Smallest content", _BYTES),
    "workload.max_size": ("Largest content", _BYTES),
    "workload.default_size": ("Content size", _BYTES),
    "workload.history": ("Warm-up", "requests"),
    "workload.contact_period": ("Length of a contact", _SECONDS),
    "workload.position_timeout": ("Time that a position holds", _SECONDS),
    "workload.d2d_range": ("D2D range", "m"),
    "planner.devices": ("Policy of devices", ""),
    "planner.stations": ("Policy of BSs", ""),
    "planner.time_budget": ("Time budget of a plan", _SECONDS),
    "learning.shrink": ("Planning for estimated demand", ""),
    "learning.epoch": ("Interval between plans", "requests"),
    "learning.spare": ("Share of a cache left for online use", ""),
    "online.copies": ("Copies among BSs", ""),
    "online.coalesce": ("Coalescing of misses", ""),
    "testbed.rate": ("Request rate", "requests/s"),
    "testbed.repeat": ("Passes over the workload", ""),
    "testbed.window": ("Requests in flight", ""),
    "testbed.deadline": ("Deadline of a request", _SECONDS),
    "testbed.heartbeat": ("Heartbeat interval", _SECONDS),
    "testbed.hedge": ("Hedging", ""),
    "testbed.admission": ("Admission control", ""),
    "testbed.replan": ("Replanning", ""),
    "testbed.replan_after": ("Wait before replanning", _SECONDS),
    "testbed.planning_time": ("Planning time", _SECONDS),
    "topology.graph": ("Topology", ""),
    "topology.fanout": ("BSs under each switch", ""),
    "topology.core": ("Node of the core", ""),
    "topology.stations": ("Nodes of the BSs", ""),
    "topology.reroute_after": ("Wait before rerouting", _SECONDS),
    "links.preset": ("Link preset", ""),
    "links.tcp": ("TCP connections", ""),
    **{
        f"links.{link}.{key}": (f"{name} {key}", unit)
        for link, name in (_LINKS | {"pairs": "Link"}).items()
        for key, unit in _LINK_KEYS.items()
    },
    "radio.model": ("Radio model", ""),
    "radio.spectrum": ("Spectrum of a cell", "Hz"),
    "radio.power_dbm": ("Power of a BS", "dBm"),
    "radio.noise_figure_db": ("Noise figure", "dB"),
    "radio.shadowing_db": ("Shadowing σ", "dB"),
    "radio.site_distance": ("Distance between BSs", "m"),
    "faults.at": ("Start of the fault", _SECONDS),
    "faults.duration": ("Length of the fault", _SECONDS),
    **{f"faults.{key}": (f"{key.capitalize()} of the fault", "") for key in ("kind", "target", "value")},
    "random_faults.count": ("Random faults", ""),
    "random_faults.within": ("Span of random faults", _SECONDS),
    "random_faults.longest": ("Longest random fault", _SECONDS),
    "rate_changes.at": ("Time of the rate change", _SECONDS),
    "rate_changes.rate": ("Changed request rate", "requests/s"),
}
"""The name of a scenario key, and the unit of a bare number. Any other key goes by its last part."""

_PLACE_IN_A_LIST = re.compile(r"\.(\d+)")
_BARE_NUMBER = re.compile(r"[\d.]*[1-9][\d.]*(e[-+]?\d+)?")  # 0 needs no unit


def _plain_key(key: str, values: Sequence[str]) -> tuple[str, str]:
    last = key.rpartition(".")[2]
    if not key.startswith("parameters."):  # a user's own name stays as it is, since k is not K
        last = last.replace("_", " ").capitalize()
    name, unit = _KEYS.get(_PLACE_IN_A_LIST.sub("", key), (last, ""))
    if (place := _PLACE_IN_A_LIST.search(key)) and int(place[1]):
        name += f", no. {int(place[1]) + 1}"
    if any(map(_BARE_NUMBER.fullmatch, values)):
        return name, unit
    of_the_library = "_cache" in key and all(value.endswith("%") or value == "0" for value in values)
    return name, "% of the library" if of_the_library else ""


def _with_unit(name: str, unit: str) -> str:
    """A user's label may bring its own."""
    return f"{name} ({unit})" if name and unit and not name.endswith((")", "]", unit)) else name


class Labels:
    """`options` are as for `--label`. OLD may itself hold "=", as the name of a run's folder often does."""

    def __init__(self, options: Iterable[str] = ()) -> None:
        self._options = list(options)
        self._asked: set[str] = set()
        self._given: set[str] = set()
        for option in self._options:
            if "=" not in option[1:]:
                raise InputError(f"--label {option!r}: write OLD=NEW, such as lru=LRU")

    def __bool__(self) -> bool:
        return bool(self._options)

    def __call__(self, text: str, *other_names: str) -> str:
        """A scheme, a value, a run or any other text, which the user may also know by `other_names`."""
        self._asked.update(names := (text, *other_names))
        for option in reversed(self._options):
            for old in names:
                if option.startswith(f"{old}="):
                    self._given.add(new := option[len(old) + 1 :])
                    return new
        return text

    def of_other_text(self, text: str) -> str | None:
        """The label for any finished text of a picture, unless that text is itself a label."""
        return None if text in self._given or (new := self(text)) == text else new

    def key(self, key: str, values: Sequence[str] = ()) -> str:
        """A scenario key, with the unit that its `values` need."""
        name, unit = _plain_key(key, values)
        return _with_unit(self(name, _with_unit(name, unit), key, key.rpartition(".")[2]), unit)

    def metric(self, metric: str, name: str = "") -> str:
        """A metric with its unit, by its usual name or by this one."""
        shown = METRICS[metric]
        aliases = (alias for alias, meant in ALIASES.items() if meant == metric)
        return _with_unit(self(name or shown.name, shown.name, shown.title, metric, *aliases), shown.unit)

    def unused(self) -> Iterator[WarningNote]:
        """A warning for each option that has renamed nothing."""
        for option in self._options:
            if not any(option.startswith(f"{name}=") for name in self._asked):
                hint = nearest(option.partition("=")[0], sorted(self._asked))
                hint = f"; {hint}" if hint.endswith("?") else "."
                yield WarningNote(f"--label {option!r} names nothing that is shown{hint}")
