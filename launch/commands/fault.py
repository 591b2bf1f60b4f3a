"""`edgecache fault`."""

from itertools import groupby
from typing import Annotated

import typer

from launch.options import LiveFolder
from launch.scenario.fault_kinds import FAULT_KINDS, FAULT_TARGETS

_KINDS = f"{', '.join(FAULT_KINDS)}; or heal, to end the faults on the targets, or all."
_VALUES = " ".join(
    f"For {' and '.join(names)}, {value}."
    for value, names in groupby(FAULT_KINDS, lambda name: FAULT_KINDS[name].value_help)
    if value
)


def command(
    folder: LiveFolder,
    kind: Annotated[str, typer.Argument(metavar="KIND", help=_KINDS)],
    targets: Annotated[list[str] | None, typer.Argument(metavar="TARGET", help=FAULT_TARGETS)] = None,
    duration: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="How long the fault lasts. Default: until it is healed."),
    ] = None,
    value: Annotated[str | None, typer.Option(metavar="AMOUNT", help=_VALUES)] = None,
) -> None:
    """Inject a fault into a live testbed; the kind heal ends faults."""
    from launch.testbed.control.connection import connect, fault_message
    from protocol.messages.control import Text

    message = fault_message(kind, targets or (), duration, value)
    with connect(folder) as testbed:
        print(testbed.ask(message, Text).text)
