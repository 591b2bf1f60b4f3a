"""`edgecache fault`."""

from typing import Annotated

import typer

from launch.options import LiveFolder
from launch.scenario.fault_kinds import FAULT_KINDS
from protocol.errors import InputError

_KINDS = f"{', '.join(FAULT_KINDS)}; or heal, to end faults."
_VALUES = " ".join(f"{name}: {kind.value_help}." for name, kind in FAULT_KINDS.items() if kind.value_help)
_TARGETS = "core, bs:N or pool:N; two of them for one link; or all, backhaul, bs, cellular or d2d."


def command(
    folder: LiveFolder,
    kind: Annotated[str, typer.Argument(metavar="KIND", help=_KINDS)],
    targets: Annotated[list[str] | None, typer.Argument(metavar="TARGET", help=_TARGETS)] = None,
    duration: Annotated[str | None, typer.Option(metavar="TIME", help="Default: for good.")] = None,
    value: Annotated[str | None, typer.Option(metavar="AMOUNT", help=_VALUES)] = None,
) -> None:
    """Disturb a live testbed, or heal it."""
    from pydantic import ValidationError

    from launch.scenario.faults import Fault
    from launch.scenario.load import parse_value
    from launch.testbed.control.connection import connect
    from protocol.messages.control import Disturb, Heal, Text

    names = tuple(targets or ())
    message: Disturb | Heal = Heal(names)
    if kind != "heal":
        if len(names) not in (1, 2):
            raise InputError(f"name what to disturb: {_TARGETS}")
        scope = {"target": names[0]} if len(names) == 1 else {"between": names}
        given = {key: parse_value(text) for key, text in (("duration", duration), ("value", value)) if text}
        try:
            message = Disturb(Fault.model_validate({"kind": kind, **scope, **given}).model_dump_json())
        except ValidationError as error:
            problem = error.errors()[0]
            cause = problem.get("ctx", {}).get("error") or problem["msg"]
            raise InputError(": ".join(map(str, (*problem["loc"], cause)))) from None
    with connect(folder) as testbed:
        print(testbed.ask(message, Text).text)
