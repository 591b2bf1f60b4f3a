"""Placing agents on the workers of a Dask cluster. Dask only starts their keepers."""

from importlib.metadata import version
from typing import Any

from launch.testbed.hosts.dask_client import connect
from launch.testbed.hosts.remote_supervisor import keep
from protocol.errors import InputError
from protocol.network.access import Access, host_of, is_loopback, own_host


def _keep_on_worker(access: Access, name: str) -> None:
    from distributed import secede

    secede()  # a keeper mostly sleeps, so it gives the worker's thread back
    keep(access, name)


class DaskHosts:
    def __init__(self, address: str) -> None:
        self._client = connect(address)
        self._workers = sorted(self._client.nthreads())
        self._keepers: dict[str, Any] = {}
        ours = version("edgecache")
        for worker, theirs in self._client.run(version, "edgecache", on_error="return").items():
            if theirs != ours:
                self.close()
                raise InputError(f"--scheduler {address}: install edgecache {ours} on the worker {worker}")

    def launcher_host(self) -> str:
        """The address of this machine that the workers can reach."""
        hosts = [host_of(worker) for worker in self._workers]
        return own_host(next((host for host in hosts if not is_loopback(host)), hosts[0]))

    def place(self, access: Access, names: list[str]) -> None:
        """Deal the agents out in turn. If a worker is lost, Dask starts its keepers again on another."""
        for turn, name in enumerate(names):
            worker = self._workers[turn % len(self._workers)]
            self._keepers[name] = self._client.submit(
                _keep_on_worker, access, name, workers=[worker], allow_other_workers=True, pure=False
            )

    def trouble(self) -> str | None:
        for name, keeper in self._keepers.items():
            if keeper.status == "error":
                return f"{name} could not start on its Dask worker: {keeper.exception()}"
        return None

    def close(self) -> None:
        self._client.close()
