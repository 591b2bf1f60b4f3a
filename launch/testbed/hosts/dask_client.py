"""Reaching a user's dask.distributed cluster."""

import logging
from importlib.metadata import version
from typing import TYPE_CHECKING

from protocol.errors import InputError

if TYPE_CHECKING:
    from distributed import Client

_PATIENCE = 10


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
