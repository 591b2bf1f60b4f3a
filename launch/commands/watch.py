"""`edgecache watch`."""

from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from protocol.errors import InputError, RunError

_PAUSE_SECONDS = 0.25


def command(
    folder: Annotated[
        Path | None, typer.Argument(metavar="DIR", help="A live testbed's folder; with --mqtt, its name.")
    ] = None,
    mqtt: Annotated[
        str | None, typer.Option(metavar="URL", help="Read the run from this MQTT broker.")
    ] = None,
) -> None:
    """Show the console of a live testbed, and steer it."""
    if mqtt:
        _from_broker(mqtt, folder.absolute().name if folder else None)
    elif folder:
        _from_launcher(folder)
    else:
        raise InputError("name the folder of a live testbed, or a broker with --mqtt")


def _from_broker(url: str, run: str | None) -> None:
    from launch.telemetry.dashboard import dashboard
    from launch.telemetry.mqtt import mqtt_snapshots

    snapshots = mqtt_snapshots(url, run)
    with dashboard() as console:
        for snapshot in snapshots:
            console.show(snapshot)


def _from_launcher(folder: Path) -> None:
    import msgspec

    from launch.telemetry.dashboard import dashboard
    from launch.telemetry.keys import Quit
    from launch.telemetry.snapshot import Snapshot
    from launch.testbed.cluster_file import NAME
    from launch.testbed.control.connection import connect
    from protocol.messages.control import Text, Watch

    with connect(folder) as testbed, dashboard(keys=True) as console, suppress(Quit):
        while True:
            try:
                snapshot = msgspec.json.decode(testbed.ask(Watch(), Text).text, type=Snapshot)
            except RunError:
                if (folder / NAME).exists():
                    raise
                return  # the run has ended and tidied up
            console.show(snapshot)
            if snapshot.phase == "done":
                return
            console.handle_keys(lambda message: testbed.ask(message, Text), _PAUSE_SECONDS)
