import pytest

from core.schemes import joint
from core.schemes.optimized import devices, stations


@pytest.fixture
def short_searches(monkeypatch):
    """For tests of what holds however long the planners search."""
    monkeypatch.setattr(devices, "QUICK_TERMS", 10_000)
    monkeypatch.setattr(stations, "SWEEPS", stations.SWEEPS[:2])
    monkeypatch.setattr(joint, "_RESTARTS", 1)
    monkeypatch.setattr(joint, "_KEPT", 1)
