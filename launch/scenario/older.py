"""What has changed its meaning since an older version wrote a report or a sweep."""

import re
from collections.abc import Iterator
from typing import Any

PAPER_AS_PRINTED = "Its `paper` was what is now `paper-printed`"

_PAPER_CORRECTED = (0, 2)  # the first version in which `paper` reads Algorithm 2 as the paper's text does


def _before_the_correction(version: str) -> bool:
    numbers = re.match(r"(\d{1,9})\.(\d{1,9})", version)
    return numbers is not None and (int(numbers[1]), int(numbers[2])) < _PAPER_CORRECTED


def current_name(key: str, name: str, version: str) -> str:
    """Today's name for the value `name` that the dotted `key` had in `version`."""
    names_algorithm_2 = key in ("scheme", "planner.stations") and name == "paper"
    return "paper-printed" if names_algorithm_2 and _before_the_correction(version) else name


def notes_on_repeating(report: dict[str, Any], scheme: str, stations: str | None) -> Iterator[str]:
    """What to know when a report's scenario runs again, with this `scheme` and `planner.stations`."""
    versions = report.get("versions")
    version = str(versions.get("edgecache")) if isinstance(versions, dict) else ""
    if not _before_the_correction(version):
        return
    yield f"The report is from edgecache {version}. Results that have been corrected since will differ."
    stored = report["scenario"]
    planner = stored.get("planner")
    was = (planner.get("stations") if isinstance(planner, dict) else None) or stored.get("scheme")
    if was == (stations or scheme) == "paper":
        option = "--set planner.stations=" if stations else "--scheme "
        yield f"{PAPER_AS_PRINTED}. This used today's `paper`; for the other, add {option}paper-printed."
