"""The virtual clock has no machine, so whatever the model does, sampled traces must blame none on one."""

import pytest
from msgspec.structs import replace

from launch.testbed.agent_config import AgentConfig
from tests.runs import fault

BUSY = {"testbed__rate": 200, "workload__requests": 200, "workload__history": 0, "workload__contents": 30}


@pytest.mark.parametrize(
    "keys",
    [
        {"scheme": "lru", "links__preset": "lte-tcp", "links__tcp": "new"},
        {"scheme": "lru", "links__preset": "lte", "online__copies": "one", "topology__graph": "ring"},
        {
            "links__preset": "lte",
            "faults": [fault(0.2, "pause", "bs:0", 0.5), fault(0.4, "pause", "pool:1", 0.4)],
        },
        {"links__preset": "lte", "testbed__hedge": True, "faults": [fault(0.3, "kill", "bs:1", 0.2)]},
    ],
)
def test_waits_of_the_model_are_not_the_machines(runner, monkeypatch, keys):
    keys = BUSY | {"scheme": "none"} | keys
    usual, build = runner.virtual(**keys), AgentConfig.__init__

    def with_samples(config, *arguments):
        build(config, *arguments)
        config.world = replace(config.world, sample_traces=True)

    monkeypatch.setattr(AgentConfig, "__init__", with_samples)
    sampled = runner.virtual(**keys)
    assert sampled.table() == usual.table()
    assert usual.report["machine_ms"] is None
    assert sampled.report["machine_ms"] < 0.5 < 30 < sampled.report["latency_ms"]["mean"]
