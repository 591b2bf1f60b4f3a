"""Everything a user starts: commands, scenarios, workloads, the testbed and its reports."""

from importlib.util import find_spec
from pathlib import Path


def _refuse_hidden_packages() -> None:
    """Our packages have common names, and a script's own folder comes first on Python's path."""
    ours = Path(__file__).resolve().parents[1]
    for package in ("launch", "core", "protocol", "bs_agent", "device_agent"):
        spec = find_spec(package)
        if spec and spec.origin and (found := Path(spec.origin)).resolve().parent != ours / package:
            in_the_way = found.parent if spec.submodule_search_locations else found
            raise ImportError(
                f"{in_the_way} hides edgecache's own package {package!r}; rename it, or move it elsewhere"
            )


_refuse_hidden_packages()
