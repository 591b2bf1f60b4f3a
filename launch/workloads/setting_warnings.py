"""Settings that are legal, but can hardly be what the user meant. Each warning names its key."""

import sys
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from core.schemes.table import caches_anything
from core.units import format_size, parse_percent
from launch.scenario.links import LinkSettings, PairSettings
from launch.scenario.network import NetworkSettings
from launch.scenario.scenario import Scenario
from launch.workloads.workload import Workload
from protocol.coding.catalog import packet_counts
from protocol.coding.mds import MAX_PACKETS
from protocol.errors import SettingWarning
from protocol.notes import WarningNote
from protocol.tables import IntArray

_SLOWEST_RATE = 1000  # bytes a second. Up to this, a number is far likelier to be meant as Mbps
_MOST_PADDING, _FAIR_PADDING = 1 / 3, 0.15  # shares of a cache: what is warned of, and what is advised
_SAMPLED_REQUESTS = 100_000


def warn(notes: Iterable[str]) -> None:
    """Raise each as a `SettingWarning`, at the line of the caller's program that led here."""
    frame, level, own = sys._getframe(), 1, Path(__file__).parents[1]
    while frame.f_back and Path(frame.f_code.co_filename).is_relative_to(own):
        frame, level = frame.f_back, level + 1
    for note in notes:
        warnings.warn(str(note), SettingWarning, stacklevel=level)


def setting_warnings(scenario: Scenario, workload: Workload | None) -> list[str]:
    """With no `workload`, only those that need no sizes of contents."""
    size = workload.planner_input.size if workload else None
    notes = [*_on_rates(scenario, size), *_on_delays(scenario)]
    if scenario.radio.model != "none" and scenario.radio.shadowing_db and scenario.workload.positions:
        notes.append(
            "With workload.positions a user stays with the nearest BS, even where radio.shadowing_db makes "
            "another stronger. So the cell's edge fares worse than in a real network."
        )
    if caches_anything(scenario.plan_settings()):
        notes += _on_caches(scenario.network, size)
        notes += _on_padding(scenario.network, workload) if workload else ()
    return [*map(WarningNote, notes)]


def _links(scenario: Scenario) -> Iterator[tuple[str, LinkSettings | PairSettings]]:
    yield from ((f"links.{key}", link) for key, link in scenario.links if isinstance(link, LinkSettings))
    yield from ((f"links.pairs.{index}", pair) for index, pair in enumerate(scenario.links.pairs))


def _on_rates(scenario: Scenario, size: IntArray | None) -> Iterator[str]:
    bandwidths = {f"{key}.bandwidth": link.bandwidth for key, link in _links(scenario) if link.bandwidth}
    graph, capacity = scenario.graph(), np.array(scenario.network.link_capacity)
    from_file = {edge.shape.bandwidth for edge in (graph.edges if graph else ())} - {*bandwidths.values()}
    if from_file:
        bandwidths["A bandwidth in topology.graph"] = min(from_file)
    others = {"network.link_capacity": float(capacity.min(where=capacity > 0, initial=np.inf))}
    for index, fault in enumerate(scenario.faults):
        if fault.kind == "throttle" and fault.value:
            others[f"faults.{index}.value"] = fault.value
    for key, rate in (bandwidths | others).items():
        if rate <= _SLOWEST_RATE:
            yield f'{key} = {rate:g} means {rate:g} bytes a second. For megabits, write "{rate:g}Mbps".'
        elif key in bandwidths and size is not None and size.min() > rate * scenario.testbed.deadline:
            yield f"{key} is {format_size(rate)} a second, so no content arrives within testbed.deadline."


def _on_delays(scenario: Scenario) -> Iterator[str]:
    for key, link in _links(scenario):
        if (delay := link.delay or 0) * 2 >= scenario.testbed.deadline:
            advice = f' For milliseconds, write "{delay:g}ms".' * (delay >= 1)
            yield f"{key}.delay is {delay:g} s, so no reply arrives within testbed.deadline.{advice}"


def _on_caches(network: NetworkSettings, size: IntArray | None) -> Iterator[str]:
    smallest = 0 if size is None else int(size.min())
    in_packets = -(-smallest // network.packet_size) * network.packet_size
    for key, owner, least in (("bs_cache", "BS", in_packets), ("device_cache", "device", smallest)):
        value = getattr(network, key)
        caches = value if isinstance(value, list) else [value]
        numbers = [cache for cache in caches if not isinstance(cache, str)]
        shares = [parse_percent(cache) for cache in {*caches} if isinstance(cache, str)]
        library = 0 if size is None else size.sum(dtype=float)
        largest = max([*numbers, *(share * library + 1e-6 for share in shares if share)], default=0)
        if bare := [
            number for number in numbers if 0 < number <= 1 or 0 < number <= largest <= min(100, least - 1)
        ]:
            share = 100 * bare[0] if bare[0] <= 1 else bare[0]
            yield (
                f"network.{key} = {bare[0]:g} means {round(bare[0])} bytes. "
                f'For a share of all contents, write "{share:g}%".'
            )
        elif 0 < largest < least:
            padded = " in packets of network.packet_size" * (least > smallest)
            yield (
                f"No content fits a {owner}'s cache of {format_size(largest)}, as the smallest takes "
                f"{format_size(least)}{padded}; raise network.{key}."
            )


def _on_padding(network: NetworkSettings, workload: Workload) -> Iterator[str]:
    size, asked = workload.planner_input.size, workload.requests.content
    caches = network.station_bytes(int(size.sum(dtype=float)))
    padded_library = packet_counts(size, network.packet_size).sum(dtype=float) * network.packet_size
    if not ((caches >= size.min()) & (caches < padded_library)).any():
        return

    def padding(packet_size: int) -> float:
        """A cache holds something between any contents and the most requested ones, so take the worse."""
        return max(
            float(1 - each.sum(dtype=float) / packet_counts(each, packet_size).sum(dtype=float) / packet_size)
            for each in (size, size[asked[:: len(asked) // _SAMPLED_REQUESTS + 1]])
            if len(each)
        )

    if (wasted := padding(network.packet_size)) <= _MOST_PADDING:
        return
    better, least = 1 << (network.packet_size - 1).bit_length(), max(2, size.max() / MAX_PACKETS)
    while better // 2 >= least and (better >= network.packet_size or padding(better) > _FAIR_PADDING):
        better //= 2
    if (exact := int(np.gcd.reduce(size))) >= max(least, better / 2):
        better = exact
    written = better if better % 1024 else f'"{better // 1024}KiB"'
    advice = f"Set network.packet_size = {written}, which wastes {padding(better):.0%}."
    yield (
        f"Padding contents to whole packets of {format_size(network.packet_size)} wastes up to {wasted:.0%} "
        "of each BS's cache. "
        + (advice if better < network.packet_size else "The largest content needs this network.packet_size.")
    )
