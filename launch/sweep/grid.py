"""The points of a sweep: scenarios × schemes × values × seeds."""

import json
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path

from launch.results.sweep_metrics import METRICS
from launch.results.sweep_tables import SCENARIO
from launch.scenario.load import change_scenario, parse_value
from launch.scenario.own_scheme import ChosenScheme, as_file, choose
from launch.scenario.scenario import Scenario
from protocol.errors import InputError

MAX_POINTS = 20_000  # all are checked, and held in memory, before the first starts
_RUN_TABLES = ("testbed", "topology", "links", "radio", "faults", "random_faults", "rate_changes")
_SIMULATED_KEYS = ("testbed.device_pools", "testbed.repeat", "radio.model")  # the last, by positions
_ESTIMATED_KEYS = ("topology.", "links.", "radio.", "testbed.rate.")
_CONTACT_KEYS = ("links.d2d.", "links.pairs.", "links.tcp.", "links.preset.")  # they time a D2D transfer

Axes = dict[str, list[object]]
"""The values of each dotted key that varies."""


@dataclass(frozen=True, slots=True)
class Point:
    """One combination of a scheme, values and a seed."""

    labels: dict[str, str]  # the scheme, each key that varies, and the seed
    scenario: Scenario

    @property
    def virtual(self) -> bool:
        return self.scenario.testbed.clock == "virtual"

    def __str__(self) -> str:
        return describe(self.labels)


def describe(labels: Mapping[str, str]) -> str:
    return ", ".join(f"{key}={value}" for key, value in labels.items())


def label_of(value: object) -> str:
    value = value.name if isinstance(value, ChosenScheme) else value
    return str(value) if isinstance(value, str | Path) else json.dumps(value, default=str)


def split_values(text: str) -> list[str]:
    """Split at the commas that are outside brackets and quotes."""
    values, depth, quote = [""], 0, ""
    for letter in text:
        if quote:
            quote = "" if letter == quote else quote
        elif letter in "\"'" and (depth or not values[-1].strip()):
            quote = letter
        elif letter in "[]{}":
            depth += 1 if letter in "[{" else -1
        elif letter == "," and not depth:
            values.append("")
            continue
        values[-1] += letter
    return [value.strip() for value in values]


def parse_axes(varied: Sequence[str]) -> Axes:
    axes: Axes = {}
    for option in varied:
        key, _, text = option.partition("=")
        key, values = key.strip().lower(), split_values(text)
        if not all((*key.split("."), *values)):
            raise InputError(f"--vary {option!r}: write KEY=A,B,C, such as network.bs_cache=2%,5%,10%")
        if key in axes:
            raise InputError(f"--vary names {key} twice; give its values in one list")
        axes[key] = [parse_value(value) for value in values]
    return axes


def axes_of(vary: Mapping[str, Iterable[object]]) -> Axes:
    """As `parse_axes`, from Python's values or NumPy's."""
    if not isinstance(vary, Mapping):
        raise InputError('vary: give each key with its values, such as {"network.bs_cache": ["5%", "10%"]}')
    axes: Axes = {}
    for key, given in vary.items():
        listed = isinstance(given, Iterable) and not isinstance(given, str | Mapping)
        values = [each.tolist() if hasattr(each, "tolist") else each for each in given] if listed else []
        if not values:
            raise InputError(f"vary: {key} needs a list of values, not {given!r:.80}")
        if axes.setdefault(str(key).strip().lower(), values) is not values:
            raise InputError(f"vary names {key} twice; give its values in one list")
    return axes


def _tables_first(changes: Mapping[str, object]) -> dict[str, object]:
    """A whole table or list is set before the keys within it, which it would otherwise undo."""
    order = sorted(changes, key=lambda key: sum(key.startswith(f"{outer}.") for outer in changes))
    return {key: changes[key] for key in order}


def check_size(scenarios: int, axes: Axes) -> None:
    if (count := scenarios * math.prod(map(len, axes.values()))) > MAX_POINTS:
        raise InputError(f"this sweep has {count:,} points, and the most is {MAX_POINTS:,}")


def build_points(base: Scenario, axes: Axes, virtual: bool = False, name: str = "") -> list[Point]:
    """Every combination, checked. Points that share a workload follow one another.

    `name` is that of `base` in a sweep of several scenarios.
    """
    named = {SCENARIO: name} if name else {}
    clock = {"testbed.clock": "virtual"} if virtual else {}
    keys = [key for key in axes if key not in ("scheme", "seed")]
    ordered = {"seed": axes.get("seed", [base.seed])} | {key: axes[key] for key in keys}
    schemes = map(choose, axes.get("scheme", [ChosenScheme(base.scheme, base.code)]))
    ordered["scheme"] = [ChosenScheme(name, as_file(code)) for name, code in schemes]
    check_size(1, ordered)
    points: dict[str, Point] = {}
    for values in product(*ordered.values()):
        changes = dict(zip(ordered, values, strict=True))
        shown = changes | named
        labels = {key: label_of(shown[key]) for key in ("scheme", *named, *keys, "seed")}
        try:
            scenario = change_scenario(base, _tables_first(changes | clock))
        except InputError as error:
            raise InputError(f"{error} (at {describe(labels)})") from None
        point = Point(labels | {"scheme": scenario.scheme, "seed": str(scenario.seed)}, scenario)
        # A seed given twice would otherwise count as two samples, and narrow the interval.
        points.setdefault(str(point), point)
    return list(points.values())


def check_simulated(axes: Axes, metrics: Sequence[str], points: Sequence[Point]) -> list[str]:
    """Refuse a metric that no simulation measures, and return a note for each key that none heeds."""
    advice = "add --by virtual or --by run"
    for metric in metrics:
        if not METRICS[metric].simulated:
            raise InputError(f"--plot {metric}: a simulation does not measure this; {advice}")
    ignored = [key for key in axes if key.partition(".")[0] in _RUN_TABLES and key not in _SIMULATED_KEYS]
    if any(point.scenario.workload.d2d == "contacts" for point in points):
        ignored = [key for key in ignored if not f"{key}.".startswith(_CONTACT_KEYS)]
    if any(point.scenario.deployment() for point in points):
        ignored = [key for key in ignored if not f"{key}.".startswith(_ESTIMATED_KEYS)]
    elif estimated := [metric for metric in metrics if metric.startswith("estimated_")]:
        raise InputError(f"--plot {estimated[0]}: this needs links, and a number as testbed.rate")
    return [f"{key} has no effect on a simulation's metrics; {advice}." for key in ignored]
