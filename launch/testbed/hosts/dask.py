"""Placing agents on the workers of a Dask cluster. Dask only runs their supervisors."""

import asyncio
import logging
import os
from collections.abc import Callable
from importlib.metadata import version
from time import monotonic
from typing import TYPE_CHECKING, Any

from launch.testbed.hosts.process import supervise
from protocol.errors import InputError, RunError
from protocol.network.access import Access, host_of, is_loopback, own_host
from protocol.user_code import SchemeFile

if TYPE_CHECKING:
    from distributed import Client

_PATIENCE = 10
_CHECK_SECONDS = 0.25


def worker_environment() -> dict[str, str]:
    """For a process that a task starts. The nanny's setting has glibc give back every freed block at once."""
    return {name: value for name, value in os.environ.items() if name != "MALLOC_TRIM_THRESHOLD_"}


def _supervise_on_worker(access: Access, name: str, scheme: SchemeFile | None) -> None:
    from distributed import secede

    secede()  # a supervisor mostly sleeps, so it gives the worker's thread back
    supervise(access, name, worker_environment(), scheme)


class DaskWorkers:
    """The workers of a user's cluster."""

    def __init__(self, address: str) -> None:
        self._client = connect(address)
        self._workers = sorted(self._client.nthreads())
        self._schemes: dict[str, SchemeFile | None] = {}
        self._supervisors: dict[str, Any] = {}
        self._dealt = 0
        self._unplaced: set[str] = set()  # at the last check
        self.started = False  # every agent has run once; from then on a lost supervisor is a fault

    def launcher_host(self) -> str:
        """The address of this machine that the workers can reach."""
        hosts = [host_of(worker) for worker in self._workers]
        return own_host(next((host for host in hosts if not is_loopback(host)), hosts[0]))

    def place(self, access: Access, name: str, scheme: SchemeFile | None) -> None:
        """Deal agents out to the workers in turn."""
        self._schemes[name] = scheme
        worker, self._dealt = self._workers[self._dealt % len(self._workers)], self._dealt + 1
        self._supervisors[name] = self._client.submit(
            _supervise_on_worker, access, name, scheme, workers=[worker], allow_other_workers=True, pure=False
        )

    async def keep_placed(self, access: Access, warn: Callable[[str], None]) -> None:
        """Place each supervisor again that Dask no longer runs. Raise `RunError` if an agent cannot start.

        Dask moves a task off a worker that is lost, but only a few times, and not to one that joins later.
        """
        told: dict[str, float] = {}  # when each trouble was last seen
        while True:
            await asyncio.sleep(_CHECK_SECONDS)
            for trouble in await asyncio.to_thread(self._place_again, access):
                if trouble not in told or monotonic() - told[trouble] > _PATIENCE:
                    warn(trouble)
                told[trouble] = monotonic()

    def _place_again(self, access: Access) -> list[str]:
        """Return what the user should know."""
        try:
            processing = self._client.processing() if self._client.status == "running" else None
        except OSError:
            processing = None
        if processing is None:
            return ["the Dask scheduler has gone, so an agent whose worker is lost will not return"]
        if not processing:
            return ["the Dask cluster has no worker; its agents return when one joins"]
        self._workers, troubles = sorted(processing), []
        running = {key for keys in processing.values() for key in keys}
        unplaced = {name for name, task in self._supervisors.items() if task.key not in running}
        for name in sorted(unplaced & self._unplaced):  # one that was just submitted may not show yet
            task = self._supervisors[name]
            if task.status == "error" and not self.started:
                raise RunError(f"{name} could not start on its Dask worker: {task.exception()}")
            if task.status == "error":
                cause = f"{type(task.exception()).__name__}: {task.exception()}"
                troubles.append(
                    f"Dask gave up the supervisor of {name}, which is started anew ({cause:.200})"
                )
            if task.status != "finished":
                task.cancel()
                self.place(access, name, self._schemes[name])
        self._unplaced = unplaced - self._unplaced
        return troubles

    def close(self) -> None:
        self._client.close()


def connect(address: str) -> "Client":
    """A client of a cluster whose workers have our version of edgecache. The caller closes it."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError('--scheduler needs Dask; in the checkout, run: pip install -e ".[dask]"') from None
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    try:
        client = Client(address, timeout=_PATIENCE, set_as_default=False)
    except (OSError, ValueError, RuntimeError, TypeError) as error:
        raise InputError(f"--scheduler {address}: no Dask scheduler answers there ({error})") from None
    try:
        client.wait_for_workers(1, timeout=_PATIENCE)
    except TimeoutError:
        client.close()
        raise InputError(f"--scheduler {address}: the cluster has no workers") from None
    ours = version("edgecache")
    for worker, theirs in client.run(version, "edgecache", on_error="return").items():
        if theirs != ours:
            client.close()
            found = f"has {theirs}" if isinstance(theirs, str) else "lacks it"
            raise InputError(
                f"--scheduler {address}: install edgecache {ours} on the worker {worker}, which {found}"
            )
    return client
