"""The five lists of Sec. II-F, put together from the rows that each agent keeps, and as tables."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from core.units import format_size
from launch.telemetry.text import printable
from protocol.messages.control import AllLists, Lists
from protocol.messages.lists import CLOSE_FRIEND
from protocol.names import CORE, number, role
from protocol.tables import IdArray

Entry = dict[str, Any]

_DEVICE = ("device", "capacity", "contents", "preference", "encounters", "ties", "mobility")
_STATION = ("bs", "devices", "contents", "request_pattern", "d2d")
_CONTENT = ("content", "size", "popularity", "stations", "devices", "requests")


class _Sums:
    """Values added up by key and item, to be looked up by key."""

    def __init__(self, key: IdArray, item: IdArray, value: NDArray[Any]) -> None:
        pairs, position = np.unique(key.astype(np.int64) << 32 | item, return_inverse=True)
        self._keys, self._items = pairs >> 32, pairs & 0xFFFFFFFF
        self._values = np.bincount(position, value, len(pairs)).astype(value.dtype)

    def of(self, key: int, names: Sequence[str], shares: bool = False) -> dict[str, Any]:
        """The items of `key`, the largest first."""
        rows = slice(*np.searchsorted(self._keys, [key, key + 1]))
        items, values = self._items[rows], self._values[rows]
        order = np.argsort(-values, kind="stable")
        shown = values[order] / (values.sum() or 1) if shares else values[order]
        return dict(zip((names[item] for item in items[order].tolist()), shown.tolist(), strict=True))


class _View:
    """One agent's rows. The run's requests count with the learning part's, unless rates were given."""

    def __init__(self, answer: AllLists, lists: Lists) -> None:
        self._answer, self._lists = answer, lists
        self._users, self._contents = answer.users, answer.contents
        self._stations = [str(station) for station in range(answer.stations)]
        demand, seen = lists.profiles.demand, lists.activity
        self._asker = np.append(demand.device, seen.device)
        self._asked = np.append(demand.content, seen.content)
        self._weight = np.append(demand.weight, np.full(len(seen), float(not answer.observation.given)))
        weights = np.bincount(self._asked, self._weight, len(answer.size))
        self._popularity = weights / (weights.sum() or 1)  # (2)

    def devices(self) -> Iterator[Entry]:
        profiles, seen, cached = self._lists.profiles, self._lists.activity, self._lists.cached
        preference = _Sums(self._asker, self._asked, self._weight)
        held = _Sums(cached.holder, cached.content, self._answer.size[cached.content])
        met, ties, stays = (
            _Sums(*table.columns()) for table in (profiles.encounters, profiles.ties, profiles.stays)
        )
        cells = _Sums(seen.device, seen.station, np.ones(len(seen), int))
        shared = seen.take((seen.provider >= 0) & (seen.provider != seen.device))
        providers = _Sums(shared.device, shared.provider, np.ones(len(shared), int))
        for device, capacity in sorted(profiles.capacities.rows()):
            kinds = ties.of(device, self._users)
            yield {
                "device": self._users[device],
                "capacity": capacity,
                "contents": held.of(device, self._contents),
                "preference": preference.of(device, self._contents, shares=True),
                "encounters": met.of(device, self._users),
                "ties": {
                    other: "close" if kind == CLOSE_FRIEND else "normal" for other, kind in kinds.items()
                },
                "association": stays.of(device, self._stations),
                "mobility": stays.of(device, self._stations, shares=True),
                "requests_by_bs": cells.of(device, self._stations),
                "d2d_providers": providers.of(device, self._users),
            }

    def stations(self, numbers: Iterable[int]) -> Iterator[Entry]:
        stays, stocks, seen = self._lists.profiles.stays, self._lists.stocks, self._lists.activity
        associated = _Sums(stays.station, stays.device, stays.seconds)
        held = _Sums(stocks.station, stocks.content, stocks.packets)
        pattern = _Sums(seen.station, seen.content, np.ones(len(seen), int))
        for station in numbers:
            here = seen.take(seen.station == station)
            local = int((here.provider == here.device).sum())
            yield {
                "bs": station,
                "devices": associated.of(station, self._users),
                "contents": held.of(station, self._contents),
                "request_pattern": pattern.of(station, self._contents),
                "d2d": {
                    "requests": len(here),
                    "local": local,
                    "shared": int((here.provider >= 0).sum()) - local,
                },
            }

    def contents(self) -> Iterator[Entry]:
        """The most popular first."""
        stocks, cached, seen = self._lists.stocks, self._lists.cached, self._lists.activity
        at_stations = _Sums(stocks.content, stocks.station, stocks.packets)
        at_devices = _Sums(cached.content, cached.holder, np.ones(len(cached), int))
        askers = _Sums(self._asked, self._asker, self._weight)
        requests = np.bincount(seen.content, minlength=len(self._popularity))
        for content in np.argsort(-self._popularity, kind="stable").tolist():
            yield {
                "content": self._contents[content],
                "size": int(self._answer.size[content]),
                "popularity": float(self._popularity[content]),
                "stations": at_stations.of(content, self._stations),
                "devices": list(at_devices.of(content, self._users)),
                "requests": int(requests[content]),
                "demand": askers.of(content, self._users),
            }

    def own_station(self, station: int, limit: int | None) -> Entry:
        """A station also knows the devices whose home it is, and what they like."""
        known = np.union1d(self._asked, self._lists.stocks.content)
        known = known[np.argsort(-self._popularity[known], kind="stable")][:limit].tolist()
        catalog = {
            self._contents[content]: {
                "size": int(self._answer.size[content]),
                "popularity": self._popularity[content],
            }
            for content in known
        }
        return next(self.stations([station])) | {
            "catalog": catalog,
            "device_lists": list(islice(self.devices(), limit)),
        }


def all_lists(answer: AllLists, limit: int | None) -> Entry:
    """Every list, each cut to its first `limit` entries."""
    views = {name: _View(answer, lists) for name, lists in answer.agents.items() if lists}
    devices = [
        entry
        for name, view in views.items()
        if role(name) == "pool"
        for entry in islice(view.devices(), limit)
    ]
    order = {user: position for position, user in enumerate(answer.users)}
    stations = [name for name in views if role(name) == "bs"][:limit]
    core = views.get(CORE)
    return {
        "devices": sorted(devices, key=lambda entry: order[entry["device"]])[:limit],
        "stations": [views[name].own_station(number(name), limit) for name in stations],
        "core": core
        and {
            "bs_list": list(islice(core.stations(range(answer.stations)), limit)),
            "mobile_device_list": list(islice(core.devices(), limit)),
            "global_content_list": list(islice(core.contents(), limit)),
        },
        "unreachable": [name for name in answer.agents if name not in views],
    }


def _cell(key: str, value: Any) -> str:
    if key in ("capacity", "size"):
        return format_size(value)
    if key == "d2d":
        return f"{value['local']} local, {value['shared']} shared of {value['requests']}"
    if isinstance(value, float):
        return f"{value:.2%}"
    if isinstance(value, dict | list):
        first = next(iter(value), "-")
        if isinstance(value, dict) and value and key in ("preference", "mobility"):
            first = f"{first}: {value[first]:.0%}"
        return f"{first} +{len(value) - 1}" if len(value) > 1 else first
    return str(value)


def print_lists(lists: Entry) -> None:
    console, core = Console(highlight=False), lists["core"] or {}
    for title, entries, keys in (
        ("Each device's list", lists["devices"], _DEVICE),
        ("Each base station's list", lists["stations"], _STATION),
        ("The core's BS List", core.get("bs_list", ()), _STATION),
        ("The core's Mobile Device List", core.get("mobile_device_list", ()), _DEVICE),
        ("The core's Global Content List", core.get("global_content_list", ()), _CONTENT),
    ):
        table = Table(
            title=title, title_justify="left", title_style="bold", box=box.SIMPLE_HEAD, padding=(0, 1, 0, 0)
        )
        for key in keys:
            table.add_column(key.replace("_", " "), overflow="fold")
        for entry in entries:
            table.add_row(*(Text(printable(_cell(key, entry[key]))) for key in keys))
        console.print(table)
    console.print("A cell shows its largest item, and +N for the rest. --json has them all.", style="dim")
    if lists["unreachable"]:
        console.print(f"No answer from {', '.join(lists['unreachable'])}.", style="yellow", markup=False)
