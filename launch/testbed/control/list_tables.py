"""The lists as tables for the console."""

from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from core.units import format_size
from launch.telemetry.text import printable
from launch.testbed.control.list_views import Entry

_DEVICE = ("device", "capacity", "contents", "preference", "encounters", "ties", "mobility")
_STATION = ("bs", "devices", "contents", "request_pattern", "d2d")
_CONTENT = ("content", "size", "popularity", "stations", "devices", "requests")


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
