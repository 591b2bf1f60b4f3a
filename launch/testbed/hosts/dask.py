"""Placing agents on the workers of a Dask cluster. Dask only runs their supervisors."""

import asyncio
import logging
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

from launch.testbed.hosts.process import supervise
from protocol.errors import InputError, RunError
from protocol.network.access import Access, host_of, is_loopback, own_host

if TYPE_CHECKING:
    from distributed import Client

_PATIENCE = 10
_CHECK_SECONDS = 0.25


def _supervise_on_worker(access: Access, name: str) -> None:
    from distributed import secede

    secede()  # a supervisor mostly sleeps, so it gives the worker's thread back
    supervise(access, name)


class DaskWorkers:
    """The workers of a user's cluster."""

    def __init__(self, address: str) -> None:
        self._client = connect(address)
        self._workers = sorted(self._client.nthreads())
        self._supervisors: dict[str, Any] = {}
        self.started = False  # every agent has run once; from then on a lost supervisor is a fault

    def launcher_host(self) -> str:
        """The address of this machine that the workers can reach."""
        hosts = [host_of(worker) for worker in self._workers]
        return own_host(next((host for host in hosts if not is_loopback(host)), hosts[0]))

    def place(self, access: Access, name: str) -> None:
        """Deal agents out in turn. If a worker is lost, Dask starts its supervisors again on another."""
        worker = self._workers[len(self._supervisors) % len(self._workers)]
        self._supervisors[name] = self._client.submit(
            _supervise_on_worker, access, name, workers=[worker], allow_other_workers=True, pure=False
        )

    async def watch_start(self) -> None:
        """Raise `RunError` if an agent cannot start."""
        while not self.started:
            for name, supervisor in self._supervisors.items():
                if supervisor.status == "error":
                    raise RunError(f"{name} could not start on its Dask worker: {supervisor.exception()}")
            await asyncio.sleep(_CHECK_SECONDS)

    def close(self) -> None:
        self._client.close()


def connect(address: str) -> "Client":
    """A client of a cluster whose workers have our version of edgecache. The caller closes it."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError('--scheduler needs Dask; in the checkout, run: pip install ".[dask]"') from None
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
