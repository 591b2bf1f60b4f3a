"""Running one agent for a launcher elsewhere: by hand, or on a Dask worker."""

import socket
import tempfile
from pathlib import Path
from time import monotonic

from launch.testbed.hosts.preflight import raise_file_limit
from launch.testbed.hosts.process import AgentProcess
from protocol.errors import RunError
from protocol.messages.control import DesiredState, ProcessReport, Text
from protocol.network.access import Access
from protocol.network.client import Client

_BEAT_SECONDS = 0.25
_TIMEOUT_SECONDS = 8.0


def supervise(access: Access, name: str) -> None:
    """Start, pause and kill the agent as the launcher says, until the run ends or the launcher is gone."""
    raise_file_limit()
    with tempfile.TemporaryDirectory(prefix="edgecache-") as folder, Client(access) as client:
        process = AgentProcess(name, access, Path(folder, "core.state"), log=None)
        try:
            _follow_launcher(client, process, name, f"the launcher at {access.launcher} does not answer")
        finally:
            process.kill()


def _follow_launcher(client: Client, process: AgentProcess, name: str, trouble: str) -> None:
    heard = due = monotonic()
    while monotonic() - heard < _TIMEOUT_SECONDS:
        if monotonic() >= due:
            due = monotonic() + _BEAT_SECONDS
            client.send(
                ProcessReport(name, socket.gethostname(), process.generation, process.pid, process.exit_code)
            )
        for _, message in client.receive(due - monotonic()):
            if isinstance(message, Text):
                trouble = message.text
            elif isinstance(message, DesiredState):
                heard = monotonic()
                process.follow(message)
                if message.state == "over":
                    client.send(ProcessReport(name, "", 0, -1, None))
                    client.receive(_BEAT_SECONDS)
                    return
    raise RunError(trouble)
