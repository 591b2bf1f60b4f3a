"""`edgecache lists`."""

import json
from typing import Annotated

import typer

from launch.options import LiveFolder

_TABLE_ROWS = 10


def command(
    folder: LiveFolder,
    as_json: Annotated[bool, typer.Option("--json", help="Print every field, as JSON.")] = False,
    limit: Annotated[
        int | None,
        typer.Option(
            min=1, metavar="N", help="Show this many entries of each list. Default: 10, or all with --json."
        ),
    ] = None,
) -> None:
    """Show the lists that a live testbed's agents keep, as in the paper's Sec. II-F."""
    from launch.telemetry.placeholder import erase_placeholder
    from launch.testbed.control.connection import connect
    from launch.testbed.control.lists import all_lists, print_lists
    from protocol.messages.control import AllLists, GetLists

    with connect(folder) as testbed:
        answer = testbed.ask(GetLists(), AllLists)
    erase_placeholder()
    if as_json:
        print(json.dumps(all_lists(answer, limit)))
    else:
        print_lists(all_lists(answer, limit or _TABLE_ROWS))
