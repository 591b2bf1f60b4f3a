import ast
from pathlib import Path

import pytest

ALLOWED = {
    "protocol": set(),
    "core": {"protocol"},
    "bs_agent": {"protocol"},
    "device_agent": {"protocol"},
    "launch": {"protocol", "core", "bs_agent", "device_agent"},
}


@pytest.mark.parametrize("package", ALLOWED)
def test_imports_go_one_way(package):
    imported = set()
    for path in (Path(__file__).parents[1] / package).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                imported |= {alias.name.partition(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                imported.add((node.module or "").partition(".")[0])
    assert imported & ALLOWED.keys() == ALLOWED[package] | {package}
    assert "pickle" not in imported
