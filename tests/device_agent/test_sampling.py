import numpy as np
import pytest

from device_agent.request import PendingRequest
from device_agent.sampling import Sampler


def test_sample_stays_small_at_any_rate_and_its_weights_count_all_requests():
    """Two seconds each of a low rate, a flash crowd, and the low rate again."""
    due = np.concatenate(
        [2 * part + np.arange(2 * rate) / rate for part, rate in enumerate((20, 20_000, 20))]
    )
    sampler, picked = Sampler(), {}
    sampler.start(0)
    for number, time in enumerate(due.tolist()):
        if number >= sampler.next_number or time >= sampler.next_due:
            picked[time] = sampler.take(PendingRequest(print, 0, 0, 0, due=time, number=number))
    counts = np.histogram(list(picked), [0, 2, 4, 6])[0]
    assert counts.tolist() == pytest.approx([40, 110, 40], abs=12)
    assert sum(picked.values()) == pytest.approx(len(due), abs=2)
