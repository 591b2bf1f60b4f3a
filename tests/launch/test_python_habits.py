"""The API as researchers use it: with NumPy's values, in threads, and in forked workers."""

import numpy as np
import pytest

import edgecache
from tests.runs import fault


def test_numpy_values_are_taken_as_pythons_own():
    def changes(whole, fraction, array, truth):
        return {
            "seed": whole(3),
            "network.bs_cache": whole(10**6),
            "network.link_capacity": array([[0, 9], [9, 0]]),
            "network.base_stations": whole(2),
            "workload.alpha": array([1.0, 0.5, 0.25]),
            "testbed": {"rate": fraction(2.5), "hedge": truth(True)},
            "faults": [fault(whole(1), "loss", "bs:0", fraction(0.5), fraction(0.25))],
        }

    with_numpy = edgecache.change_scenario("demo", changes(np.int64, np.float32, np.array, np.bool_))
    assert with_numpy == edgecache.change_scenario("demo", changes(int, float, list, bool))
    with pytest.raises(edgecache.InputError, match="true is not a number"):
        edgecache.change_scenario("demo", {"seed": np.True_})
