import pytest
from msgspec.structs import replace

from bs_agent.serving import ContentServer
from core.agent import CoreAgent
from device_agent.fetching import Fetcher
from protocol.messages.agents import Refusal
from tests.fault_schedules import check_schedule, replay_command

SEEDS = range(1, 41)
REPLY_AS_A_PAUSE_ENDS = 336


@pytest.mark.parametrize("seed", [*SEEDS, REPLY_AS_A_PAUSE_ENDS])
def test_invariants_hold_through_a_random_fault_schedule(seed, tmp_path):
    print(f"To replay this schedule: {replay_command(seed)}")
    check_schedule(seed, tmp_path)


def ignore_suspicion(patch):
    patch.setattr(Fetcher, "_alive", lambda fetcher: list(range(len(fetcher._stations))))


def book_the_origins_bytes_as_a_peers(patch):
    deliver = ContentServer._deliver

    async def misbooked(server, ask, *deadline):
        delivery = await deliver(server, ask, *deadline)
        if isinstance(delivery, Refusal):
            return delivery
        return replace(delivery, sources=((0, server._catalog.packets[ask.content] - delivery.own),))

    patch.setattr(ContentServer, "_deliver", misbooked)


def never_plan_again(patch):
    patch.setattr(CoreAgent, "_outdated", lambda core: core._rollout.state is None)
    patch.setattr(CoreAgent, "_may_plan_soon", lambda core: core._rollout.state is None)


@pytest.mark.parametrize(
    ("plant", "complaint"),
    [
        (ignore_suspicion, "is not handed over"),
        (book_the_origins_bytes_as_a_peers, "booked that were not sent"),
        (never_plan_again, "the core does not plan"),
    ],
)
def test_the_schedules_catch_a_planted_bug(plant, complaint, monkeypatch, tmp_path):
    plant(monkeypatch)
    with pytest.raises(AssertionError, match=complaint):
        for seed in SEEDS:
            (folder := tmp_path / str(seed)).mkdir()
            check_schedule(seed, folder)
