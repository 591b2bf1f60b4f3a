"""The rules of the design that the source itself can show."""

import ast
import re
import sys
from collections import defaultdict
from functools import cache
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

pytestmark = pytest.mark.quick

ROOT = Path(__file__).parents[1]
SHARED_NETWORK = (
    "node",
    "calls",
    "replies",
    "shaper",
    "routes",
    "flows",
    "admission",
    "tcp",
    "scheduler",
    "stalls",
    "transmission",
    "shared_edges",
    "heartbeat",
    "hedging",
    "memory",
)
ALLOWED = {
    "protocol": set(),
    "core": {"protocol"},
    "bs_agent": {"protocol"},
    "device_agent": {"protocol"},
    "launch": {"protocol", "core", "bs_agent", "device_agent"},
    "edgecache": {"launch"},
}


@cache
def imports():
    """What each module imports, at its top or anywhere else."""
    paths = [path for package in ALLOWED for path in (ROOT / package).rglob("*.py")]
    modules = {".".join(path.relative_to(ROOT).with_suffix("").parts): path for path in paths}
    found = {module: set() for module in modules}
    for module, path in modules.items():
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                found[module] |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                for alias in node.names:
                    candidates = (f"{node.module}.{alias.name}", f"{node.module}.__init__")
                    found[module].add(next((name for name in candidates if name in modules), node.module))
    return found


def packages_imported_by(*prefixes):
    chosen = [names for module, names in imports().items() if module.startswith(prefixes)]
    return {name.partition(".")[0] for names in chosen for name in names}


@pytest.mark.parametrize("package", ALLOWED)
def test_imports_go_one_way(package):
    imported = packages_imported_by(f"{package}.")
    assert imported & ALLOWED.keys() - {package} == ALLOWED[package]
    assert "pickle" not in imported


def test_no_modules_or_folders_import_each_other_in_a_circle():
    """An import counts between the two files or folders that stand side by side where the paths part."""
    graph = defaultdict(set)
    for module, names in imports().items():
        for name in names & imports().keys() - {module}:
            depth = [a == b for a, b in zip(module.split("."), name.split("."), strict=False)].index(
                False
            ) + 1
            graph[".".join(module.split(".")[:depth])].add(".".join(name.split(".")[:depth]))
    assert len(list(TopologicalSorter(graph).static_order())) > 100  # it raises for a circle


def test_routes_flows_admission_and_tcp_know_nothing_of_timers_or_messages():
    pieces = [f"protocol.network.{name}" for name in ("routes", "flows", "admission", "tcp")]
    imported = {name for piece in pieces for name in imports()[piece]}
    assert not [name for name in imported if name.startswith(("asyncio", "protocol.messages"))]


def test_agents_read_no_clock_and_open_no_socket_of_their_own():
    agents = ("bs_agent.", "device_agent.", "core.agent", "core.rollout", "core.origin", "core.registry")
    parts = ("protocol.agent", "protocol.caching.", *(f"protocol.network.{name}" for name in SHARED_NETWORK))
    assert not packages_imported_by(*agents, *parts) & {
        "time",
        "datetime",
        "secrets",
        "zmq",
        "socket",
        "threading",
    }


def test_the_independent_check_of_plans_imports_only_the_standard_library():
    text = (ROOT / "tests/plan_check.py").read_text(encoding="utf-8")
    assert set(re.findall(r"^ *(?:from|import) (\w+)", text, re.MULTILINE)) <= sys.stdlib_module_names
