"""`edgecache watch`."""

import time
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from protocol.errors import InputError, RunError

if TYPE_CHECKING:
    from launch.telemetry.snapshot import Snapshot

_PAUSE_SECONDS = 0.25


def command(
    folder: Annotated[
        Path | None, typer.Argument(metavar="DIR", help="A live testbed's folder; with --mqtt, its name.")
    ] = None,
    mqtt: Annotated[
        str | None, typer.Option(metavar="URL", help="Read the run from this MQTT broker.")
    ] = None,
) -> None:
    """Show the dashboard of a live testbed."""
    from launch.telemetry.dashboard import dashboard

    if mqtt:
        from launch.telemetry.mqtt import mqtt_snapshots

        snapshots = mqtt_snapshots(mqtt, folder.absolute().name if folder else None)
    elif folder:
        snapshots = _from_launcher(folder)
    else:
        raise InputError("name the folder of a live testbed, or a broker with --mqtt")
    with dashboard() as show:
        for snapshot in snapshots:
            show(snapshot)


def _from_launcher(folder: Path) -> Iterator["Snapshot"]:
    import msgspec

    from launch.telemetry.snapshot import Snapshot
    from launch.testbed.cluster_file import NAME
    from launch.testbed.control.connection import connect
    from protocol.messages.control import Text, Watch

    with connect(folder) as testbed:
        while True:
            try:
                snapshot = msgspec.json.decode(testbed.ask(Watch(), Text).text, type=Snapshot)
            except RunError:
                if (folder / NAME).exists():
                    raise
                return  # the run has ended and tidied up
            yield snapshot
            if snapshot.phase == "done":
                return
            time.sleep(_PAUSE_SECONDS)
