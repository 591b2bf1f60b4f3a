import pytest

from tests.fault_schedules import check_schedule, replay_command


@pytest.mark.parametrize("seed", range(1, 41))
def test_invariants_hold_through_a_random_fault_schedule(seed, tmp_path):
    print(f"To replay this schedule: {replay_command(seed)}")
    check_schedule(seed, tmp_path)
