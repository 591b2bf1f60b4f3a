"""What has changed its meaning since an older version wrote a report or a sweep."""

import re
from collections.abc import Iterator
from typing import Any

PAPER_AS_PRINTED = "Its `paper` was what is now `paper-printed`"
OWN_LINKS_UNKNOWN = (
    "The report does not say which keys of [links] were written by hand, so the preset has replaced any that "
    "repeated a default. Give those again with --set."
)

_PAPER_CORRECTED = (0, 2)  # the first version in which `paper` reads Algorithm 2 as the paper's text does
_LINKS_CORRECTED = (0, 3)  # the first in which transfers share a link, and overload is refused
_LAST_CORRECTED = (0, 4)  # the latest that has corrected any result


def _is_before(version: str, correction: tuple[int, int]) -> bool:
    numbers = re.match(r"(\d{1,9})\.(\d{1,9})", version)
    return numbers is not None and (int(numbers[1]), int(numbers[2])) < correction


def notes_on_comparing(name: str, version: str) -> list[str]:
    """What to know of a stored run, or sweep of runs, beside one of today's."""
    if not _is_before(version, _LAST_CORRECTED):
        return []
    if not _is_before(version, _LINKS_CORRECTED):
        return [
            f"{name} is from edgecache {version}, whose links made small transfers wait for large ones, and "
            "whose caches merged no misses. Under load, its latencies and failures differ from today's."
        ]
    return [
        f"{name} is from edgecache {version}, whose links sent one message at a time and collapsed under "
        "overload. Its latencies and failures cannot be compared with today's, and its stored metrics leave "
        "out failed requests."
    ]


def current_name(key: str, name: str, version: str) -> str:
    """Today's name for the value `name` that the dotted `key` had in `version`."""
    names_algorithm_2 = key in ("scheme", "planner.stations") and name == "paper"
    return "paper-printed" if names_algorithm_2 and _is_before(version, _PAPER_CORRECTED) else name


def notes_on_repeating(report: dict[str, Any], scheme: str, stations: str | None) -> Iterator[str]:
    """What to know when a report's scenario runs again, with this `scheme` and `planner.stations`."""
    versions = report.get("versions")
    version = str(versions.get("edgecache")) if isinstance(versions, dict) else ""
    if not _is_before(version, _LAST_CORRECTED):
        return
    yield (
        f"The report is from edgecache {version}. Results that have been corrected since will differ, "
        "above all latencies and failures where a link is shared or full."
    )
    stored = report["scenario"]
    planner = stored.get("planner")
    was = (planner.get("stations") if isinstance(planner, dict) else None) or stored.get("scheme")
    if _is_before(version, _PAPER_CORRECTED) and was == (stations or scheme) == "paper":
        option = "--set planner.stations=" if stations else "--scheme "
        yield f"{PAPER_AS_PRINTED}. This used today's `paper`; for the other, add {option}paper-printed."
