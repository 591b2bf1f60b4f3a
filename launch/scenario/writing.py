"""A scenario as the text of a TOML file."""

import json
import re
from typing import Any

from launch.scenario.scenario import Scenario

_BARE_KEY = re.compile(r"[A-Za-z0-9_-]+")


def toml_value(value: object) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(_assignments(value))} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(toml_value, value))}]"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _assignments(table: dict[str, Any]) -> list[str]:
    return [
        f"{key if _BARE_KEY.fullmatch(key) else toml_value(key)} = {toml_value(value)}"
        for key, value in table.items()
        if value is not None
    ]


def scenario_text(scenario: Scenario) -> str:
    """The seed, the scheme, and every key that differs from its default. Paths are absolute."""
    keys, defaults = scenario.model_dump(mode="json"), Scenario().model_dump(mode="json")
    keys["links"], defaults["links"] = scenario.links.as_written(), {}  # one that repeats a default counts
    tables = [_assignments({key: value for key, value in keys.items() if not isinstance(value, dict | list)})]
    for name, table in keys.items():
        if isinstance(table, list):
            tables += [[f"[[{name}]]", *_assignments(item)] for item in table]
        elif isinstance(table, dict):
            own = _assignments({key: item for key, item in table.items() if item != defaults[name].get(key)})
            tables += [[f"[{name}]", *own]] if own else []
    return "\n\n".join(map("\n".join, tables)) + "\n"
